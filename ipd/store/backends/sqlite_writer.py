"""Writing to a SQLite file."""

from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from ipd.store.schema.models import Base
from ipd.store.writing.writer import Writer

_ROWS_PER_CALL = 50_000


class SQLiteWriter(Writer):
    lanes = 1
    events_per_commit = 800_000

    def load(self, connection: sa.Connection, table: str, rows: pa.Table) -> None:
        statement = str(sa.insert(Base.metadata.tables[table]).compile(connection))
        driver: Any = connection.connection.driver_connection
        for batch in rows.to_batches(_ROWS_PER_CALL):
            driver.executemany(statement, zip(*map(_values, batch.columns), strict=True))


def _values(column: pa.Array) -> Any:
    # The driver binds an int at once, but looks for an adapter for every bool.
    plain = column.cast(pa.int8()) if column.type == pa.bool_() else column
    return plain.to_pylist() if plain.null_count else plain.to_numpy(zero_copy_only=False).tolist()
