"""Asks the small tables which realizations meet a query's conditions.

A subquery may answer differently each time, as `LIMIT 3` or `random()` do. So it is run once,
into a table that then takes its place in the query.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

import duckdb

from ipd.store.reading.connections import quoted
from ipd.store.reading.facts import Equal, Fact, Holds, allowed, columns_in
from ipd.store.reading.scopes import Column, Cte, Leaf, is_series
from ipd.store.reading.selection import EVERY, Numbers, both, condition
from ipd.store.reading.syntax import (
    Node,
    Span,
    edited,
    is_query,
    name_of,
    parse,
    span_of,
    walk,
    written,
)
from ipd.store.schema.format import LOG_TABLES, PLAN_TABLES

# A row a realization, at most.
_TINY = ("experiments", *PLAN_TABLES, "realizations")
# Functions that always give the same answer. A condition with any other is not used.
STEADY = frozenset(
    """abs array_contains ceil ceiling contains ends_with floor greatest hash is_cooperator least
    len length list_contains list_extract list_has list_value ln log lower mod nullif pow power
    prefix range regexp_full_match regexp_matches round row sqrt starts_with suffix trim upper
    generate_series""".split()  # noqa: SIM905
)
_STEADY_CLASSES = frozenset(
    """BETWEEN CASE CAST COLUMN_REF COMPARISON CONJUNCTION CONSTANT FUNCTION OPERATOR PARAMETER
    SUBQUERY""".split()  # noqa: SIM905
)
# The query itself will say what is wrong, or else will read more than it had to.
_FAULTS = (duckdb.ProgrammingError, duckdb.DataError, duckdb.NotSupportedError)


class Desk(Protocol):
    """What a lookup needs of its reader."""

    connection: duckdb.DuckDBPyConnection

    def columns_of(self, name: str) -> list[str] | None: ...
    def reads_events(self, name: str) -> bool: ...
    def numbers(self, sql: str, params: Mapping[str, Any]) -> frozenset[int]: ...
    def pin(self, sql: str, params: Mapping[str, Any]) -> str: ...


class Lookup:
    def __init__(self, desk: Desk, sql: str, params: Mapping[str, Any], *, active: bool) -> None:
        self._desk, self._text, self.params, self._active = desk, sql.encode(), params, active
        self.columns_of = desk.columns_of
        self._edits: dict[Span, str] = {}
        self._pins: dict[int, str | None] = {}
        self._answers: dict[str, frozenset[int]] = {}
        self._of_events: dict[int, bool] = {}

    @property
    def sql(self) -> str:
        """The query to run, with a table in place of each subquery that has been run."""
        return edited(self._text, self._edits)

    def reads_events(self, leaf: Leaf) -> bool:
        return self._reads_events(leaf.ref, leaf.ctes)

    def _reads_events(self, tree: Node, ctes: Mapping[str, Cte]) -> bool:
        if id(tree) in self._of_events:
            return self._of_events[id(tree)]
        names = {name for node in walk(tree) if (name := name_of(node))}
        found = any(self._desk.reads_events(name) for name in names)
        if is_query(tree):
            self._of_events[id(tree)] = found
        found = found or any(
            self._reads_events(ctes[name].query, ctes[name].visible) for name in names & ctes.keys()
        )
        if is_query(tree):
            self._of_events[id(tree)] = found
        return found

    def equality(self, one: Node, other: Node) -> Node:
        return self._expression("a = b") | {"left": one, "right": other}

    def _expression(self, sql: str) -> Node:
        expression: Node = self._parsed(f"SELECT {sql}")["select_list"][0]
        return expression

    def _parsed(self, sql: str) -> Node:
        query = parse(self._desk.connection, sql)
        assert query is not None
        return query

    def ids(self, key: Column, alike: set[Column], facts: Sequence[Fact], ids: Numbers) -> Numbers:
        """Those of `ids` that the facts leave to `key`, which the columns `alike` are equal to."""
        if not self._active or key.leaf.relation in _TINY:
            return ids
        if all(c.leaf.relation in (None, "events", *LOG_TABLES) for c in alike):
            # A damaged log may have ids that were never planned, and a query may look for them.
            facts = [fact for fact in facts if _spares_strangers(fact, alike)]
        # Only a pass over events is worth running subqueries or reading every agent for.
        thorough = self.reads_events(key.leaf)
        named = dict.fromkeys(c.leaf for fact in facts for c in columns_in(fact) if c)
        small = [leaf for leaf in named if leaf is not key.leaf and not self.reads_events(leaf)]
        tiny = [leaf for leaf in small if leaf.relation in _TINY or is_series(leaf.ref)]
        others = [leaf for leaf in small if leaf not in tiny and (leaf.relation or leaf.query)]
        # One at a time, since two would be joined without the rows of the log that link them.
        for other in [None, *(others if thorough else [])]:
            leaves = {*tiny, other} if other else {*tiny}
            usable = _linked(facts, alike, leaves)
            if len(ids) > 1 and any(self._tells(fact, alike, leaves, other) for fact in usable):
                with suppress(*_FAULTS):
                    ids = both(ids, self._ask(usable, alike, leaves, ids, thorough))
        return ids

    def _tells(self, fact: Fact, alike: set[Column], leaves: set[Leaf], other: Leaf | None) -> bool:
        """Whether a fact may rule out more than is ruled out already."""
        columns = [column for column in columns_in(fact) if column]
        if other and all(column.leaf is not other for column in columns):
            return False
        if isinstance(fact, Equal):
            return any(c.leaf in leaves and not c.leaf.relation for c in columns)
        return allowed(fact, alike, self.params) == EVERY

    def _ask(
        self, facts: list[Fact], alike: set[Column], leaves: set[Leaf], ids: Numbers, pin: bool
    ) -> Numbers:
        aliases: dict[Leaf, str] = {}
        items, tests = ["planned_realizations k"], [condition("k.realization_id", ids)]
        for leaf in dict.fromkeys(c.leaf for fact in facts for c in columns_in(fact) if c):
            if leaf in leaves and (rows := self._rows_of(leaf)):
                aliases[leaf] = alias = f"t{len(aliases)}"
                names = ", ".join(f"c{place}" for place in range(len(leaf.columns or ())))
                items.append(f"{rows} {alias}({names})")
                tests += [f"{alias}.c{c.place} = k.realization_id" for c in alike if c.leaf is leaf]

        def name(column: Column | None) -> list[str]:
            if column in alike:
                return ["k", "realization_id"]
            if column is None or column.leaf not in aliases:
                raise LookupError
            return [aliases[column.leaf], f"c{column.place}"]

        for fact in facts:
            with suppress(LookupError):
                if isinstance(fact, Equal):
                    tests.append(" = ".join(".".join(name(column)) for column in fact))
                elif text := written(self._desk.connection, self._copy(fact.test, fact, name, pin)):
                    tests.append(f"({text})")
        sql = (
            f"SELECT DISTINCT k.realization_id FROM {', '.join(items)} WHERE {' AND '.join(tests)}"
        )
        if sql not in self._answers:
            self._answers[sql] = self._desk.numbers(sql, self.params)
        return self._answers[sql]

    def _rows_of(self, leaf: Leaf) -> str | None:
        if leaf.query:
            return self._pinned(leaf.query, leaf.cte.visible if leaf.cte else leaf.ctes)
        return leaf.relation or written(self._desk.connection, leaf.ref["function"])

    def _copy(self, node: Any, fact: Holds, name: Any, pin: bool) -> Any:
        """A part of a condition, in the lookup's names. LookupError if it cannot be used."""
        if isinstance(node, list):
            return [self._copy(item, fact, name, pin) for item in node]
        if not isinstance(node, dict):
            return node
        if is_query(node):
            if not pin or not (table := self._pinned(node, fact.scope.ctes)):
                raise LookupError
            return self._parsed(f"FROM {table}")
        if node.get("class") == "CONSTANT" and node["value"]["type"]["id"] == "DOUBLE":
            # DuckDB would write it as a decimal.
            return self._expression(f"'{node['value']['value']!r}'::DOUBLE")
        if node.get("class") == "COLUMN_REF":
            return self._expression(".".join(name(fact.scope.column(node))))
        steady = node.get("is_operator") or node.get("function_name", "abs") in STEADY
        if not steady or node.get("class", "CAST") not in _STEADY_CLASSES:
            raise LookupError
        return {key: self._copy(value, fact, name, pin) for key, value in node.items()}

    def _pinned(self, query: Node, ctes: Mapping[str, Cte]) -> str | None:
        """The table that holds a subquery's rows. None if it cannot be run by itself."""
        if id(query) not in self._pins:
            self._pins[id(query)] = None
            if not self._reads_events(query, ctes):
                with suppress(*_FAULTS):
                    self._pins[id(query)] = self._pin(query, ctes)
        return self._pins[id(query)]

    def _pin(self, query: Node, ctes: Mapping[str, Cte]) -> str | None:
        before = []
        for name in sorted({name_of(node) or "" for node in walk(query)} & ctes.keys()):
            cte = ctes[name]
            if cte.recursive or not (table := self._pinned(cte.query, cte.visible)):
                return None
            columns = f"({', '.join(map(quoted, cte.aliases))})" if cte.aliases else ""
            before.append(f"{quoted(name)}{columns} AS (FROM {table})")
        if not (span := span_of(self._desk.connection, self._text, query)):
            return None
        head = f"WITH {', '.join(before)} " if before else ""
        table = self._desk.pin(
            f"{head}FROM ({edited(self._text, self._edits, span)}\n)", self.params
        )
        self._edits[span] = f"FROM {table}"
        return table


def _spares_strangers(fact: Fact, alike: set[Column]) -> bool:
    """Whether a fact says nothing of the id, or else names the ids that it lets through."""
    if isinstance(fact, Equal) or alike.isdisjoint(columns_in(fact)):
        return True
    test = fact.test
    is_equality = "COMPARE_EQUAL" in (test["type"], test.get("comparison_type"))
    sides = (test[side] for side in ("left", "right", "child") if side in test)
    return is_equality and any(fact.scope.column(side) in alike for side in sides)


def _linked(facts: Sequence[Fact], alike: set[Column], leaves: set[Leaf]) -> list[Fact]:
    """The facts about the id and these items alone, which lead to the id by some chain."""
    waiting = [
        (fact, {c.leaf for c in columns_in(fact) if c})
        for fact in facts
        if all(c in alike or (c and c.leaf in leaves) for c in columns_in(fact))
    ]
    reached, linked = {column.leaf for column in alike}, []
    while near := [(fact, about) for fact, about in waiting if about & reached]:
        waiting = [(fact, about) for fact, about in waiting if not about & reached]
        linked += [fact for fact, _ in near]
        reached.update(*(about for _, about in near))
    return linked
