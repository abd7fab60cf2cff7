"""Writing to a PostgreSQL database, beside other processes."""

from __future__ import annotations

import struct
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
import sqlalchemy as sa

from ipd.errors import StoreBusyError
from ipd.model import limits
from ipd.store.schema.format import NEWEST
from ipd.store.writing.writer import Writer

_PLANNING_LOCK = int.from_bytes(b"ipd-db")
_WIRE_TYPES = {pa.int32(): ">i4", pa.bool_(): "?", pa.float64(): ">f8"}
_ROWS_PER_WRITE = 50_000


class PostgresWriter(Writer):
    """Processes share out work with advisory locks, which the server frees when one of them dies.

    A lock's first key is the id of one of our tables, so stores in two schemas never collide.
    """

    lanes = limits.WORKERS
    events_per_commit = 800_000
    # Each claim takes a place in the server's table of locks.
    claims = 200
    is_shared = True

    def __init__(self, engine: sa.Engine, label: str, locks: psycopg.Connection[Any]) -> None:
        super().__init__(engine, label)
        self._locks, self._turn = locks, threading.Lock()

    def load(self, connection: sa.Connection, table: str, rows: pa.Table) -> None:
        driver: Any = connection.connection.driver_connection
        binary = all(c.type in _WIRE_TYPES and not c.null_count for c in rows.columns)
        command = f"COPY {table} ({', '.join(rows.column_names)}) FROM STDIN"
        with driver.cursor().copy(command + (" (FORMAT binary)" if binary else "")) as copy:
            if binary:
                for block in binary_copy(rows):
                    copy.write(block)
            else:
                for batch in rows.to_batches(_ROWS_PER_WRITE):
                    for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                        copy.write_row(row)

    @contextmanager
    def planning(self) -> Iterator[sa.Connection]:
        with self.engine.begin() as connection:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_PLANNING_LOCK)))
            yield connection

    def _before_upgrade(self, connection: sa.Connection) -> None:
        """A run of an older release would go on to write rows that lack the new columns."""
        run = connection.exec_driver_sql
        if not sa.inspect(connection).has_table("experiments"):
            return
        free = "pg_try_advisory_xact_lock('experiments'::regclass::int, id)"
        older = run("SELECT max(version_num) FROM alembic_version").scalar() != NEWEST
        if older and not all(run(f"SELECT {free} FROM experiments").scalars()):
            raise StoreBusyError(
                f"{self.label} needs an upgrade before this release can write to it, but an older "
                "release is running an experiment there. Wait for it to end, or stop it."
            )

    def _lock(self, function: str, table: str, ids: Sequence[int]) -> list[int]:
        query = (
            f"SELECT id FROM unnest(%s::int[]) id WHERE {function}('{table}'::regclass::int, id)"
        )
        with self._turn:
            return [id_ for (id_,) in self._locks.execute(query, [list(ids)])]

    def occupy(self, experiment_id: int, *, alone: bool) -> None:
        function = "pg_try_advisory_lock" if alone else "pg_try_advisory_lock_shared"
        if not self._lock(function, "experiments", [experiment_id]):
            raise StoreBusyError(
                f"Another process is working on this experiment in {self.label}. "
                "Wait for it to end, or stop it."
            )

    def claim(self, ids: Sequence[int]) -> Sequence[int]:
        return self._lock("pg_try_advisory_lock", "realizations", ids)

    def release(self, ids: Sequence[int]) -> None:
        self._lock("pg_advisory_unlock", "realizations", ids)


def binary_copy(rows: pa.Table) -> Iterator[bytes]:
    """COPY's binary format: each row is its count of fields, then each field's length and value."""
    layout = [("fields", ">i2")]
    for field in rows.schema:
        layout += [(f"length of {field.name}", ">i4"), (field.name, _WIRE_TYPES[field.type])]
    yield b"PGCOPY\n\xff\r\n\0" + struct.pack(">ii", 0, 0)
    for batch in rows.to_batches(_ROWS_PER_WRITE):
        block = np.empty(batch.num_rows, layout)
        block["fields"] = batch.num_columns
        for name in batch.column_names:
            block[f"length of {name}"] = block.dtype[name].itemsize
            block[name] = batch[name].to_numpy(zero_copy_only=False)
        yield block.tobytes()
    yield struct.pack(">h", -1)
