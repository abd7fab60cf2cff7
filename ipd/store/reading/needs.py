"""Works out which rows of each table and view a query can need, from its syntax tree.

Each place that names one is visited with the facts that hold there. A name that is met in any
other way, or in a query that cannot be read, needs all its rows.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

from ipd.store.reading.facts import (
    Equal,
    Fact,
    Holds,
    about_real_rows,
    allowed,
    columns_in,
    conjuncts,
    constant,
    equal_to,
    is_key,
    placed,
    required,
    with_exists,
)
from ipd.store.reading.lookup import Lookup
from ipd.store.reading.scopes import (
    KNOWN_COLUMN,
    Binder,
    Column,
    Cte,
    Join,
    Leaf,
    Scope,
    Tree,
    operands,
    outputs,
)
from ipd.store.reading.selection import EVERY, Numbers, Selection, both, either
from ipd.store.reading.syntax import Node, name_of, subqueries, walk

Ctes = Mapping[str, Cte]
# CTEs that each use the last one twice have more paths than could ever be followed.
_MOST_VISITS = 2_000


class _TooIntricate(Exception):
    pass


class Needs:
    def __init__(self, binder: Binder, lookup: Lookup) -> None:
        self._binder, self._lookup, self._params = binder, lookup, lookup.params
        self._selections: dict[str, Selection] = {}
        self._settled: set[int] = set()
        self._entered: set[Cte] = set()
        self._visits = 0

    def of(self, query: Node) -> dict[str, Selection]:
        """By each name that stands in a FROM clause, unless it is a CTE's."""
        try:
            self._query(query, {}, [], None)
        except (_TooIntricate, RecursionError):
            self._settled.clear()
        names = (name_of(node) for node in walk(query) if id(node) not in self._settled)
        return self._selections | {name: Selection() for name in names if name}

    def _count_visit(self) -> None:
        self._visits += 1
        if self._visits > _MOST_VISITS:
            raise _TooIntricate

    def _query(
        self,
        query: Node,
        visible: Ctes,
        facts: Sequence[Fact],
        outer: Scope | None,
        leaf: Leaf | None = None,
    ) -> None:
        """`leaf` is the FROM item that the query stands as, and that some facts may be about."""
        self._count_visit()
        ctes = self._binder.ctes(query, visible)
        if query["type"] == "SELECT_NODE":
            scope = self._binder.scope(query, visible, outer)
            inside = _carried_in(facts, leaf, _repeated(query, scope, leaf))
            self._select(query, scope, inside)
            return
        sides = operands(query) if query["type"] == "SET_OPERATION_NODE" else []
        # A union may change a column's type, and with it what a comparison means.
        if leaf and (not sides or _picks_rows(query)):
            facts = _carried_in(facts, leaf, {})
        elif leaf:
            facts = _carried_in(facts, leaf, {(key := Column(leaf, at)): key for at in leaf.keys})
        for part in subqueries([v for key, v in query.items() if key != "cte_map"]):
            if any(part is side for side in sides):
                self._query(part, ctes, facts, outer, leaf)
            else:
                self._query(part, ctes, [], None)

    def _select(self, select: Node, scope: Scope, above: list[Fact]) -> None:
        facts, members = self._where(select, scope, above)
        # A sample is drawn before WHERE applies.
        for leaf, own in placed(scope.tree, [] if select.get("sample") else facts, scope):
            self._leaf(leaf, own, _beside(leaf, scope))
        for join in _joins(scope.tree):
            for part in subqueries([join.ref.get("condition")]):
                self._query(part, scope.ctes, [], None)
        facts += required(scope.tree, facts, scope)
        rest = [value for key, value in select.items() if key not in ("cte_map", "from_table")]
        # ROLLUP and its like add rows that none of the facts hold for.
        outer = scope if len(select["group_sets"]) <= 1 else None
        for part in subqueries(rest):
            self._query(part, scope.ctes, facts, outer, members.get(id(part)))

    def _where(
        self, select: Node, scope: Scope, above: list[Fact]
    ) -> tuple[list[Fact], dict[int, Leaf]]:
        """What holds for a SELECT's rows, and the subqueries of its `id IN (...)` as FROM items."""
        own = with_exists(conjuncts(select["where_clause"], scope), self._binder)
        members = {}
        for fact in [*own]:
            if isinstance(fact, Holds) and fact.test.get("comparison_type") == "COMPARE_EQUAL":
                ref = {"type": "SUBQUERY", "alias": "", "subquery": fact.test["subquery"]}
                member = Column(self._binder.leaf(ref, fact.scope.ctes), 0)
                column = fact.scope.column(fact.test["child"])
                if column and is_key(member) and self._lookup.reads_events(member.leaf):
                    members[id(member.leaf.query)] = member.leaf
                    own.append(Equal(column, member))
        return [*above, *own], members

    def _leaf(self, leaf: Leaf, facts: list[Fact], beside: Scope | None) -> None:
        if leaf.relation:
            self._settled.add(id(leaf.ref))
            found = self._selection(leaf, facts, beside)
            self._selections[leaf.relation] = self._selections.get(leaf.relation, found).joined(
                found
            )
        if leaf.cte and leaf.cte.recursive:
            # Its first half may mean the store's table of the same name, so it is not settled.
            if leaf.cte not in self._entered:
                self._entered.add(leaf.cte)
                self._query(leaf.cte.query, leaf.cte.visible, [], None)
        elif leaf.query:
            self._settled.add(id(leaf.ref))
            facts = _carried_in(facts, leaf, {}) if leaf.ref.get("sample") else facts
            visible, outer = (leaf.cte.visible, None) if leaf.cte else (leaf.ctes, beside)
            self._query(leaf.query, visible, facts, outer, leaf)
        else:
            # Such as the source of a PIVOT, or a subquery among a function's arguments.
            for node in walk(leaf.ref, into_queries=False):
                if node is not leaf.ref and node.get("type") == "BASE_TABLE":
                    self._leaf(self._binder.leaf(node, leaf.ctes), [], None)
            for part in subqueries(leaf.ref):
                self._query(part, leaf.ctes, [], None)

    def _selection(self, leaf: Leaf, facts: list[Fact], beside: Scope | None) -> Selection:
        if not leaf.keys:
            return Selection()
        key, until = Column(leaf, min(leaf.keys)), None
        arguments = leaf.ref.get("function", {}).get("children", [])
        if leaf.relation == "perceptions_at" and len(arguments) == 2:
            # Its arguments see the items before it, and not its own columns.
            nothing = Leaf(leaf.ref, "", leaf.ctes, [])
            if not any(argument["alias"] for argument in arguments):
                own = {"class": "COLUMN_REF", "type": "COLUMN_REF", KNOWN_COLUMN: key}
                test = self._lookup.equality(own, arguments[0])
                facts = [*facts, *conjuncts(test, beside or Scope(nothing, leaf.ctes))]
                until = constant(arguments[1], self._params)
        facts = about_real_rows(facts, leaf)
        limits = {
            name: self._constants({Column(leaf, place)}, facts)
            for place, name in enumerate(self._lookup.columns_of(leaf.relation or "") or ())
            if name in Selection._fields[1:]
        }
        if type(until) is int:
            limits["round"] = both(range(EVERY.start, until + 1), EVERY)
        return Selection(self._ids(key, facts), **limits)

    def _constants(self, alike: set[Column], facts: Sequence[Fact]) -> Numbers:
        return reduce(both, [EVERY, *(allowed(fact, alike, self._params) for fact in facts)])

    def _ids(self, key: Column, facts: list[Fact]) -> Numbers:
        alike = equal_to(key, facts)
        ids = self._constants(alike, facts)
        for leaf, place in alike:
            if len(ids) > 1 and leaf.query and self._lookup.reads_events(leaf):
                visible = leaf.cte.visible if leaf.cte else leaf.ctes
                ids = both(ids, self._given(leaf.query, visible, place))
        return self._lookup.ids(key, alike, facts, ids) if len(ids) > 1 else ids

    def _given(self, query: Node, visible: Ctes, place: int) -> Numbers:
        """The ids that a column of a query's result can hold."""
        self._count_visit()
        if query["type"] == "SET_OPERATION_NODE":
            ctes = self._binder.ctes(query, visible)
            return reduce(either, (self._given(side, ctes, place) for side in operands(query)))
        scope = self._binder.scope(query, visible)
        _, column = (outputs(query, scope) or [])[place]
        assert column is not None
        facts, _ = self._where(query, scope, [])
        facts += required(scope.tree, facts, scope)
        return self._ids(column, about_real_rows(facts, column.leaf))


