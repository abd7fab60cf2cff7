"""Prints rows as a table, CSV or JSON, as they come."""

from __future__ import annotations

import csv
import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, count, islice
from typing import TYPE_CHECKING, Any

from ipd.display.text import cell_text, csv_cell

from .options import Format
from .session import say

if TYPE_CHECKING:
    import ipd

TERMINAL_ROWS = 500
_ROWS_MEASURED = 2_000
Row = Sequence[Any]


def show(table: ipd.Table, format: Format) -> None:
    show_batches(table.columns, table.to_arrow().to_batches(), format)


def show_batches(columns: Sequence[str], batches: Iterable[Any], format: Format) -> None:
    rows = (zip(*(column.to_pylist() for column in b.columns), strict=True) for b in batches)
    show_rows(columns, chain.from_iterable(rows), format)


def show_rows(columns: Sequence[str], rows: Iterable[Row], format: Format) -> None:
    rest = iter(rows)
    shown = islice(rest, TERMINAL_ROWS) if sys.stdout.isatty() else rest
    if format is Format.CSV:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerows(map(csv_cell, row) for row in chain([columns], shown))
    else:
        lines = (
            _json_lines(columns, shown) if format is Format.JSON else table_lines(columns, shown)
        )
        sys.stdout.writelines(f"{line}\n" for line in lines)
    if next(rest, None) is not None:
        say(f"These are the first {TERMINAL_ROWS} rows. For all, add `| less` or `> FILE`.")


def table_lines(columns: Sequence[str], rows: Iterable[Row], gap: str = "  ") -> Iterator[str]:
    """Numbers to the right and text to the left, in widths that fit the first rows."""
    rest = iter(rows)
    head = list(islice(rest, _ROWS_MEASURED))
    widths, numeric = [], []
    for place, name in enumerate(columns):
        widths.append(max(len(cell_text(value)) for value in [name, *(row[place] for row in head)]))
        numeric.append(not any(isinstance(row[place], str) for row in head))
    for row in chain([columns], [["-" * width for width in widths]], head, rest):
        cells = zip(map(cell_text, row), widths, numeric, strict=True)
        yield gap.join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip()


def _json_lines(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[str]:
    keys: list[str] = []
    for name in columns:
        # A join may give two columns one name, and an object would keep only the last.
        keys.append(next(k for n in count() if (k := f"{name}_{n}" if n else name) not in keys))
    yield "["
    held = None
    for row in rows:
        if held is not None:
            yield f"{held},"
        held = json.dumps(dict(zip(keys, map(_json_value, row), strict=True)), default=str)
    yield from [held, "]"] if held else ["]"]


def _json_value(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, dict):
        return {key: _json_value(item) for key, item in value.items()}
    return value
