"""A DuckDB connection that sees a store's tables and views, whatever holds them."""

from __future__ import annotations

import copy
import tempfile
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import duckdb

from ipd.analytics.views import VIEWS, create_statement, needed_by

if TYPE_CHECKING:
    import pyarrow as pa


class Reader:
    """A database that lacks the views gets each when a query first names it, since creating them
    all takes longer than most queries."""

    def __init__(
        self,
        connection: duckdb.DuckDBPyConnection,
        *,
        has_views: bool = False,
        may_lack_shards: bool = False,
    ) -> None:
        self.connection, self.may_lack_shards = connection, may_lack_shards
        self._views, self._lock = set(VIEWS if has_views else ()), threading.Lock()

    def add_views(self, names: Sequence[str] = VIEWS) -> None:
        with self._lock:
            for name in names:
                if name not in self._views:
                    self.connection.execute(create_statement(name))
                    self._views.add(name)

    def prepare(self, sql: str) -> None:
        """Get ready to run a query."""
        self.add_views(needed_by(sql))

    def execute(self, sql: str) -> duckdb.DuckDBPyConnection:
        self.prepare(sql)
        return self.connection.execute(sql)

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        return self.execute(sql).fetchall()

    def arrow(self, sql: str) -> pa.Table:
        return self.execute(sql).to_arrow_table()

    @contextmanager
    def lean(self, megabytes: int = 400) -> Iterator[None]:
        """For a pass over a whole log, which DuckDB would otherwise cache as it goes."""
        self.connection.execute(f"SET memory_limit = '{megabytes}MB'")
        try:
            yield
        finally:
            with suppress(duckdb.Error):
                self.connection.execute("RESET memory_limit")

    def fork(self) -> Self:
        """The same view of the store, for another thread."""
        twin = copy.copy(self)
        twin.connection = self.connection.cursor()
        return twin


def configure(connection: duckdb.DuckDBPyConnection) -> None:
    """Nothing is downloaded, only we write to the terminal, and nothing is left by the store."""
    connection.execute("SET autoinstall_known_extensions = false; SET enable_progress_bar = false")
    spill = Path(tempfile.gettempdir(), f"ipd-db-{uuid.uuid4().hex}")
    # Refused if another connection to the same file has spilled already.
    with suppress(duckdb.NotImplementedException):
        connection.execute(f"SET temp_directory = {literal(spill)}")


@contextmanager
def scratch_database(**settings: Any) -> Iterator[duckdb.DuckDBPyConnection]:
    with duckdb.connect(config=settings) as connection:
        configure(connection)
        yield connection


def literal(text: object) -> str:
    """A SQL string, for the statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"
