"""What the names in a query stand for. Where that is not certain, the answer is None."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from types import MappingProxyType
from typing import NamedTuple

from ipd.store.reading.selection import key_of
from ipd.store.reading.syntax import Node, is_plain, name_of, walk

# The columns of one of the store's tables, views or table macros. None for any other name.
ColumnsOf = Callable[[str], list[str] | None]
_UNNAMED = ""
# In a COLUMN_REF of our own making, the key under which its column stands.
KNOWN_COLUMN = "known_column"


@dataclass(eq=False)
class Cte:
    name: str
    query: Node
    aliases: list[str]
    # Those that its own query can see.
    visible: Mapping[str, Cte]
    recursive: bool


@dataclass(eq=False)
class Leaf:
    """One item of a FROM clause: one of the store's relations, a query, or something unknown."""

    ref: Node
    alias: str
    ctes: Mapping[str, Cte]
    columns: list[str] | None = None
    relation: str | None = None
    query: Node | None = None
    cte: Cte | None = None
    # The places of the columns that hold a realization's id, as a relation of the store gave it.
    keys: set[int] = field(default_factory=set)


class Column(NamedTuple):
    leaf: Leaf
    place: int

    @property
    def name(self) -> str:
        return (self.leaf.columns or [])[self.place]


class Join(NamedTuple):
    ref: Node
    left: Tree
    right: Tree
    # The columns that USING or NATURAL merges. None if they are not known.
    merged: list[str] | None

    @property
    def kind(self) -> str:
        """OTHER where a row's partner depends on the other rows, as in ASOF and POSITIONAL."""
        plain = self.ref["ref_type"] in ("REGULAR", "CROSS", "NATURAL") and is_plain(self.ref)
        known = self.ref["join_type"] in ("INNER", "LEFT", "RIGHT", "SEMI", "ANTI", "FULL")
        return str(self.ref["join_type"]) if plain and known else "OTHER"

    @property
    def shown(self) -> tuple[Tree, ...]:
        hides_right = self.ref["join_type"] in ("SEMI", "ANTI")
        return (self.left,) if hides_right else (self.left, self.right)


Tree = Leaf | Join
Output = tuple[str, Column | None]


class Doubt(Enum):
    MISSING = "no such column"
    MAYBE = "an item with unknown columns may have it"
    MURKY = "it may be merged from two columns"


def leaves(tree: Tree) -> list[Leaf]:
    return [tree] if isinstance(tree, Leaf) else leaves(tree.left) + leaves(tree.right)


def find(tree: Tree, name: str) -> Column | Doubt:
    if isinstance(tree, Leaf):
        if tree.columns is None:
            return Doubt.MAYBE
        if name in tree.columns:
            return Column(tree, tree.columns.index(name))
        # DuckDB makes up names for expressions and for repeated columns.
        made_up = _UNNAMED in tree.columns or len(set(tree.columns)) < len(tree.columns)
        return Doubt.MAYBE if made_up else Doubt.MISSING
    if tree.merged is None:
        return Doubt.MURKY
    if name in tree.merged:
        found = find(tree.right if tree.kind == "RIGHT" else tree.left, name)
        return found if isinstance(found, Column) and _merges_plainly(tree) else Doubt.MURKY
    sides = [find(side, name) for side in tree.shown]
    columns = [side for side in sides if isinstance(side, Column)]
    if Doubt.MURKY in sides or len(columns) > 1:
        return Doubt.MURKY
    # If an unknown item had the name as well, DuckDB would refuse the query as ambiguous.
    return columns[0] if columns else Doubt.MAYBE if Doubt.MAYBE in sides else Doubt.MISSING


def _merges_plainly(join: Join) -> bool:
    return join.kind not in ("FULL", "OTHER")


def _shown_leaves(tree: Tree) -> list[Leaf]:
    if isinstance(tree, Leaf):
        return [tree]
    return [leaf for side in tree.shown for leaf in _shown_leaves(side)]


