"""The baselines: each driver's own bulk load of ready-made events, with nothing else to do."""

import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import psycopg
import pyarrow as pa

import ipd
from benchmarks.measure import Cost, call
from ipd.experiment.plan import setup_at
from ipd.kernel.rounds import play
from ipd.model.log import EVENT_TABLES
from ipd.store.backends.location import backend_for
from ipd.store.backends.postgres_writer import binary_copy
from ipd.store.writing.recording import as_arrow

Transaction = dict[str, pa.Table]
_REALIZATIONS_PER_TRANSACTION = 21


def ready_made(spec: ipd.Spec) -> list[Transaction]:
    transactions = []
    for first in range(0, spec.planned, _REALIZATIONS_PER_TRANSACTION):
        places = range(first, min(first + _REALIZATIONS_PER_TRANSACTION, spec.planned))
        parts = [as_arrow(p + 1, chunk) for p in places for chunk in play(setup_at(spec, p), {})]
        transactions.append(
            {t: pa.Table.from_batches(p[t] for p in parts).combine_chunks() for t in EVENT_TABLES}
        )
    return transactions


def into_duckdb(transactions: list[Transaction]) -> Cost:
    def load() -> None:
        with duckdb.connect("bare.duckdb") as file:
            for name, rows in transactions[0].items():
                file.from_arrow(rows.slice(0, 0)).create(name)
            for transaction in transactions:
                file.begin()
                for name, rows in transaction.items():
                    file.from_arrow(rows).insert_into(name)
                file.commit()

    Path("bare.duckdb").unlink(missing_ok=True)
    return call(load)


def _empty_store(db: str) -> None:
    """The same tables and indexes that ipd-db has to fill."""
    with backend_for(db).write(create=True):
        pass


def into_sqlite(transaction: Transaction) -> Cost:
    # Integers, since the driver binds them faster than booleans.
    tuples = {
        name: list(zip(*(c.cast("int32").to_numpy().tolist() for c in rows.columns), strict=True))
        for name, rows in transaction.items()
    }

    def load() -> None:
        with closing(sqlite3.connect("bare.sqlite")) as file, file:
            for name, rows in tuples.items():
                marks = ", ".join("?" * len(rows[0]))
                file.executemany(f"INSERT INTO {name} VALUES ({marks})", rows)

    Path("bare.sqlite").unlink(missing_ok=True)
    _empty_store("sqlite:///bare.sqlite")
    return call(load)


def into_postgres(transaction: Transaction, url: str) -> Cost:
    encoded = {name: list(binary_copy(rows)) for name, rows in transaction.items()}

    def load() -> None:
        with psycopg.connect(url) as server:
            for name, blocks in encoded.items():
                with server.cursor().copy(f"COPY {name} FROM STDIN (FORMAT binary)") as copy:
                    for block in blocks:
                        copy.write(block)

    _empty_store(url)
    return call(load)
