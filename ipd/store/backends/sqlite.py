"""A store in a SQLite file."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import sqlalchemy as sa

from ipd.store.backends.attached import database_with, find_extension
from ipd.store.backends.backend import Backend
from ipd.store.backends.files import SQLITE, check_kind, create_whole
from ipd.store.backends.sqlite_writer import SQLiteWriter
from ipd.store.reading.pushdown import Planner
from ipd.store.reading.reader import Reader, literal, scratch_database
from ipd.store.schema.format import TABLES, check_format
from ipd.store.schema.models import create_empty_tables, duckdb_columns
from ipd.store.writing.writer import Writer


class SQLiteFile(Backend):
    bytes_per_event = 35
    events_per_second = 0.3e6

    def __init__(self, path: Path) -> None:
        find_extension("sqlite")
        self.path, self.label = path.expanduser().resolve(), f"sqlite:///{path}"
        self.folder = self.path.parent

    def exists(self) -> bool:
        return self.path.exists()

    def _check(self, allow_older: bool) -> None:
        # Not read-only: after a crash, SQLite must roll its journal back before anyone can read.
        with closing(_connect(self.path, "rw")) as file:
            tables = [name for (name,) in file.execute("SELECT name FROM sqlite_master")]
            revision = None
            if "alembic_version" in tables:
                (revision,) = file.execute(
                    "SELECT max(version_num) FROM alembic_version"
                ).fetchone()
        check_format(self.label, tables, revision, allow_older=allow_older)

    @contextmanager
    def _read(self) -> Iterator[Reader]:
        check_kind(self.path, self.label, SQLITE)
        self._check(allow_older=False)
        with database_with("sqlite") as front, scratch_database() as twin:
            front.execute(f"ATTACH {literal(self.path)} AS store (TYPE sqlite, READ_ONLY)")
            for table in TABLES:
                front.execute(f"CREATE VIEW {table} AS {_typed(table, f'store.{table}')}")
            create_empty_tables(twin)
            yield _NarrowingReader(front, Planner(twin))

    @contextmanager
    def _write(self, create: bool, allow_older: bool) -> Iterator[Writer]:
        if create and not self.exists():
            create_whole(self.path, _set_up)
        check_kind(self.path, self.label, SQLITE)
        self._check(allow_older)
        with _open_writer(self.path, self.label, "rw") as writer:
            yield writer

    @contextmanager
    def read_only_engine(self) -> Iterator[sa.Engine]:
        with self.read():
            yield sa.create_engine(
                "sqlite://", creator=lambda: _connect(self.path, "ro"), poolclass=sa.NullPool
            )


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    address = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(address, 0.5, isolation_level=None, check_same_thread=False, uri=True)


def _typed(table: str, source: str) -> str:
    """The scanner reads integers and booleans as BIGINT, and the result of a query as text."""
    casts = ", ".join(f"t.{name}::{kind} AS {name}" for name, kind in duckdb_columns(table))
    return f"SELECT {casts} FROM {source} t"


class _NarrowingReader(Reader):
    """DuckDB's scanner pushes no filter down, so each query's filters are pushed down here."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, planner: Planner) -> None:
        super().__init__(connection)
        self.planner = planner

    def prepare(self, sql: str) -> None:
        super().prepare(sql)
        for table, condition in self.planner.conditions(sql).items():
            self.connection.execute(f"DROP VIEW IF EXISTS temp.{table}")
            if condition:
                # As text SQLite rounds a double to 15 digits, unless it is quoted.
                fields = (
                    f"quote({n}) AS {n}" if k == "DOUBLE" else n for n, k in duckdb_columns(table)
                )
                query = literal(f"SELECT {', '.join(fields)} FROM {table} WHERE {condition}")
                narrowed = _typed(table, f"sqlite_query('store', {query})")
                self.connection.execute(f"CREATE TEMP VIEW {table} AS {narrowed}")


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
