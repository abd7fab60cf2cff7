"""What must hold for a row of a FROM item to bear on a query's result.

A row for which the facts cannot hold may be left out. Leaving a fact out is always safe.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

from ipd.store.reading.scopes import Binder, Column, Join, Leaf, Scope, Tree, find, leaves
from ipd.store.reading.selection import EVERY, NONE, Numbers, both, either
from ipd.store.reading.syntax import Node, walk

_FLIPPED = {
    "COMPARE_EQUAL": "COMPARE_EQUAL",
    "COMPARE_NOTEQUAL": "COMPARE_NOTEQUAL",
    "COMPARE_LESSTHAN": "COMPARE_GREATERTHAN",
    "COMPARE_GREATERTHAN": "COMPARE_LESSTHAN",
    "COMPARE_LESSTHANOREQUALTO": "COMPARE_GREATERTHANOREQUALTO",
    "COMPARE_GREATERTHANOREQUALTO": "COMPARE_LESSTHANOREQUALTO",
}
_ARITHMETIC = ("+", "-", "*", "/", "//", "%", "abs", "round")


class Holds(NamedTuple):
    """A condition is true."""

    test: Node
    scope: Scope


class Equal(NamedTuple):
    one: Column
    other: Column


Fact = Holds | Equal


def columns_in(fact: Fact) -> list[Column | None]:
    """None stands for a name that could not be told. Those within subqueries are not listed."""
    if isinstance(fact, Holds):
        nodes = walk(fact.test, into_queries=False)
        return [fact.scope.column(node) for node in nodes if node.get("class") == "COLUMN_REF"]
    return list(fact)


def conjuncts(test: Node | None, scope: Scope) -> list[Fact]:
    if not test:
        return []
    if test["type"] == "CONJUNCTION_AND":
        return [fact for child in test["children"] for fact in conjuncts(child, scope)]
    if test["type"] == "COMPARE_EQUAL":
        one, other = scope.column(test["left"]), scope.column(test["right"])
        if one and other:
            return [Equal(one, other)]
    return [Holds(test, scope)]


def placed(tree: Tree, above: Sequence[Fact], scope: Scope) -> Iterator[tuple[Leaf, list[Fact]]]:
    """Each item of a FROM clause with its facts, given those that the clause's rows must meet."""
    if isinstance(tree, Leaf):
        yield tree, list(above)
        return
    kind, on = _kind(tree, above), _condition(tree, scope)
    for side, partner, padded in _sides(tree, kind):
        facts: list[Fact] = []
        if kind in ("INNER", "SEMI"):
            facts = [*above, *on, *required(partner, [*above, *on], scope)]
        elif kind in ("LEFT", "RIGHT", "ANTI") and padded:
            # Without its partner a row is padded with NULLs, which a fact about this side may pass.
            others = _not_about(side, above)
            facts = [*others, *on, *required(partner, [*others, *on], scope)]
        elif kind in ("LEFT", "RIGHT", "ANTI"):
            facts = _not_about(partner, above)
        yield from placed(side, facts, scope)


def required(tree: Tree, above: Sequence[Fact], scope: Scope) -> list[Fact]:
    """What holds for each of the clause's rows that meets `above`."""
    if isinstance(tree, Leaf):
        return []
    kind = _kind(tree, above)
    on = _condition(tree, scope) if kind in ("INNER", "SEMI") else []
    kept = [side for side, _, padded in _sides(tree, kind) if not padded]
    return [*on, *(fact for side in kept for fact in required(side, [*above, *on], scope))]


def about_real_rows(facts: Sequence[Fact], own: Leaf) -> list[Fact]:
    """Less the facts about an item that may be a padding of NULLs, which is none of its rows."""
    real = {own} | {column.leaf for fact in facts for column in _not_null(fact)}
    return [fact for fact in facts if all(c and c.leaf in real for c in columns_in(fact))]


def with_exists(facts: Sequence[Fact], binder: Binder) -> list[Fact]:
    """The facts, and those of the row that each `EXISTS (SELECT 1 FROM ...)` among them finds."""
    found = list(facts)
    for fact in found:
        if isinstance(fact, Holds) and fact.test.get("subquery_type") == "EXISTS":
            query = fact.test["subquery"]["node"]
            items = {item["class"] for item in query.get("select_list", ())}
            grouped = any(
                query.get(key) for key in ("group_sets", "having", "qualify", "modifiers")
            )
            if items and items <= {"STAR", "CONSTANT", "COLUMN_REF"} and not grouped:
                scope = binder.scope(query, fact.scope.ctes, fact.scope)
                where = conjuncts(query["where_clause"], scope)
                plain = query["aggregate_handling"] == "STANDARD_HANDLING"
                if plain and not any(item.get("replace_list") for item in query["select_list"]):
                    found += [*where, *required(scope.tree, where, scope)]
    return found


def _sides(join: Join, kind: str) -> list[tuple[Tree, Tree, bool]]:
    """Each side, its partner, and whether the result may lack a row of that side."""
    return [
        (join.left, join.right, kind not in ("INNER", "SEMI", "LEFT", "ANTI")),
        (join.right, join.left, kind not in ("INNER", "SEMI", "RIGHT")),
    ]


def _kind(join: Join, above: Sequence[Fact]) -> str:
    """An outer join is an inner one if its padded rows are all thrown away."""
    if join.kind not in ("LEFT", "RIGHT", "FULL"):
        return join.kind
    real = {column.leaf for fact in above for column in _not_null(fact)}
    keeps_left = join.kind != "RIGHT" and not real.intersection(leaves(join.right))
    keeps_right = join.kind != "LEFT" and not real.intersection(leaves(join.left))
    return ("INNER", "LEFT", "RIGHT", "FULL")[keeps_left + 2 * keeps_right]