class Scope(NamedTuple):
    tree: Tree
    ctes: Mapping[str, Cte]
    # The SELECT list's names, which come before those of an outer query.
    aliases: frozenset[str] = frozenset()
    outer: Scope | None = None
    # Columns of a subquery, each with the one inside it that it repeats.
    repeated: Mapping[Column, Column] = MappingProxyType({})

    def column(self, expression: Node) -> Column | None:
        """The column that an expression is, if it is no more than that."""
        found = expression.get(KNOWN_COLUMN) or self._named(expression)
        while found is not None and found in self.repeated:
            found = self.repeated[found]
        return found

    def _named(self, expression: Node) -> Column | None:
        names = [name.lower() for name in expression.get("column_names", ())]
        if expression.get("class") != "COLUMN_REF" or len(names) > 2:
            return None
        owners = [leaf for leaf in _shown_leaves(self.tree) if leaf.alias == names[0]]
        if len(names) == 2 and owners:
            found = find(owners[0], names[1]) if len(owners) == 1 else Doubt.MURKY
            return found if isinstance(found, Column) else None
        found = find(self.tree, names[0])
        if isinstance(found, Column):
            return found if len(names) == 1 else None
        hidden = owners or names[0] in self.aliases or found is not Doubt.MISSING
        return None if hidden or not self.outer else self.outer.column(expression)


class Binder:
    def __init__(self, columns_of: ColumnsOf) -> None:
        self._columns_of = columns_of
        self._ctes: dict[int, Mapping[str, Cte]] = {}
        self._outputs: dict[int, list[Output] | None] = {}

    def ctes(self, query: Node, visible: Mapping[str, Cte]) -> Mapping[str, Cte]:
        """The CTEs that a query's body can see. Each is one object, however often it is used."""
        if id(query) not in self._ctes:
            for entry in query["cte_map"]["map"]:
                name, body = entry["key"].lower(), entry["value"]["query"]["node"]
                aliases = [alias.lower() for alias in entry["value"]["aliases"]]
                cte = Cte(name, body, aliases, visible, body["type"] == "RECURSIVE_CTE_NODE")
                visible = {**visible, name: cte}
                if cte.recursive:
                    cte.visible = visible
            self._ctes[id(query)] = visible
        return self._ctes[id(query)]

    def scope(self, select: Node, visible: Mapping[str, Cte], outer: Scope | None = None) -> Scope:
        ctes = self.ctes(select, visible)
        aliases = frozenset(item["alias"].lower() for item in select["select_list"])
        return Scope(self._tree(select["from_table"], ctes), ctes, aliases, outer)

    def _tree(self, ref: Node, ctes: Mapping[str, Cte]) -> Tree:
        if ref["type"] != "JOIN":
            return self.leaf(ref, ctes)
        left, right = self._tree(ref["left"], ctes), self._tree(ref["right"], ctes)
        merged: list[str] | None = [name.lower() for name in ref["using_columns"]]
        if ref["ref_type"] == "NATURAL":
            ours, theirs = _star(left), _star(right)
            names = {name for name, _ in ours or ()}, {name for name, _ in theirs or ()}
            # DuckDB has names of its own for expressions, which may match as well.
            unsure = ours is None or theirs is None or _UNNAMED in names[0] | names[1]
            merged = None if unsure else sorted(names[0] & names[1])
        return Join(ref, left, right, merged)

    def leaf(self, ref: Node, ctes: Mapping[str, Cte]) -> Leaf:
        name = name_of(ref) or ""
        leaf = Leaf(ref, (ref["alias"] or name).lower(), ctes)
        renamed = [alias.lower() for alias in ref.get("column_name_alias", ())]
        if ref["type"] == "SUBQUERY":
            leaf.query = ref["subquery"]["node"]
            self._take_outputs(leaf, leaf.query, ctes)
        elif ref["type"] == "EXPRESSION_LIST":
            leaf.columns = [f"col{place}" for place in range(len(ref["values"][0]))]
        elif ref["type"] == "BASE_TABLE" and name in ctes and not ref["schema_name"]:
            leaf.cte = ctes[name]
            if not leaf.cte.recursive:
                leaf.query = leaf.cte.query
                self._take_outputs(leaf, leaf.query, leaf.cte.visible)
                renamed += leaf.cte.aliases[len(renamed) :]
        elif is_series(ref):
            # Without names for its columns, an alias may name the one column too.
            leaf.columns = [name] if renamed or not ref["alias"] else None
        elif name and is_plain(ref) and (columns := self._columns_of(name)):
            leaf.relation, leaf.columns = name, columns
            leaf.keys = {at for at, column in enumerate(columns) if column == key_of(name)}
        if leaf.columns is not None and len(renamed) > len(leaf.columns):
            leaf.columns = None
        elif leaf.columns is not None:
            leaf.columns = renamed + leaf.columns[len(renamed) :]
        return leaf

    def _take_outputs(self, leaf: Leaf, query: Node, ctes: Mapping[str, Cte]) -> None:
        if id(query) not in self._outputs:
            self._outputs[id(query)] = self._first_outputs(query, ctes)
        if (found := self._outputs[id(query)]) is not None:
            leaf.columns = [name for name, _ in found]
            leaf.keys = {at for at, (_, c) in enumerate(found) if c and c.place in c.leaf.keys}

    def _first_outputs(self, query: Node, ctes: Mapping[str, Cte]) -> list[Output] | None:
        if query["type"] == "SELECT_NODE":
            return outputs(query, self.scope(query, ctes))
        if query["type"] != "SET_OPERATION_NODE" or query["setop_type"] == "UNION_BY_NAME":
            return None
        sides = [self._first_outputs(side, self.ctes(query, ctes)) for side in operands(query)]
        known = [side for side in sides if side is not None]
        if len(known) < len(sides) or len(set(map(len, known))) > 1:
            return None
        # A column is an id only if it is one on every side.
        return [
            (row[0][0], row[0][1] if all(c and c.place in c.leaf.keys for _, c in row) else None)
            for row in zip(*known, strict=True)
        ]


