"""Populations from CSV files as people save them, from data frames, and from lists of rows."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from ipd.errors import InputError, suggestion
from ipd.experiment.population import Group
from ipd.experiment.textfile import read_text
from ipd.model import limits
from ipd.model.numbers import number, probability, whole
from ipd.model.strategies import strategy_name

COLUMNS = ("rho", "strategy", "count", "memory_size")
_FOR_PEOPLE = re.compile("(note|comment|remark|label|description)s?")

# Where a row stands, for messages, and its cells by column.
_Row = tuple[str, Mapping[str, object]]


def read_population(source: Any) -> tuple[Group, ...]:
    """Groups from a CSV path, a pandas, Polars or Arrow table, or a list of mappings."""
    groups: list[Group] = []
    agents = 0
    for where, cells in _rows(source):
        groups.append(_group(where, cells))
        agents += groups[-1].count
        if agents > limits.AGENTS:
            raise InputError(
                f"{where}: the population passes the limit of {limits.AGENTS:,} agents."
            )
    if agents < 2:
        raise InputError(f"A population needs at least 2 agents, and this one has {agents}.")
    return tuple(group for group in groups if group.count)


def _rows(source: Any) -> Iterator[_Row]:
    if isinstance(source, str | os.PathLike):
        yield from _file_rows(Path(source))
        return
    if hasattr(source, "to_dicts"):
        source = source.to_dicts()
    elif hasattr(source, "to_pylist"):
        source = source.to_pylist()
    elif hasattr(source, "to_dict"):
        source = source.to_dict("records")
    if not isinstance(source, list | tuple):
        raise InputError("A population is a CSV file, a data frame or a list of rows.")
    for index, row in enumerate(source, 1):
        where = f"Population, row {index}"
        cells = as_rows([row])[0] if isinstance(row, Group) else row
        if not isinstance(cells, Mapping):
            raise InputError(f"{where}: a row needs named cells: {', '.join(COLUMNS)}.")
        header = _header(where, [str(key) for key in cells])
        yield where, dict(zip(header, cells.values(), strict=True))


def _file_rows(path: Path) -> Iterator[_Row]:
    table, start = _table(path)
    header = _header(f"{path}, row {start + 1}", table[start])
    for index, cells in enumerate(table[start + 1 :], start + 2):
        where = f"{path}, row {index}"
        if not any(cell.strip() for cell in cells) or list(map(_column, cells)) == header:
            continue
        for place, cell in enumerate(cells):
            if cell.strip() and not (place < len(header) and header[place]):
                raise InputError(
                    f"{where}, column {place + 1}: {cell.strip()!r} has no heading. "
                    "Name the column or remove it. A decimal comma needs quotes around its cell."
                )
        for (before, left), (name, right) in pairwise(zip(header, cells, strict=False)):
            both = f"{left},{right}".strip()
            if before == "rho" and name not in COLUMNS and re.fullmatch(r"0,\d+", both):
                raise InputError(
                    f"{where}, column rho: {both} may be one number, split by its "
                    "decimal comma. Write rho with a decimal point."
                )
        yield where, dict(zip(header, cells, strict=False))


def _table(path: Path) -> tuple[list[list[str]], int]:
    """The file's cells and the index of its header, under the separator that reveals one."""
    text = read_text(path)
    declared = re.match(r'\s*"?sep=(.)', text, re.IGNORECASE)
    best: tuple[int, list[list[str]], int] = (0, [], 0)
    for separator in declared[1] if declared else ",;\t|":
        try:
            table = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
        except (csv.Error, ValueError) as error:
            raise InputError(f"{path} cannot be read as CSV: {error}.") from None
        for index, cells in enumerate(table):
            found = len(set(map(_column, cells)) & set(COLUMNS))
            if found > best[0]:
                best = (found, table, index)
    if not best[0]:
        raise InputError(
            f"{path} has no header row. It needs the columns rho and strategy, "
            "separated by commas, semicolons or tabs; count and memory_size are optional."
        )
    return best[1:]


def _column(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", heading.strip().casefold())


def _header(where: str, headings: Sequence[str]) -> list[str]:
    header = [_column(heading) for heading in headings]
    for name in (name for name in header if name and not _FOR_PEOPLE.fullmatch(name)):
        # A misspelt `count` would otherwise give a quite different population without a word.
        if name not in COLUMNS:
            raise InputError(
                f"{where}: unknown column {name!r}.{suggestion(name, COLUMNS)} "
                f"The columns are {', '.join(COLUMNS)}, and notes, which is ignored."
            )
        if header.count(name) > 1:
            raise InputError(f"{where}: the column {name} is there twice. Keep one.")
    if missing := [name for name in COLUMNS[:2] if name not in header]:
        raise InputError(f"{where}: the column {missing[0]} is missing.")
    return header


def _group(where: str, cells: Mapping[str, object]) -> Group:
    values: dict[str, Any] = {}
    for column in COLUMNS:
        cell = cells.get(column)
        try:
            if not _is_blank(cell):
                values[column] = _value(column, cell)
            elif column in COLUMNS[:2]:
                raise InputError("the cell is empty.")
        except InputError as error:
            raise InputError(f"{where}, column {column}: {error}") from None
    return Group(**values, origin=where)


def _is_blank(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return str(cell) in ("None", "nan", "<NA>")


def _value(column: str, cell: object) -> object:
    if column == "strategy":
        return strategy_name(str(cell).strip())
    if isinstance(cell, str):
        cell = cell.strip()
        if column != "rho" and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
            raise InputError(f"{cell!r} may be thousands or decimals. Write it with digits alone.")
        cell = cell.replace(",", ".")
        if column == "rho" and cell.endswith("%"):
            cell = number("rho", cell[:-1]) / 100
    return probability("rho", cell) if column == "rho" else whole(column, cell, 0, limits.AGENTS)


def as_rows(groups: Iterable[Group]) -> list[dict[str, Any]]:
    """The rows that `read_population` reads back as `groups`."""
    return [{c: getattr(g, c) for c in COLUMNS if getattr(g, c) is not None} for g in groups]
