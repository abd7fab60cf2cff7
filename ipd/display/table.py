"""The result of a query."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ipd.display.arrays import batch_of
from ipd.display.formats import tidy_table
from ipd.display.text import cell_text, padded, printable, width_of
from ipd.display.values import python_values, shown_values
from ipd.errors import IpdError, unknown
from ipd.pickles import by_public_name

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

_SHOWN = 20


class Table:
    """Rows in memory. It shows itself in a notebook, and iterates as one dict a row.

    `note` is shown with the rows, and says for example which payoffs they were scored under.
    """

    # A pickle of release 0.1 has no note.
    _note: str | None = None
    __reduce_ex__ = by_public_name

    def __init__(self, rows: pa.Table, note: str | None = None) -> None:
        self._rows, self._note = tidy_table(rows), note

    @property
    def note(self) -> str | None:
        """What to know about these rows, such as that they are rescored."""
        return self._note

    @property
    def columns(self) -> list[str]:
        """The columns' names. One that a query gave twice has a number added."""
        return list(self._rows.column_names)

    def to_pandas(self) -> pd.DataFrame:
        """A pandas data frame, with decimals as floats."""
        # pandas would keep decimals as Python objects, and round large integers beside a NULL.
        columns = [_as_number(column) for column in self._rows.columns]
        frame = pa.Table.from_arrays(columns, self.columns).to_pandas()
        for name, column in zip(self.columns, columns, strict=True):
            if pa.types.is_integer(column.type) and column.null_count and _is_large(frame[name]):
                exact = column.to_pandas(integer_object_nulls=True)
                frame[name] = exact.astype("Int64" if pa.types.is_int64(column.type) else "UInt64")
        return frame

    def to_polars(self) -> pl.DataFrame:
        """A Polars data frame. It needs Polars installed."""
        try:
            import polars as pl
        except ImportError:
            raise IpdError("to_polars() needs Polars. Run: pip install polars") from None
        return pl.DataFrame(self._rows)

    def to_arrow(self) -> pa.Table:
        """The rows as they are held, with no copy."""
        return self._rows

    def __len__(self) -> int:
        return int(self._rows.num_rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for batch in self._rows.to_batches(10_000):
            rows = zip(*map(python_values, batch.columns), strict=True)
            names = batch.schema.names
            yield from (dict(zip(names, row, strict=True)) for row in rows)

    def __getitem__(self, column: str) -> list[Any]:
        if column not in self.columns:
            raise unknown("column", str(column), self.columns)
        return python_values(self._rows[column])

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.__arrow_c_stream__(requested_schema)

    def _head(self) -> list[Sequence[str]]:
        columns = (map(cell_text, shown_values(c)) for c in self._rows.slice(0, _SHOWN).columns)
        return [[cell_text(name) for name in self.columns], *zip(*columns, strict=True)]

    def _caption(self) -> str:
        return f"{len(self):,} rows" + (f", the first {_SHOWN} shown" if len(self) > _SHOWN else "")

    def _notes(self) -> list[str]:
        return [printable(self._note)] if self._note else []

    def __repr__(self) -> str:
        head = self._head()
        widths = [max(map(width_of, column)) for column in zip(*head, strict=True)]
        lines = ("  ".join(map(padded, row, widths)) for row in head)
        return "\n".join([*lines, f"({self._caption()})", *self._notes()])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for row, tag in zip(self._head(), ["th"] + ["td"] * _SHOWN, strict=False)
        )
        below = "".join(f"<p>{html.escape(line)}</p>" for line in [self._caption(), *self._notes()])
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>{below}"


def _as_number(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A decimal as the nearest double. Arrow's own cast can miss that, and 0.15 with it."""
    if not pa.types.is_decimal(column.type):
        return column
    if column.type.scale:
        return column.cast(pa.string()).cast(pa.float64())
    try:
        return column.cast(pa.int64())
    except ValueError:
        return column


def _is_large(doubles: pd.Series) -> bool:
    return bool(doubles.abs().max() >= 2**53)


def table_of(
    columns: Sequence[str], rows: Iterable[Sequence[object]], note: str | None = None
) -> Table:
    return Table(pa.Table.from_batches([batch_of(columns, list(rows))]), note)