def is_series(ref: Node) -> bool:
    """Whether it is `range(1, 9)`, `unnest([1, 5])` or the like, with one column of numbers."""
    if ref["type"] != "TABLE_FUNCTION" or ref.get("with_ordinality") == "WITH_ORDINALITY":
        return False
    arguments = [node for node in walk(ref["function"]["children"]) if "class" in node]
    constant = all(
        node["class"] in ("CONSTANT", "PARAMETER") or node.get("function_name") == "list_value"
        for node in arguments
    )
    return name_of(ref) in ("range", "generate_series", "unnest") and constant and is_plain(ref)


def operands(query: Node) -> list[Node]:
    """The sides of a UNION, an INTERSECT or an EXCEPT."""
    return query.get("children") or [query["left"], query["right"]]


def outputs(select: Node, scope: Scope) -> list[Output] | None:
    """A SELECT's columns, each with the column of its FROM clause that it repeats, if any."""
    found: list[Output] = []
    for item in select["select_list"]:
        if item["class"] == "STAR":
            if (expanded := _expanded(item, scope.tree)) is None:
                return None
            found += expanded
        elif any(map(_spreads, walk(item, into_queries=False))):
            return None
        else:
            name = item["alias"] or item.get("column_names", [_UNNAMED])[-1]
            found.append((name.lower(), scope._replace(outer=None).column(item)))
    return found


def _spreads(node: Node) -> bool:
    """Whether it may become several columns."""
    return node.get("class") == "STAR" or node.get("function_name") in ("unnest", "unlist")


def _expanded(star: Node, tree: Tree) -> list[Output] | None:
    fancy = ("columns", "expr", "replace_list", "rename_list", "qualified_exclude_list")
    if any(star.get(key) for key in fancy):
        return None
    if owner := star["relation_name"].lower():
        owners = [leaf for leaf in _shown_leaves(tree) if leaf.alias == owner]
        if len(owners) != 1:
            return None
        tree = owners[0]
    excluded, found = {name.lower() for name in star["exclude_list"]}, _star(tree)
    return found and [output for output in found if output[0] not in excluded]


def _star(tree: Tree) -> list[Output] | None:
    if isinstance(tree, Leaf):
        # DuckDB renames a repeated column, by a rule that is its own affair.
        named = [name for name in tree.columns or () if name != _UNNAMED]
        if tree.columns is None or len(set(named)) < len(named):
            return None
        return [(name, Column(tree, place)) for place, name in enumerate(tree.columns)]
    left, right = _star(tree.left), _star(tree.right) if tree.shown[1:] else []
    if left is None or right is None or tree.merged is None:
        return None
    if any([name for name, _ in side].count(n) > 1 for n in tree.merged for side in (left, right)):
        return None
    for place, (name, _) in enumerate(left):
        if name in tree.merged:
            found = find(tree, name)
            left[place] = (name, found if isinstance(found, Column) else None)
    return left + [output for output in right if output[0] not in tree.merged]
