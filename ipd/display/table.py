"""The result of a query."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ipd.display.text import cell_text
from ipd.errors import IpdError, unknown

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa

_SHOWN = 20


class Table:
    """Rows in memory. It shows itself in a notebook, and iterates as one dict a row."""

    def __init__(self, rows: pa.Table) -> None:
        self._rows = rows

    @property
    def columns(self) -> list[str]:
        return list(self._rows.column_names)

    def to_pandas(self) -> pd.DataFrame:
        import pyarrow as pa

        # DuckDB sums integers as decimals, which pandas would keep as Python objects.
        columns = [_as_number(c) if pa.types.is_decimal(c.type) else c for c in self._rows.columns]
        return pa.table(columns, self.columns).to_pandas()

    def to_polars(self) -> pl.DataFrame:
        try:
            import polars as pl
        except ImportError:
            raise IpdError("to_polars() needs Polars. Run: pip install polars") from None
        return pl.DataFrame(self._rows)

    def to_arrow(self) -> pa.Table:
        return self._rows

    def __len__(self) -> int:
        return int(self._rows.num_rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for batch in self._rows.to_batches(10_000):
            yield from batch.to_pylist()

    def __getitem__(self, column: str) -> list[Any]:
        if column not in self.columns:
            raise unknown("column", str(column), self.columns)
        return list(self._rows[column].to_pylist())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.__arrow_c_stream__(requested_schema)

    def _head(self) -> list[Sequence[str]]:
        columns = (map(cell_text, c.to_pylist()) for c in self._rows.slice(0, _SHOWN).columns)
        return [[cell_text(name) for name in self.columns], *zip(*columns, strict=True)]

    def _caption(self) -> str:
        return f"{len(self):,} rows" + (f", the first {_SHOWN} shown" if len(self) > _SHOWN else "")

    def __repr__(self) -> str:
        head = self._head()
        widths = [max(map(len, column)) for column in zip(*head, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in head)
        return "\n".join([*lines, f"({self._caption()})"])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for row, tag in zip(self._head(), ["th"] + ["td"] * _SHOWN, strict=False)
        )
        return (
            f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table><p>{self._caption()}</p>"
        )


def _as_number(column: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        return column.cast("float64" if column.type.scale else "int64")
    except ValueError:
        return column.cast("float64")


def table_of(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    import pyarrow as pa

    listed = list(rows)
    return Table(pa.table({name: [row[i] for row in listed] for i, name in enumerate(columns)}))
