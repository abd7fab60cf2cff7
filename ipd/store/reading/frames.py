"""Data frames that a caller hands to a query as tables."""

from typing import Any

import duckdb
import pyarrow as pa

from ipd.errors import InputError
from ipd.store.reading.arrow_tables import copy_in
from ipd.store.reading.relations import RELATIONS


def is_frame(value: Any) -> bool:
    """Of pandas, Polars or Arrow, or a result of ours. A series is none: it is a list of values."""
    kind = type(value)
    is_arrow = hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "collect_schema")
    return is_arrow and (hasattr(kind, "columns") or hasattr(kind, "schema"))


def add_table(connection: duckdb.DuckDBPyConnection, name: str, frame: Any) -> None:
    """It lasts as long as the connection."""
    if name in RELATIONS:
        raise InputError(f"The store has a table or view named {name}. Rename the data frame.")
    try:
        copy_in(connection, name, _as_arrow(frame))
    except (ValueError, TypeError, OverflowError, pa.ArrowException, duckdb.Error) as error:
        cause = "; ".join(map(str, error.args)).partition("\n")[0]
        raise InputError(
            f"The data frame {name} cannot be read as a table: {cause:.300}. It needs columns with "
            "distinct names, and one type of value in each."
        ) from None


def _as_arrow(frame: Any) -> pa.Table:
    if hasattr(frame, "iloc"):
        # Of pandas' index, the levels that have a name hold data, as after a groupby.
        named = [n for n in frame.index.names if n is not None and n not in frame.columns]
        return pa.Table.from_pandas(frame.reset_index(named), preserve_index=False)
    return pa.table(frame.lazy().collect() if hasattr(frame, "collect_schema") else frame)
