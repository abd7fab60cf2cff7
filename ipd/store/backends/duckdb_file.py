"""The default store: one DuckDB file."""

from __future__ import annotations

import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from ipd.errors import StoreError
from ipd.store.backends.backend import Backend
from ipd.store.backends.files import DUCKDB, check_kind, create_whole
from ipd.store.reading.reader import Reader, configure
from ipd.store.schema.format import TABLES, check_format

if TYPE_CHECKING:
    from ipd.store.writing.writer import Writer

_HEADERS = 3 * 4096
_LIST_TABLES = "SELECT table_name FROM duckdb_tables() WHERE database_name = current_database()"
# The files that this process has open, and whether for writing. The system's locks cannot tell
# one thread from another, and closing any handle to a file drops them.
_open: list[tuple[Path, bool]] = []
_open_lock = threading.Lock()


class DuckDBFile(Backend):
    bytes_per_event = 2.8
    events_per_second = 7e6

    def __init__(self, path: Path) -> None:
        self.path, self.label = path.expanduser().resolve(), str(path)
        self.folder = self.path.parent

    def exists(self) -> bool:
        return self.path.exists()

    @contextmanager
    def held(self, *, writing: bool) -> Iterator[bytes]:
        """Note that this process uses the file. Yields its headers, unless it is open already."""
        with _open_lock:
            others = [writes for path, writes in _open if path == self.path]
            if others and (writing or any(others)):
                raise self.busy()
            head = b"" if others else check_kind(self.path, self.label, DUCKDB)
            _open.append((self.path, writing))
        try:
            yield head
        finally:
            _open.remove((self.path, writing))

    def check(self, connection: duckdb.DuckDBPyConnection, head: bytes, allow_older: bool) -> None:
        """Refuse the connection's current database unless it is a whole store."""
        tables = [name for (name,) in connection.execute(_LIST_TABLES).fetchall()]
        revision = None
        if "alembic_version" in tables:
            (revision,) = connection.execute(
                "SELECT max(version_num) FROM alembic_version"
            ).fetchall()[0]
        check_format(self.label, tables, revision, allow_older=allow_older)
        if head:
            self._check_length(connection, head, [name for name in TABLES if name in tables])

    def _check_length(
        self, connection: duckdb.DuckDBPyConnection, head: bytes, tables: list[str]
    ) -> None:
        """DuckDB notices a cut-off file only when a query reaches the missing part."""
        headers = (struct.unpack_from("<5Q", head, offset + 8) for offset in (4096, 8192))
        _, _, _, blocks, block_size = max(headers)
        present = (self.path.stat().st_size - _HEADERS) // block_size
        if present >= blocks:
            return
        # After a crash the header may also count blocks that only lost transactions had.
        used = " UNION ALL ".join(
            f"SELECT block_id FROM pragma_storage_info('{t}')" for t in tables
        )
        if connection.execute(f"FROM ({used}) WHERE block_id >= {present} LIMIT 1").fetchall():
            raise StoreError(f"{self.label} is cut off: its end is missing. Copy it again.")

    @contextmanager
    def _read(self) -> Iterator[Reader]:
        with self.held(writing=False) as head, duckdb.connect(self.path, read_only=True) as store:
            configure(store)
            self.check(store, head, allow_older=False)
            yield Reader(store, has_views=True)

    @contextmanager
    def _write(self, create: bool, allow_older: bool) -> Iterator[Writer]:
        from ipd.store.backends.duckdb_writer import open_writer, set_up

        if create and not self.exists():
            create_whole(self.path, set_up)
        with self.held(writing=True) as head:
            with duckdb.connect(self.path, read_only=True) as store:
                self.check(store, head, allow_older)
            with open_writer(self.path, self.label) as writer:
                yield writer
