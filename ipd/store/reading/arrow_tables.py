"""Rows that DuckDB cannot fetch itself, under names of ours for as long as a query needs them."""

from collections.abc import Callable
from itertools import count

import duckdb

from ipd.store.reading.connections import quoted
from ipd.store.reading.execution import Execution
from ipd.store.reading.source import Rows


class ArrowTables:
    def __init__(
        self, connection: duckdb.DuckDBPyConnection, execution: Callable[[], Execution]
    ) -> None:
        self._connection, self._execution = connection, execution
        self._numbers = count()
        # By the rows' key, and whether they are streamed.
        self._names: dict[tuple[object, bool], str] = {}
        self._wanted: set[tuple[object, bool]] = set()

    @property
    def has_streams(self) -> bool:
        return any(many for _, many in self._names)

    def offer(self, rows: Rows) -> str:
        """A SELECT of the rows. Few are copied once, and many are streamed at each scan."""
        from ipd.store.reading.streams import LazyDataset

        self._wanted.add(key := (rows.key, rows.many))
        if key not in self._names:
            name = f"_ipd_{next(self._numbers)}"
            dataset = LazyDataset(rows, self._execution)
            if rows.many:
                self._connection.register(name, dataset)
            else:
                copy_in(self._connection, name, dataset)
            self._names[key] = name
        if not rows.many:
            return f"FROM {self._names[key]}"
        # DuckDB hands no filter on through an expression, and Arrow lacks some that joins make.
        columns = ", ".join(f"coalesce({c}, {c}) AS {c}" for c in map(quoted, rows.schema.names))
        # The second half gives no row, but is taken for many. DuckDB takes a stream for one row,
        # and would build a join's hash table from it.
        return f"""SELECT {columns} FROM {self._names[key]}
            UNION ALL SELECT {", ".join(["NULL"] * len(rows.schema))}
            FROM range(1000000000), (SELECT 1 WHERE random() > 2 LIMIT 1)"""

    def drop_unused(self) -> None:
        """Those that have not been offered since the last call."""
        for key in self._names.keys() - self._wanted:
            if key[1]:
                self._connection.unregister(self._names.pop(key))
            else:
                self._connection.execute(f"DROP TABLE {self._names.pop(key)}")
        self._wanted.clear()


def copy_in(connection: duckdb.DuckDBPyConnection, name: str, rows: object) -> None:
    """Make a temporary table of Arrow rows."""
    connection.register("_ipd_rows", rows)
    try:
        connection.execute(f"CREATE TEMP TABLE {quoted(name)} AS FROM _ipd_rows")
    finally:
        connection.unregister("_ipd_rows")
