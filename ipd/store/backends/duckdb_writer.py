"""Writing to a DuckDB file: Arrow batches, inserted through the models."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import sqlalchemy as sa
from duckdb_sqlalchemy import ConnectionWrapper

from ipd.analytics.views import WIDE, among
from ipd.model import limits
from ipd.store.reading.connections import literal, scratch_database
from ipd.store.schema.file_views import create_views
from ipd.store.schema.format import LOG_TABLES
from ipd.store.schema.models import Base
from ipd.store.writing.writer import Writer

# DuckDB keeps a record of every row group in memory, and looks at each in every query. With its
# usual size the paper has 24,000 of them.
_FILE_OPTIONS = f"TYPE duckdb, STORAGE_VERSION 'v1.5.0', ROW_GROUP_SIZE {4 * 122_880}"
_SETTINGS = (
    # Each lane's own thread does its work, which keeps its rows in order and its row groups full.
    "threads = 1",
    # Written blocks would otherwise stay cached until they filled most of the machine.
    "memory_limit = '400MB'",
    # Trying every method on every column takes time, and this one wins anyway.
    "force_compression = 'bitpacking'",
    "write_buffer_row_group_count = 1",
)


class _Loan:
    """DuckDB holds on to a registered object until the transaction ends. This one lets go."""

    def __init__(self, rows: pa.Table) -> None:
        self.rows = rows

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.rows.__arrow_c_stream__(requested_schema)


class DuckDBWriter(Writer):
    lanes = limits.WORKERS
    events_per_commit = 8_000_000

    def load(self, connection: sa.Connection, table: str, rows: pa.Table) -> None:
        batch = sa.table("batch", *map(sa.column, rows.column_names))
        loan = _Loan(rows)
        _idle(_driver(connection)).register("batch", loan)
        connection.execute(
            sa.insert(Base.metadata.tables[table]).from_select(batch.c.keys(), batch)
        )
        _idle(_driver(connection)).unregister("batch")
        del loan.rows

    def refresh_views(self, connection: sa.Connection) -> None:
        create_views(_driver(connection), WIDE)

    def drop_all_but(self, kept: Sequence[int]) -> bool:
        """DuckDB deletes row by row, but drops a table at once."""
        here = "database_name = current_database() AND schema_name = 'main'"
        with self.engine.begin() as connection:
            run = connection.exec_driver_sql
            if {*run(f"SELECT table_name FROM duckdb_indexes() WHERE {here}").scalars()} & {
                *LOG_TABLES
            }:
                return False
            tables = run(f"SELECT table_name, sql FROM duckdb_tables() WHERE {here}")
            made_by = {row.table_name: row.sql for row in tables}
            for table in LOG_TABLES:
                run(f"ALTER TABLE {table} RENAME TO ipd_dropped_{table}")
                run(made_by[table])
                if kept:
                    run(f"INSERT INTO {table} FROM ipd_dropped_{table} WHERE {among(kept)}")
                run(f"DROP TABLE ipd_dropped_{table}")
            run(f"DELETE FROM realizations WHERE NOT ({among(kept, 'id') if kept else 'false'})")
        return True


def _driver(connection: sa.Connection) -> Any:
    return connection.connection.driver_connection


def _idle(driver: Any) -> Any:
    """While a result is not fetched to its end, DuckDB 2 takes statements but no other call."""
    driver.execute("SELECT 1").fetchall()
    return driver


@contextmanager
def open_writer(path: Path, label: str) -> Iterator[Writer]:
    with scratch_database() as store:
        store.execute(f"ATTACH {literal(path)} AS store ({_FILE_OPTIONS})")
        for setting in _SETTINGS:
            store.execute(f"SET {setting}")

        def connect() -> ConnectionWrapper:
            return ConnectionWrapper(_idle(store.cursor().execute("USE store")))

        engine = sa.create_engine("duckdb://", creator=connect, poolclass=sa.NullPool)
        yield DuckDBWriter(engine, label)


def set_up(path: Path) -> None:
    with open_writer(path, str(path)) as writer:
        writer.upgrade()
        with writer.engine.begin() as connection:
            connection.exec_driver_sql("CHECKPOINT")
