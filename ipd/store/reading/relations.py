"""The SQL for a table or a view of a store, over some of its rows, with nothing left to look up."""

import re
from collections.abc import Callable, Sequence

import duckdb

from ipd.analytics.views import FROM_EVENTS, VIEWS, body, definition
from ipd.store.reading.selection import EVENT_TABLES, Selection, condition
from ipd.store.reading.syntax import name_of, parse, walk
from ipd.store.schema.format import TABLES

# Each row of these is one event, so DuckDB streams them by itself.
ROW_BY_ROW = (*EVENT_TABLES, "events", "moves")
_MACRO = re.compile(r"\nCREATE MACRO (\w+\(.*?\)) AS( TABLE)?\s", re.DOTALL)
_HEADS = {name: head for name in VIEWS if (head := _MACRO.search(definition(name)))}
FUNCTIONS = tuple(name for name, head in _HEADS.items() if not head[2])
RELATIONS = (*TABLES, *(name for name in VIEWS if name not in FUNCTIONS))


def reads_events(name: str) -> bool:
    return name in EVENT_TABLES or (name in FROM_EVENTS and name in RELATIONS)


def is_heavy(name: str) -> bool:
    """Whether it sorts or groups events, and so must take a few realizations at a time."""
    return reads_events(name) and name not in (*ROW_BY_ROW, *_HEADS)


def signature(name: str) -> str | None:
    """A macro's name with its parameters. None for a table or a view."""
    return _HEADS[name][1] if name in _HEADS else None


def text_of(name: str, parameters: Sequence[str] = ()) -> str:
    """A view's query, or what a macro stands for."""
    if parameters:
        return body(name, parameters)
    return definition(name)[_HEADS[name].end() :] if name in _HEADS else body(name)


_read_by: dict[str, frozenset[str]] = {}


def read_by(connection: duckdb.DuckDBPyConnection, name: str) -> frozenset[str]:
    """The tables and views under a view, at any depth."""
    if name not in _read_by:
        tree = None if name in TABLES else parse(connection, text_of(name))
        named = {other for node in walk(tree or {}) if (other := name_of(node)) in RELATIONS}
        direct = {other for other in named if other and other != name}
        _read_by[name] = frozenset(direct).union(*(read_by(connection, n) for n in direct))
    return _read_by[name]


def expanded(
    connection: duckdb.DuckDBPyConnection,
    name: str,
    selection: Selection,
    select: Callable[[str, Selection], str],
    *,
    fetch_once: bool = False,
    parameters: Sequence[str] = (),
) -> str:
    """`select` gives the query for a table. A view's rows depend on their realization alone."""
    if name in TABLES:
        return select(name, selection)
    keeps_rounds = name in (*ROW_BY_ROW, "perceptions_at")
    inside = Selection(selection.ids, selection.round) if keeps_rounds else Selection(selection.ids)
    under = read_by(connection, name)
    kept = "" if fetch_once else "NOT "
    ctes = [f"{t} AS {kept}MATERIALIZED ({select(t, inside)})" for t in TABLES if t in under]
    ctes += [f"{v} AS NOT MATERIALIZED ({text_of(v)}\n)" for v in VIEWS if v in under]
    head = f"WITH {', '.join(ctes)}\n" if ctes else ""
    return f"{head}FROM ({text_of(name, parameters)}\n)"


def filtered(sql: str, selection: Selection, columns: list[str]) -> str:
    """A view's query, for the selection's agents and opponents alone."""
    tests = [condition(c, getattr(selection, c)) for c in ("agent", "opponent") if c in columns]
    return f"FROM ({sql}) WHERE {' AND '.join(tests)}" if tests else sql
