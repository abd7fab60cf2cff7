"""Hands DuckDB the rows of a SQLite store that a query needs, fetched by their index."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ipd.errors import StoreError
from ipd.store.reading.connections import Database, quoted
from ipd.store.reading.selection import EVENT_TABLES, EVERY, Selection, both
from ipd.store.reading.source import Offer, OpenStore, Rows

_ARROW = {
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DATETIME": pa.timestamp("us"),
    "DOUBLE": pa.float64(),
    "INTEGER": pa.int32(),
}
_ROWS_PER_BATCH = 100_000
# Up to so many rows are copied once. More are fetched anew for each scan.
_ROWS_COPIED = 1_200_000


class OpenSQLite(OpenStore):
    def __init__(
        self, database: Database, revision: str, file: sqlite3.Connection, label: str
    ) -> None:
        super().__init__(database, revision)
        self._file, self._label, self._lock = file, label, threading.Lock()

    def _fetch(self, sql: str) -> list[Any]:
        with self._lock:
            return self._file.execute(sql).fetchall()

    def stored(self, table: str, selection: Selection, offer: Offer) -> str:
        declared = [row[1:3] for row in self._fetch(f"PRAGMA table_info({table})")]
        where = selection.condition(table)
        ((rows,),) = self._fetch(
            f"SELECT count(*) FROM (SELECT 1 FROM {table} WHERE {where} LIMIT {_ROWS_COPIED})"
        )
        if not rows:
            nulls = (f"NULL::{kind} AS {quoted(name)}" for name, kind in declared)
            return f"SELECT {', '.join(nulls)} WHERE false"
        schema = pa.schema((name, _ARROW.get(kind, pa.string())) for name, kind in declared)
        batches = partial(self._batches, table, selection, schema)
        return offer(Rows((table, where), schema, batches, many=rows == _ROWS_COPIED))

    def _batches(
        self, table: str, selection: Selection, schema: pa.Schema, names: Sequence[str]
    ) -> Iterator[pa.RecordBatch]:
        kinds = [schema.field(name).type for name in names]
        # As text, SQLite would round a double.
        is_whole = table in EVENT_TABLES and pa.float64() not in kinds
        fetch = self._events if is_whole else self._others
        try:
            for columns in fetch(table, selection, list(map(quoted, names))):
                arrays = [pa.array(c).cast(kind) for c, kind in zip(columns, kinds, strict=True)]
                yield pa.RecordBatch.from_arrays(arrays, list(names))
        except (ValueError, TypeError):
            raise StoreError(
                f"{self._label} is damaged: {table} holds a value of the wrong type. "
                "Restore it from a copy."
            ) from None

    def _others(
        self, table: str, selection: Selection, names: list[str]
    ) -> Iterator[Sequence[Any]]:
        where = selection.condition(table)
        with self._lock:
            found = self._file.execute(f"SELECT {', '.join(names)} FROM {table} WHERE {where}")
        while True:
            with self._lock:
                rows = found.fetchmany(_ROWS_PER_BATCH // 4)
            if not rows:
                return
            yield list(zip(*rows, strict=True))

    def _events(
        self, table: str, selection: Selection, names: list[str]
    ) -> Iterator[Sequence[Any]]:
        """A page's column comes as one text, which is far quicker than an object for each value."""
        joined = ", ".join(f"group_concat({name})" for name in names)
        for page in self._pages(table, selection):
            where = page.condition(table)
            ((count, *texts),) = self._fetch(
                f"SELECT count(*), {joined} FROM {table} WHERE {where}"
            )
            if count:
                yield [np.fromstring(text, np.int64, sep=",") for text in texts]

    def _pages(self, table: str, selection: Selection) -> Iterator[Selection]:
        """The selection in parts of about a batch each, in the order of the index."""
        while beyond := self._fetch(f"""
            SELECT realization_id FROM {table} WHERE {selection.condition(table)}
            ORDER BY realization_id, round LIMIT 1 OFFSET {_ROWS_PER_BATCH}
        """):
            ((id_,),) = beyond
            yield selection._replace(ids=both(selection.ids, range(EVERY.start, id_)))
            one = selection._replace(ids=frozenset([id_]))
            while cut := self._fetch(f"""
                SELECT round + 1 FROM {table} WHERE {one.condition(table)}
                ORDER BY round LIMIT 1 OFFSET {_ROWS_PER_BATCH}
            """):
                yield one._replace(round=both(one.round, range(EVERY.start, cut[0][0])))
                one = one._replace(round=both(one.round, range(cut[0][0], EVERY.stop)))
            yield one
            selection = selection._replace(ids=both(selection.ids, range(id_ + 1, EVERY.stop)))
        yield selection
