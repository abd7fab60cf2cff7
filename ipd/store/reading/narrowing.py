"""Works out which rows of each table and view a query can need.

It goes by the filters, key joins and `IN` of the SELECT that names one. A name that is met in any
other way needs all its rows.
"""

from collections.abc import Sequence
from functools import reduce

from ipd.store.reading.joins import Column, Condition, Joins
from ipd.store.reading.lookup import Lookup
from ipd.store.reading.selection import EVERY, Numbers, Selection, both, either, key_of
from ipd.store.reading.syntax import Expression, Item, Statement

_FLIPPED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


def narrowed(statement: Statement, lookup: Lookup) -> dict[str, Selection]:
    """By the name of each table and table function that the query mentions."""
    found = dict.fromkeys(statement.tables, Selection())
    for select in statement.selects if lookup.is_worthwhile() else ():
        for item, conditions in Joins(lookup.columns_of).conditions(select):
            if item.name and lookup.is_key(Column(item, key_of(item.name))):
                found[id(item.node)] = _selection(item, conditions, lookup)
    selections: dict[str, Selection] = {}
    for mention, name in statement.tables.items():
        selections[name] = selections.get(name, found[mention]).joined(found[mention])
    return selections


def _selection(item: Item, conditions: list[Condition], lookup: Lookup) -> Selection:
    def allowed(columns: set[Column]) -> Numbers:
        return reduce(both, [EVERY, *(_allowed(c.test, c, columns) for c in conditions)])

    # The ids that must equal this one. A column of another type may compare otherwise.
    keys = {Column(item, key_of(item.name or ""))}
    pairs = [c.equated for c in conditions if all(map(lookup.is_key, c.equated))]
    while linked := [pair for pair in pairs if len(pair & keys) == 1]:
        keys.update(*linked)
    ids, rounds = allowed(keys), allowed({Column(item, "round")})
    if item.name == "perceptions_at" and len(item.arguments) == 2:
        ids = both(ids, _compared("=", item.arguments[0]))
        rounds = _compared("<=", item.arguments[1])
    return Selection(
        lookup.ids(item, keys, conditions, ids),
        rounds,
        allowed({Column(item, "agent")}),
        allowed({Column(item, "opponent")}),
    )


def _allowed(test: Expression, within: Condition, columns: set[Column]) -> Numbers:
    """The whole numbers that a test leaves to some equal columns, going by constants alone."""
    kind, operands = test.kind, test.operands
    if kind in ("and", "or"):
        each = (_allowed(operand, within, columns) for operand in operands)
        return reduce(both if kind == "and" else either, each)
    if kind in _FLIPPED and within.column(operands[1]) in columns:
        return _compared(_FLIPPED[kind], operands[0])
    if not operands or within.column(operands[0]) not in columns:
        return EVERY
    if kind == "between":
        return both(_compared(">=", operands[1]), _compared("<=", operands[2]))
    if kind == "in":
        return _listed(operands[1].value if operands[1].kind == "value" else None)
    return _compared(kind, operands[1]) if kind in _FLIPPED else EVERY


def _listed(values: Sequence[object] | None) -> Numbers:
    numbers = [v for v in values if type(v) is int] if isinstance(values, list) else []
    return both(frozenset(numbers), EVERY) if numbers == values else EVERY


def _compared(operator: str, operand: Expression) -> Numbers:
    if type(value := operand.value) is not int:
        return EVERY
    low = {"=": value, ">=": value, ">": value + 1}.get(operator, EVERY.start)
    high = {"=": value + 1, "<=": value + 1, "<": value}.get(operator, EVERY.stop)
    return both(range(low, high), EVERY)
