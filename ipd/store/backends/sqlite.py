"""A store in a SQLite file.

It is read through Python's own SQLite. DuckDB's extension is a second copy of that library, which
knows nothing of the locks that the first holds, and drops them when it closes the file.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from ipd.errors import IpdError, StoreBusyError
from ipd.locks import SQLITE, open_files
from ipd.store.backends.attachments import open_here
from ipd.store.backends.backend import Backend
from ipd.store.backends.files import check_kind, create_whole, file_id
from ipd.store.backends.sqlite_source import OpenSQLite
from ipd.store.backends.sqlite_writer import SQLiteWriter
from ipd.store.reading.connections import Database, scratch_database
from ipd.store.reading.source import OpenStore
from ipd.store.schema.format import check_format
from ipd.store.writing.writer import Writer


class SQLiteFile(Backend):
    bytes_per_event = 35
    events_per_second = 0.6e6
    most_lanes = 1

    def __init__(self, path: Path, label: str) -> None:
        super().__init__()
        self.path, self.label, self.folder = path, label, path.parent

    def exists(self) -> bool:
        return self.path.exists()

    @property
    def address(self) -> str:
        return f"sqlite:///{self.path}"

    def identity(self) -> object:
        return self.path

    def _descriptors(self) -> list[int]:
        return open_files().get(file_id(self.path, self.label), [])

    def busy(self) -> StoreBusyError:
        return open_here(self.label) if self.exists() and self._descriptors() else super().busy()

    @contextmanager
    def _snapshot(self) -> Iterator[tuple[sqlite3.Connection, str]]:
        """The checked store, which stays as it is while this is open, and its format."""
        if descriptors := self._descriptors():
            check_kind(self.path, self.label, SQLITE, descriptors)
        # Not read-only: after a crash, SQLite must roll its journal back before anyone can read.
        with closing(_connect(self.path, "rw")) as file:
            try:
                file.execute("BEGIN")
                tables = [name for (name,) in file.execute("SELECT name FROM sqlite_master")]
                revision = None
                if "alembic_version" in tables:
                    found = file.execute("SELECT max(version_num) FROM alembic_version")
                    (revision,) = found.fetchone()
                revision = check_format(self.label, tables, revision)
            except (sqlite3.DatabaseError, IpdError):
                check_kind(self.path, self.label, SQLITE, self._descriptors())
                raise
            yield file, revision

    @contextmanager
    def _open(self) -> Iterator[OpenStore]:
        with self._snapshot() as (file, revision), scratch_database() as front:
            yield OpenSQLite(Database(front), revision, file, self.label)

    @contextmanager
    def _write(self, create: bool) -> Iterator[tuple[Writer, str]]:
        if create and not self.exists():
            create_whole(self.path, _set_up)
        with self._snapshot() as (_, revision):
            pass
        with _open_writer(self.path, self.label, "rw") as writer:
            yield writer, revision

    @contextmanager
    def read_only_engine(self) -> Iterator[sa.Engine]:
        with self.explaining(), self._snapshot():
            yield sa.create_engine(
                "sqlite://", creator=lambda: _connect(self.path, "ro"), poolclass=sa.NullPool
            )


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    address = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(address, 0.5, isolation_level=None, check_same_thread=False, uri=True)


@contextmanager
def _open_writer(path: Path, label: str, mode: str) -> Iterator[Writer]:
    with closing(_connect(path, mode)) as file:
        # The lock is kept between transactions, so that a second writer is turned away.
        file.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        engine = sa.create_engine("sqlite://", creator=lambda: file, poolclass=sa.StaticPool)
        # The driver by itself would leave changes of the schema outside the transaction.
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        yield SQLiteWriter(engine, label)


def _set_up(path: Path) -> None:
    with _open_writer(path, str(path), "rwc") as writer:
        writer.upgrade()
