"""Casts for the few DuckDB types that would lose something on the way through Arrow."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import duckdb

from ipd.store.reading.connections import quoted

if TYPE_CHECKING:
    import pyarrow as pa

ROWS_PER_BATCH = 50_000
# These travel as DuckDB's own text. So does a list, a map or a struct with any that is cast.
_AS_TEXT = ("BIT", "GEOMETRY", "TIME WITH TIME ZONE", "TIME_NS", "UHUGEINT", "VARIANT")
_CASTS = dict.fromkeys(_AS_TEXT, "{0}::VARCHAR") | {
    # Arrow counts the hours in nanoseconds, which overflow at 292 years.
    "INTERVAL": """if(abs(hour({0})) < 2000000, {0},
        {0} - to_hours(hour({0}) // 24 * 24) + to_days((hour({0}) // 24)::INTEGER))""",
}
_WITHIN = re.compile(rf"\b({'|'.join(_CASTS)}|BIGNUM)[\[,)]")


def in_batches(
    execute: Callable[[str], duckdb.DuckDBPyConnection], sql: str
) -> pa.RecordBatchReader:
    """A query's rows. If a column needs a cast, it starts again with it, under the same names."""
    import pyarrow as pa

    result = execute(sql)
    names, kinds = zip(*((name, str(kind)) for name, kind, *_ in result.description), strict=True)
    casts = [
        _CASTS.get(k, "{0}::VARCHAR" if _WITHIN.search(_unquoted(k)) else "{0}") for k in kinds
    ]
    if set(casts) != {"{0}"}:
        columns = (
            f"{cast.format(f'#{i + 1}')} AS {quoted(names[i])}" for i, cast in enumerate(casts)
        )
        result = execute(f"SELECT {', '.join(columns)} FROM ({sql}\n)")
    batches = result.to_arrow_reader(ROWS_PER_BATCH)
    if "UHUGEINT" not in kinds:
        return batches
    fields = (
        field.with_type(pa.decimal256(39, 0)) if kind == "UHUGEINT" else field
        for field, kind in zip(batches.schema, kinds, strict=True)
    )
    return batches.cast(pa.schema(fields))


def _unquoted(kind: str) -> str:
    """Without the values of an ENUM and the names of fields."""
    return re.sub("'[^']*'|\"[^\"]*\"", "", kind)
