"""Populations from files as people save them, from data frames, and from lists of rows."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from ipd.errors import InputError, suggestion, unknown
from ipd.experiment import table_file as tables
from ipd.experiment.population import Group
from ipd.experiment.table_file import Reading, Row, cell_text
from ipd.experiment.textfile import read_bytes
from ipd.model import limits
from ipd.model.numbers import number, probability, whole
from ipd.model.paths import user_path
from ipd.model.play import PLAYS, REACTIONS
from ipd.model.strategies import BUILT_IN, strategy_name

COLUMNS = ("rho", "strategy", "count", "memory_size", "threshold", "play", *REACTIONS, "node")
_READ = (*COLUMNS, "agent")
_PROBABILITIES = ("rho", "threshold", *REACTIONS)
_FOR_PEOPLE = re.compile("(note|comment|remark|label|description)s?")
# What `ipd-db agents` prints beside an agent's traits.
_RESULTS = (
    *("realization_id", "payoff", "payoff_ratio", "games", "cooperations", "refusals_made"),
    *("refusals_received", "forgets", "times_forgotten", "meetings", "payoff_per_meeting"),
)
# How R, NumPy and SQL write an empty cell.
_MISSING = ("", "NA", "<NA>", "NaN", "nan", "NULL", "None")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_MOST_ROWS = 2 * limits.NETWORK_AGENTS

# Where a row stands, for messages, and its cells by column.
_Cells = tuple[str, Mapping[str, object]]


def read_population(source: Any) -> tuple[Group, ...]:
    """Groups from a file, a data frame or a list of mappings. A group may have no agents."""
    groups: list[Group] = []
    named: dict[str, Group] = {}
    agents = 0
    for where, cells in _rows(source):
        groups.append(group := _group(where, cells))
        agents += group.count
        if agents > limits.NETWORK_AGENTS or len(groups) > _MOST_ROWS:
            raise InputError(
                f"{where}: the population passes the limit of {limits.AGENTS:,} agents, or "
                f"{limits.NETWORK_AGENTS:,} on a network, in {_MOST_ROWS:,} rows."
            )
        if agent := cell_text(cells.get("agent")):
            _check_single(group, agent, named)
            named[agent] = group
    if agents < 2:
        raise InputError(f"A population needs at least 2 agents, and this one has {agents}.")
    if all(group.node == "NA" for group in groups):
        # R's empty column. Among other names, NA is a name.
        groups = [replace(group, node=None) for group in groups]
    if len(named) == len(groups) and all(re.fullmatch("[0-9]{1,18}", agent) for agent in named):
        numbers = dict(enumerate(map(int, named)))
        return tuple(groups[place] for place in sorted(numbers, key=numbers.__getitem__))
    return tuple(groups)


def _check_single(group: Group, agent: str, named: Mapping[str, Group]) -> None:
    if agent in named:
        raise InputError(
            f"{group.origin}, column agent: {agent[:60]!r} is also in {named[agent].origin}. "
            "Keep the agents of one realization, or remove the column."
        )
    if group.count > 1:
        raise InputError(
            f"{group.origin}: it names one agent, but its count is {group.count}. "
            "For a group's name, call the column label."
        )


def _rows(source: Any) -> Iterator[_Cells]:
    if isinstance(source, str | os.PathLike):
        path, limit = user_path(source), limits.INPUT_FILE_BYTES
        yield from _file_rows(str(path), tables.readings(read_bytes(path, limit), str(path), limit))
    elif frame := tables.frame_rows(source, _MOST_ROWS, _READ):
        header = _header("Population", tuple(map(tables.column_name, frame[0])))
        for index, values in enumerate(frame[1], 1):
            yield f"Population, row {index}", dict(zip(header, values, strict=True))
    elif isinstance(source, list | tuple):
        for index, row in enumerate(source, 1):
            where = f"Population, row {index}"
            cells = as_rows([row])[0] if isinstance(row, Group) else row
            if not isinstance(cells, Mapping):
                raise InputError(f"{where}: a row needs named cells, such as rho and strategy.")
            header = _header(where, [tables.column_name(str(key)) for key in cells])
            yield where, dict(zip(header, cells.values(), strict=True))
    else:
        raise InputError("A population is a CSV or .xlsx file, a data frame or a list of rows.")


def _file_rows(origin: str, readings: Sequence[Reading]) -> Iterator[_Cells]:
    reading, top = _find_header(origin, readings)
    written = tables.headings(top)
    header = _header(reading.where(top), written)
    rows = reading.rows()
    for row in rows:
        if row.number == top.number:
            break
        if not row.comment and _could_be_agents(",".join(row.cells)):
            raise InputError(
                f"{reading.where(row)} looks like agents, but stands above the header in row "
                f"{top.number}. Move it below, or start it with # to leave it out."
            )
    for row in tables.aligned(reading, top, rows, bare=reading.separator in (" ", "\t")):
        where = reading.where(row)
        if row.comment:
            is_text = written[0] == "node" or _FOR_PEOPLE.fullmatch(written[0])
            if is_text and _could_be_agents(",".join(row.cells[1:])):
                raise InputError(
                    f"{where} may be a comment, or agents whose {written[0]} starts with #. "
                    "Remove the # or the row."
                )
        elif "strategy" not in map(str.lower, row.cells) or tables.headings(row) != written:
            _check_cells(where, written, row.cells)
            yield where, dict(zip(header, row.cells, strict=False))


def _find_header(origin: str, readings: Sequence[Reading]) -> tuple[Reading, Row]:
    """The row with the most of our columns, under the separator that reveals it."""
    found = []
    for reading in readings:
        scored = [(_score(row), row) for row in reading.head()]
        score, row = max(scored, key=lambda pair: pair[0], default=((False, False, 0), None))
        if row and score[2]:
            found.append((score, reading, row))
    if not found:
        raise InputError(
            f"{origin} has no header row. It needs the columns rho and strategy, "
            "separated by commas, semicolons or tabs; count and the others are optional."
        )
    if len(sheets := [r.origin for score, r, _ in found if r.is_sheet and score[0]]) > 1:
        raise InputError(f"There is a population in {sheets[0]} and in {sheets[1]}. Keep one.")
    return max(found, key=lambda entry: entry[0])[1:]


def _score(row: Row) -> tuple[bool, bool, int]:
    names = set(tables.headings(row)) & set(_READ)
    enough = "strategy" in names and len(names) > 1
    return enough, enough and not row.comment, len(names) * (enough or not row.comment)


def _could_be_agents(text: str) -> bool:
    """Whether text that would be passed over has the makings of a row."""
    cells = [cell for part in re.split(r"[,;\t|]", text.upper()) if (cell := part.strip(' "'))]
    if len(cells) == 1 and len(words := cells[0].split()) <= len(COLUMNS):
        numbers = any(re.fullmatch(r"[01](\.\d+)?", word) for word in words)
        return numbers and words[0][0].isdecimal() and any(word in BUILT_IN for word in words)
    chance = any(
        cell in PLAYS or re.fullmatch(r"[01]|[01]?\.\d+|\d+/\d+|[\d.]+ ?%", cell) for cell in cells
    )
    counted = any(cell in BUILT_IN for cell in cells) and any(cell[0].isdecimal() for cell in cells)
    return len(cells) > 1 and (chance or counted)


def _check_cells(where: str, header: Sequence[str], cells: Sequence[str]) -> None:
    skipped = tables.row_number_columns(header)
    for place, cell in enumerate(cells):
        if "\n" in cell and any(map(_could_be_agents, cell.split("\n"))):
            raise InputError(
                f'{where}, column {place + 1}: a quote (") opens a cell that runs over several '
                "lines, and they look like agents. Remove the quotes or the line breaks."
            )
        if cell and place >= skipped and not (place < len(header) and header[place]):
            raise InputError(
                f"{where}, column {place + 1}: {cell[:60]!r} has no heading. "
                "Name the column or remove it. A decimal comma needs quotes around its cell."
            )
    for (before, left), (name, right) in pairwise(zip(header, cells, strict=False)):
        split = left == "0" and right.isdecimal() and before in _PROBABILITIES
        if split and name not in (*_READ, *_RESULTS):
            raise InputError(
                f"{where}, column {before}: {left},{right} may be one number, split by its "
                f"decimal comma. Write {before} with a decimal point."
            )


def _header(where: str, written: Sequence[str]) -> list[str]:
    skipped = tables.row_number_columns(written)
    header = [""] * skipped + list(written[skipped:])
    ignored = _RESULTS if {"agent", "realization_id"} & set(header) else ()
    for name in header:
        if not name or name in ignored or _FOR_PEOPLE.fullmatch(name):
            continue
        # A misspelt `count` would otherwise give a quite different population without a word.
        if name not in _READ:
            raise InputError(
                f"{where}: unknown column {name[:60]!r}.{suggestion(name[:60], _READ)} "
                f"The columns are {', '.join(_READ)}, and notes, which is ignored."
            )
        if header.count(name) > 1:
            raise InputError(f"{where}: the column {name} is there twice. Keep one.")
    for name in ("strategy",) if "play" in header else ("rho", "strategy"):
        if name not in header:
            raise InputError(f"{where}: the column {name} is missing.")
    return header


def _group(where: str, cells: Mapping[str, object]) -> Group:
    values: dict[str, Any] = {}
    for column in COLUMNS:
        cell = cells.get(column)
        text = cell_text(cell) if cell is not None else ""
        if not text or (text in _MISSING and column not in ("strategy", "node")):
            continue
        try:
            values[column] = _value(column, cell if isinstance(cell, float) else text)
        except InputError as error:
            raise InputError(f"{where}, column {column}: {error}") from None
    if "play" in values:
        named = PLAYS[values["play"]]._asdict()
        values.setdefault("rho", named["rho"])
        # A spreadsheet may have rounded GTFT's third.
        for column in (c for c in REACTIONS if abs(values.pop(c, named[c]) - named[c]) > 5e-4):
            raise InputError(
                f"{where}, column {column}: {values['play']} has {column} = {named[column]:.3g}. "
                "For other probabilities, leave the play empty and give rho and all four."
            )
    for column in ("rho", "strategy"):
        if column not in values:
            raise InputError(f"{where}, column {column}: the cell is empty.")
    return Group(**values, origin=where)


@lru_cache(maxsize=1_000)
def _value(column: str, cell: str | float) -> object:
    if column == "strategy":
        # Our own CSV puts an apostrophe before what a spreadsheet would take for a formula.
        return strategy_name(re.sub("^'(?=[=+@-])", "", cell_text(cell)))
    if column == "node":
        return tables.node_name("A node's name", cell_text(cell))
    if column == "play":
        if str(cell).upper() not in PLAYS:
            raise unknown("play", str(cell)[:60], PLAYS)
        return str(cell).upper()
    is_chance = column in _PROBABILITIES
    if isinstance(cell, str):
        if not is_chance and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
            raise InputError(f"{cell!r} may be thousands or decimals. Write it with digits alone.")
        # Japanese and Chinese keyboards give wide digits, and French spreadsheets write 1 200.
        cell = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}$)", "", cell).translate(_NARROW)
        cell = cell.replace(",", ".")
        if is_chance and cell.endswith("%"):
            return probability(column, number(column, cell[:-1]) / 100)
    return probability(column, cell) if is_chance else whole(column, cell, 0, limits.NETWORK_AGENTS)


def as_rows(groups: Iterable[Group]) -> list[dict[str, Any]]:
    """The rows that `read_population` reads back as `groups`."""
    return [{c: getattr(g, c) for c in COLUMNS if getattr(g, c) is not None} for g in groups]