def _picks_rows(query: Node) -> bool:
    """Whether a row's place in the result depends on rows that have nothing in common with it."""
    return bool(query.get("sample")) or any(
        modifier["type"] not in ("ORDER_MODIFIER", "DISTINCT_MODIFIER")
        or modifier.get("distinct_on_targets")
        for modifier in query["modifiers"]
    )


def _repeated(select: Node, scope: Scope, leaf: Leaf | None) -> dict[Column, Column]:
    """The result's columns on which a filter may as well apply first, each with its origin."""
    if not leaf or leaf.columns is None or _picks_rows(select) or len(select["group_sets"]) > 1:
        return {}
    found = {Column(leaf, at): c for at, (_, c) in enumerate(outputs(select, scope) or ()) if c}
    rest = [value for key, value in select.items() if key not in ("cte_map", "from_table")]
    for node in walk(rest, into_queries=False):
        if node.get("class") == "WINDOW":
            partition = set(map(scope.column, node["partitions"]))
            found = {outer: inner for outer, inner in found.items() if inner in partition}
    return found


def _carried_in(
    facts: Sequence[Fact], leaf: Leaf | None, repeated: Mapping[Column, Column]
) -> list[Fact]:
    """The facts as they stand inside a subquery, less those about its other columns."""
    renamed = {outer: inner for outer, inner in repeated.items() if outer != inner}
    carried: list[Fact] = []
    for fact in facts:
        if all(c and (c.leaf is not leaf or c in repeated) for c in columns_in(fact)):
            if isinstance(fact, Holds):
                scope = fact.scope._replace(repeated={**fact.scope.repeated, **renamed})
                carried.append(Holds(fact.test, scope))
            else:
                carried.append(Equal._make(renamed.get(column, column) for column in fact))
    return carried


def _joins(tree: Tree) -> list[Join]:
    return [] if isinstance(tree, Leaf) else [tree, *_joins(tree.left), *_joins(tree.right)]


def _beside(leaf: Leaf, scope: Scope) -> Scope | None:
    """Where a FROM item looks first for the names that it lacks."""
    if scope.tree is leaf:
        return scope.outer
    lefts = (
        join.left for join in _joins(scope.tree) if join.right is leaf and join.kind != "OTHER"
    )
    return next((Scope(left, scope.ctes) for left in lefts), None)
