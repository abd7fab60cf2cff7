"""What the two kinds of single-file store share."""

import os
import sys
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from ipd.errors import StoreError, option
from ipd.store.schema.format import no_store, not_a_store

if sys.platform != "win32":
    import fcntl

DUCKDB, SQLITE = "DuckDB", "SQLite"
HEAD_BYTES = 3 * 4096
# A file under any of its names: its device and its inode.
FileId = tuple[int, int]
Descriptors = dict[FileId, list[int]]
# What a killed writer leaves beside a file, and the next to open it would apply to it.
_JOURNALS = (".wal", ".checkpoint.wal", ".wal.checkpoint", ".wal.recovery", "-journal", "-wal")


def file_id(path: Path, label: str) -> FileId:
    if not path.exists():
        raise no_store(label)
    if not path.is_file():
        raise not_a_store(label, "it is not a file")
    status = path.stat()
    return status.st_dev, status.st_ino


def open_files() -> Descriptors:
    """This process's descriptors. Closing any one of a file's would drop all its locks."""
    found = defaultdict(list)
    with suppress(OSError):
        for entry in Path("/dev/fd").iterdir():
            with suppress(OSError):
                status = os.fstat(int(entry.name))
                found[status.st_dev, status.st_ino].append(int(entry.name))
    return dict(found)


def is_for_writing(descriptor: int) -> bool:
    with suppress(OSError):
        return fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
    return False


def check_kind(path: Path, label: str, kind: str, descriptors: Sequence[int]) -> bytes:
    """Refuse a file of the wrong kind before any driver touches it. Returns its first bytes.

    `descriptors` are those that this process has of it.
    """
    if descriptors:
        head = os.pread(descriptors[0], HEAD_BYTES, 0)
    else:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    found = DUCKDB if head[8:12] == b"DUCK" else SQLITE if head[:6] == b"SQLite" else None
    if found is None:
        raise not_a_store(label, f"it is {f'not a {kind} database' if head else 'an empty file'}")
    if found != kind:
        address = f"sqlite:///{path}" if found == SQLITE else path
        raise StoreError(
            f"{label} is a {found} file. If ipd-db wrote it, give {address} as {option('db')}."
        )
    return head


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


def create_whole(
    path: Path, build: Callable[[Path], None], admit: AbstractContextManager[None] | None = None
) -> None:
    """Build a file under another name, so that no crash leaves half a store under this one.

    It takes its name within `admit`, which may refuse it.
    """
    if not path.parent.is_dir():
        raise StoreError(
            f"The folder {path.parent} does not exist. Make it, or change {option('db')}."
        )
    for ending in _JOURNALS:
        # The store itself is looked for last, since another process may just have made both.
        if os.path.lexists(journal := f"{path}{ending}") and not path.exists():
            raise StoreError(
                f"{journal} is left from an earlier store named {path.name}, and would spoil a new "
                "one. Delete it, or move it to where that store is now."
            )
    draft = path.with_name(f".ipd-{uuid.uuid4().hex}.new")
    try:
        build(draft)
        with admit or nullcontext():
            try:
                os.link(draft, path)
            except OSError:
                # Another process was first, or this file system has no links.
                if not path.exists():
                    draft.rename(path)
    finally:
        for leftover in path.parent.glob(f"{draft.name}*"):
            leftover.unlink()
