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
from ipd.store.schema.models import Realization
from ipd.store.writing.writer import Writer, staged_recording

_PLANNING_LOCK = int.from_bytes(b"ipd-db")
_WIRE_TYPES = {pa.int32(): ">i4", pa.bool_(): "?"}
_ROWS_PER_WRITE = 50_000


class PostgresWriter(Writer):
    """Processes share out work with advisory locks, which the server frees when one of them dies.

    A lock's first key is the id of one of our tables, so stores in two schemas never collide.
    """

    lanes = limits.WORKERS
    events_per_commit = 800_000
    recording = staged_recording

    def __init__(self, engine: sa.Engine, label: str, locks: psycopg.Connection[Any]) -> None:
        super().__init__(engine, label)
        self._locks, self._turn = locks, threading.Lock()

    def load(self, connection: sa.Connection, table: str, rows: pa.Table) -> None:
        driver: Any = connection.connection.driver_connection
        binary = all(kind in _WIRE_TYPES for kind in rows.schema.types)
        command = f"COPY {table} ({', '.join(rows.column_names)}) FROM STDIN"
        with driver.cursor().copy(command + (" (FORMAT binary)" if binary else "")) as copy:
            if binary:
                for block in binary_copy(rows):
                    copy.write(block)
            else:
                for row in rows.to_pylist():
                    copy.write_row(list(row.values()))

    @contextmanager
    def planning(self) -> Iterator[sa.Connection]:
        with self.engine.begin() as connection:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_PLANNING_LOCK)))
            yield connection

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
        locked = self._lock("pg_try_advisory_lock", "realizations", ids)
        with self.engine.connect() as connection:
            done = set(
                connection.scalars(sa.select(Realization.id).where(Realization.id.in_(locked)))
            )
        self.release(list(done))
        return [id_ for id_ in locked if id_ not in done]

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
