"""Writing to a SQLite file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ipd.store.writing.writer import Writer

# A statement of many rows costs half as much a row. Any SQLite binds up to 999 values.
_ROWS_PER_STATEMENT = 60
_ROWS_PER_CALL = 500 * _ROWS_PER_STATEMENT


class SQLiteWriter(Writer):
    lanes = 1
    events_per_commit = 800_000

    def load(self, connection: sa.Connection, table: str, rows: pa.Table) -> None:
        driver: Any = connection.connection.driver_connection
        for statement, values in inserts(table, rows):
            driver.executemany(statement, values)


def inserts(table: str, rows: pa.Table) -> Iterator[tuple[str, list[list[Any]]]]:
    """The arguments for `executemany`."""
    marks = f"({', '.join('?' * rows.num_columns)})"
    for batch in rows.to_batches(_ROWS_PER_CALL):
        values = np.stack(list(map(_values, batch.columns)), axis=1)
        whole = len(values) - len(values) % _ROWS_PER_STATEMENT
        for part, size in ((values[:whole], _ROWS_PER_STATEMENT), (values[whole:], 1)):
            if len(part):
                statement = f"INSERT INTO {table} ({', '.join(rows.column_names)}) VALUES "
                yield (
                    statement + ", ".join([marks] * size),
                    part.reshape(-1, size * rows.num_columns).tolist(),
                )


def _values(column: pa.Array) -> Any:
    # The driver binds an int at once, but looks for an adapter for every bool.
    plain = column.cast(pa.int32()) if column.type == pa.bool_() else column
    if pa.types.is_integer(plain.type) and not plain.null_count:
        return plain.to_numpy()
    return np.array(plain.to_pylist(), object)
