"""A store that is open for writing."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import pyarrow as pa
from sqlalchemy import Connection, Engine

from ipd.analytics.views import count_events
from ipd.store.reading.reader import scratch_database
from ipd.store.schema.format import LOG_TABLES
from ipd.store.schema.migrate import migrate
from ipd.store.schema.models import Base, create_empty_tables

_ARROW = {int: pa.int32(), bool: pa.bool_(), float: pa.float64(), str: pa.string()}


@cache
def arrow_schema(table: str) -> pa.Schema:
    columns = Base.metadata.tables[table].columns
    return pa.schema((column.name, _ARROW[column.type.python_type]) for column in columns)


def arrow_rows(table: str, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    return pa.Table.from_pylist(rows, arrow_schema(table))


class Recording(ABC):
    """One transaction that adds realizations."""

    def __init__(self, writer: "Writer", connection: Connection) -> None:
        self.writer, self.connection = writer, connection

    def add(self, table: str, rows: pa.Table) -> None:
        self.writer.load(self.connection, table, rows)

    @abstractmethod
    def counts(self, ids: Sequence[int]) -> pa.Table:
        """The `agent_counts` of realizations whose events have all been added."""


class Writer(ABC):
    # Threads that may write at once, and the events that make a transaction worth its commit.
    lanes: int
    events_per_commit: int

    def __init__(self, engine: Engine, label: str) -> None:
        self.engine, self.label = engine, label

    @abstractmethod
    def load(self, connection: Connection, table: str, rows: pa.Table) -> None:
        """Insert rows in bulk, within the connection's transaction."""

    @abstractmethod
    def recording(self) -> AbstractContextManager[Recording]: ...

    def planning(self) -> AbstractContextManager[Connection]:
        """A transaction during which no other process hands out ids or changes the schema."""
        return self.engine.begin()

    def upgrade(self) -> bool:
        """Bring the store to the newest format, all or nothing. Returns whether it changed."""
        with self.planning() as connection:
            return migrate(connection)

    # A file has one writing process, which needs none of the three below.

    def occupy(self, experiment_id: int, *, alone: bool) -> None:  # noqa: B027
        """Register as working on an experiment, until the store is closed."""

    def claim(self, ids: Sequence[int]) -> Sequence[int]:
        """Reserve those of the realizations that no other process has, or has finished."""
        return ids

    def release(self, ids: Sequence[int]) -> None:  # noqa: B027
        """Give up claims."""


@contextmanager
def staged_recording(writer: Writer) -> Iterator[Recording]:
    """For a database whose uncommitted rows DuckDB cannot see: it counts a copy of them."""
    with scratch_database() as stage, writer.engine.begin() as connection:
        stage.execute("SET memory_limit = '400MB'; SET threads = 1")
        create_empty_tables(stage)

        class Staged(Recording):
            def add(self, table: str, rows: pa.Table) -> None:
                super().add(table, rows)
                if table in LOG_TABLES:
                    stage.from_arrow(rows).insert_into(table)

            def counts(self, ids: Sequence[int]) -> pa.Table:
                return stage.execute(count_events(ids)).to_arrow_table()

        yield Staged(writer, connection)