def _condition(join: Join, scope: Scope) -> list[Fact]:
    # An ON clause sees both sides, also of a SEMI or an ANTI join.
    inner = join._replace(ref=join.ref | {"join_type": "INNER"})
    facts = conjuncts(join.ref.get("condition"), Scope(inner, scope.ctes))
    for name in join.merged or ():
        one, other = find(join.left, name), find(join.right, name)
        if isinstance(one, Column) and isinstance(other, Column):
            facts.append(Equal(one, other))
    return facts


def _not_about(tree: Tree, facts: Sequence[Fact]) -> list[Fact]:
    inside = set(leaves(tree))
    return [
        fact
        for fact in facts
        if all(column and column.leaf not in inside for column in columns_in(fact))
    ]


def _not_null(fact: Fact) -> list[Column]:
    if not isinstance(fact, Holds):
        return [column for column in columns_in(fact) if column]
    return list(_strict_in(fact.test, fact.scope))


def _strict_in(test: Node, scope: Scope) -> set[Column]:
    """Columns that are not NULL where the test is true."""
    kind, operands = test["type"], []
    if kind in ("CONJUNCTION_AND", "CONJUNCTION_OR"):
        sets = [_strict_in(child, scope) for child in test["children"]]
        return set.union(*sets) if kind == "CONJUNCTION_AND" else set.intersection(*sets)
    if kind in _FLIPPED:
        operands = [test["left"], test["right"]]
    elif kind == "COMPARE_BETWEEN":
        operands = [test["input"]]
    elif kind in ("COMPARE_IN", "COMPARE_NOT_IN", "OPERATOR_IS_NOT_NULL"):
        operands = test["children"][:1]
    elif test.get("function_name") in ("contains", "list_contains", "starts_with", "~~"):
        operands = [*test["children"]]
    elif test.get("subquery_type") == "ANY" and test["comparison_type"] in _FLIPPED:
        operands = [test["child"]]
    for operand in operands:
        operands += operand["children"] if operand.get("function_name") in _ARITHMETIC else []
    return {column for operand in operands if (column := scope.column(operand))}


def is_key(column: Column | None) -> bool:
    return column is not None and column.place in column.leaf.keys


def equal_to(column: Column, facts: Sequence[Fact]) -> set[Column]:
    """The column, and the ids that must have its value. Other types may compare otherwise."""
    equal = (fact for fact in facts if isinstance(fact, Equal))
    found, pairs = {column}, [set(fact) for fact in equal if all(map(is_key, fact))]
    while joined := [pair for pair in pairs if len(pair & found) == 1 and pair - found]:
        found.update(*joined)
    return found


def allowed(fact: Fact, alike: set[Column], params: Mapping[str, Any]) -> Numbers:
    """The whole numbers that a fact leaves to some equal columns, going by constants alone."""
    return _allowed(fact.test, fact.scope, alike, params) if isinstance(fact, Holds) else EVERY


def _allowed(test: Node, scope: Scope, alike: set[Column], params: Mapping[str, Any]) -> Numbers:
    kind, parts = test["type"], test.get("children", ())
    if kind in ("CONJUNCTION_AND", "CONJUNCTION_OR"):
        each = [_allowed(part, scope, alike, params) for part in parts]
        return reduce(both if kind == "CONJUNCTION_AND" else either, each)
    if kind in _FLIPPED and scope.column(test["left"]) in alike:
        return _compared(kind, constant(test["right"], params))
    if kind in _FLIPPED and scope.column(test["right"]) in alike:
        return _compared(_FLIPPED[kind], constant(test["left"], params))
    if kind == "COMPARE_BETWEEN" and scope.column(test["input"]) in alike:
        return both(
            _compared("COMPARE_GREATERTHANOREQUALTO", constant(test["lower"], params)),
            _compared("COMPARE_LESSTHANOREQUALTO", constant(test["upper"], params)),
        )
    if kind == "COMPARE_IN" and scope.column(parts[0]) in alike:
        return listed([constant(part, params) for part in parts[1:]])
    if (
        test.get("function_name") in ("contains", "list_contains")
        and scope.column(parts[-1]) in alike
    ):
        return listed(constant(parts[0], params))
    return EVERY


def constant(expression: Node, params: Mapping[str, Any]) -> Any:
    """The value of a parameter, a whole number, a text or a list. None for anything else."""
    if expression["class"] == "PARAMETER":
        return params.get(expression["identifier"].lower())
    if expression.get("function_name") == "list_value":
        return [constant(child, params) for child in expression["children"]]
    if expression["class"] == "CONSTANT":
        plain = expression["value"]["type"]["id"] in ("INTEGER", "BIGINT", "VARCHAR")
        return expression["value"].get("value") if plain else None
    return None


def listed(values: Any) -> Numbers:
    known = isinstance(values, list) and all(type(value) is int for value in values)
    return both(frozenset(values), EVERY) if known else EVERY


def _compared(kind: str, value: Any) -> Numbers:
    if type(value) is not int or kind == "COMPARE_NOTEQUAL":
        return EVERY
    low = {"COMPARE_GREATERTHAN": value + 1}.get(kind, EVERY.start if "LESS" in kind else value)
    high = {"COMPARE_LESSTHAN": value}.get(kind, EVERY.stop if "GREATER" in kind else value + 1)
    return both(range(low, high), EVERY) or NONE
