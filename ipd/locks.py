"""Which files this process has open, so that its locks on them can be kept.

POSIX locks belong to a process, and closing any descriptor of a file drops them all. DuckDB and
SQLite rely on those locks, so a database that is open here must not be opened and closed again.
"""

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

DUCKDB, SQLITE = "DuckDB", "SQLite"
HEAD_BYTES = 3 * 4096
# A file under any of its names: its device and its inode.
FileId = tuple[int, int]
Descriptors = dict[FileId, list[int]]


def id_of(status: os.stat_result) -> FileId:
    return status.st_dev, status.st_ino


def open_files() -> Descriptors:
    found = defaultdict(list)
    with suppress(OSError):
        for entry in Path("/dev/fd").iterdir():
            with suppress(OSError):
                found[id_of(os.fstat(int(entry.name)))].append(int(entry.name))
    return dict(found)


def descriptors_of(path: Path) -> list[int]:
    with suppress(OSError, ValueError):
        return open_files().get(id_of(path.stat()), [])
    return []


def is_for_writing(descriptor: int) -> bool:
    with suppress(OSError):
        return fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
    return False


def read_head(path: Path, descriptors: Sequence[int]) -> bytes:
    """A file's first bytes. It is opened only if none of its `descriptors` can be read."""
    for descriptor in descriptors:
        with suppress(OSError):
            return os.pread(descriptor, HEAD_BYTES, 0)
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def kind_of_database(head: bytes) -> str | None:
    return DUCKDB if head[8:12] == b"DUCK" else SQLITE if head[:13] == b"SQLite format" else None


def is_database(path: Path) -> bool:
    head = read_head(path, descriptors_of(path))
    # A new SQLite file stays empty until its first commit.
    return bool(kind_of_database(head)) or (not head and Path(f"{path}-journal").exists())


def is_database_in_use(path: Path) -> bool:
    """Whether this process has the file open, and it is DuckDB's or SQLite's."""
    with suppress(OSError):
        # To read the head of a pipe would take it from whoever reads next.
        return bool(descriptors_of(path)) and path.is_file() and is_database(path)
    return False


def has_locks(folder: Path) -> bool:
    """False only if the folder's file system is seen to refuse locks."""
    if sys.platform == "win32":
        return True
    with suppress(OSError), tempfile.TemporaryFile(dir=folder, prefix=".ipd-") as probe:
        try:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
