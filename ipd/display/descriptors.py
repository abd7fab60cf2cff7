"""Which files this process has open.

POSIX locks belong to a process, and closing any descriptor of a file drops them all. DuckDB and
SQLite rely on those locks, so a database that is open here must not be opened and closed again.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def is_database_in_use(path: Path) -> bool:
    """Whether this process has the file open, and it is DuckDB's or SQLite's. Opens nothing."""
    for descriptor in _descriptors(path):
        with suppress(OSError):
            # A new SQLite file stays empty until its first commit.
            head = os.pread(descriptor, 16, 0)
            return _starts_a_database(head) or (not head and Path(f"{path}-journal").exists())
    return False


def is_database(path: Path) -> bool:
    if is_database_in_use(path):
        return True
    with path.open("rb") as file:
        return _starts_a_database(file.read(16))


def _starts_a_database(head: bytes) -> bool:
    return head[8:12] == b"DUCK" or head.startswith(b"SQLite format")


def _descriptors(path: Path) -> Iterator[int]:
    with suppress(OSError, ValueError):
        wanted = path.stat()
        for entry in Path("/dev/fd").iterdir():
            with suppress(OSError):
                if os.path.samestat(os.fstat(int(entry.name)), wanted):
                    yield int(entry.name)
