"""A DuckDB connection that sees a store's tables and views, whatever holds them."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import duckdb

from ipd.errors import option
from ipd.model.payoffs import read_changes
from ipd.store.reading.job import Job
from ipd.store.reading.source import Source
from ipd.store.reading.stage import Params, Stage

if TYPE_CHECKING:
    import pyarrow as pa

NO_PARAMS: Params = MappingProxyType({})
_ROWS_PER_BATCH = 50_000


class Reader:
    """Any query costs what the realizations that it picks cost, and runs in flat memory.

    `progress` is a label, under which a query that takes over two seconds shows how far it is.
    """

    def __init__(self, source: Source, payoffs: object = None) -> None:
        self._stage = Stage(source, {})
        self.source, self.connection = source, self._stage.connection
        self.may_lack_shards = source.may_lack_shards
        self.rescore(payoffs)

    @property
    def payoffs(self) -> Mapping[str, float]:
        """The payoffs that differ from the stored ones, by their column of `experiments`."""
        return self._stage.payoffs

    def rescore(self, changes: object) -> Self:
        """Score all later queries under these changes, in place of any before. None ends them.

        They are given as `--payoffs` takes them, or as `payoffs` has them.
        """
        none = changes is None or (isinstance(changes, Mapping) and not changes)
        self._stage.payoffs = {} if none else read_changes(option("payoffs"), changes)
        return self

    def _begin(self, progress: str | None, *, is_users: bool = False) -> Job:
        self._stage.left_alone = self.source.users_names if is_users else frozenset()
        self._stage.job.close()
        self._stage.job = Job(self.connection, progress)
        return self._stage.job

    def execute(self, sql: str) -> duckdb.DuckDBPyConnection:
        job = self._begin(None)
        sql = self._stage.prepare(sql, NO_PARAMS)
        if self._stage.streams:
            return job.run(lambda: self.connection.execute(sql))
        return self.connection.execute(sql)

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        result = self.execute(sql)
        return self._stage.job.run(result.fetchall) if self._stage.streams else result.fetchall()

    def arrow(self, sql: str, progress: str | None = None) -> pa.Table:
        if progress:
            with self.stream(sql, progress=progress) as batches:
                return batches.read_all()
        result = self.execute(sql)
        if self._stage.streams:
            return self._stage.job.run(result.to_arrow_table)
        return result.to_arrow_table()

    @contextmanager
    def stream(
        self,
        sql: str,
        params: Params = NO_PARAMS,
        progress: str | None = None,
        before: str = "",
        *,
        is_users: bool = False,
    ) -> Iterator[pa.RecordBatchReader]:
        """The result in batches. `before` stands before the query, as EXPLAIN does."""
        import pyarrow as pa

        job, stage = self._begin(progress, is_users=is_users), self._stage

        def start() -> pa.RecordBatchReader:
            nonlocal sql
            sql = stage.prepare(sql, params)
            self.connection.execute("PRAGMA enable_progress_bar; PRAGMA disable_print_progress_bar")
            return stage.execute(before + sql, params).to_arrow_reader(_ROWS_PER_BATCH)

        def fetch(rest: Iterator[pa.RecordBatch]) -> pa.RecordBatch | None:
            try:
                return _next_batch(rest)
            except duckdb.InterruptException:
                # A fault on one of DuckDB's threads stops the others by an interrupt, which a
                # stream may report in its place. A run that streams nothing raises the fault.
                job.check()
                stage.execute(f"EXPLAIN ANALYZE {sql}", params)
                raise

        def batches(rest: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            while (batch := job.run(lambda: fetch(rest))) is not None:
                if sys.stdout.isatty():
                    # The caller may print its rows where the progress stands.
                    job.wipe()
                yield batch
            job.wipe()

        try:
            result = job.run(start)
            yield pa.RecordBatchReader.from_batches(result.schema, batches(iter(result)))
        finally:
            job.close()

    def fraction(self) -> float:
        """How much of the running `stream` is done, for another thread to ask."""
        return self._stage.job.fraction() or 0.0

    def add_views(self) -> None:
        """Make every table and view visible to whatever runs on `connection` itself."""
        self._stage.show_all()

    def lean(self, megabytes: int = 400) -> AbstractContextManager[None]:
        """For a pass over a whole log, which DuckDB would otherwise cache as it goes."""
        return self.source.database.limited(megabytes * 10**6)

    def fork(self) -> Reader:
        """The same view of the store, for another thread."""
        return Reader(self.source, self.payoffs)

    def close(self) -> None:
        self._stage.job.close()
        with suppress(duckdb.Error):
            self.connection.close()


def _next_batch(batches: Iterator[pa.RecordBatch]) -> pa.RecordBatch | None:
    """Arrow passes on DuckDB's errors as OSError, with their kind left in the text."""
    try:
        return next(batches, None)
    except OSError as error:
        kind = str(error).partition(" Error: ")[0].replace(" ", "").lower() + "exception"
        known = (getattr(duckdb, name) for name in dir(duckdb) if name.lower() == kind)
        raise next(known, duckdb.Error)(str(error)) from None
