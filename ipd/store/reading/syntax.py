"""A query's syntax tree, as DuckDB's own parser gives it, and the places of its parts."""

import json
import re
from collections.abc import Iterator
from typing import Any

import duckdb

from ipd.store.reading.connections import literal

Node = dict[str, Any]
# Of bytes, since that is what the parser counts.
Span = tuple[int, int]

_NOWHERE = 2**63
_OPENS_A_QUERY = re.compile(rb"(?i)\(|(select|from|with|values)\b")


def parse(connection: duckdb.DuckDBPyConnection, sql: str) -> Node | None:
    """The tree of one SELECT. None for anything else, such as EXPLAIN or an open-ended PIVOT."""
    ((text,),) = connection.execute(f"SELECT json_serialize_sql({literal(sql)})").fetchall()
    try:
        statements = json.loads(text).get("statements", ())
    except RecursionError:
        return None
    return statements[0]["node"] if len(statements) == 1 else None


def written(connection: duckdb.DuckDBPyConnection, expression: Node) -> str | None:
    """An expression as SQL. None unless that text parses to the same tree again."""
    query = parse(connection, "SELECT 1")
    assert query is not None
    query["select_list"] = [expression]
    tree = json.dumps({"error": False, "statements": [{"node": query}]})
    ((sql,),) = connection.execute(f"SELECT json_deserialize_sql({literal(tree)})").fetchall()
    return str(sql).removeprefix("SELECT ") if same(parse(connection, sql), query) else None


def same(one: Any, other: Any) -> bool:
    """Whether two trees are equal but for their places in a text."""
    if isinstance(one, dict) and isinstance(other, dict):
        keys = (one.keys() | other.keys()) - {"query_location", "named_param_map"}
        return all(same(one.get(key), other.get(key)) for key in keys)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(same, one, other))
    return bool(one == other)


def children(tree: Any) -> Iterator[Node]:
    for item in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(item, dict):
            yield item
        elif isinstance(item, list):
            yield from children(item)


def walk(tree: Any, *, into_queries: bool = True) -> Iterator[Node]:
    """Every node. Without `into_queries`, a subquery is given but not entered."""
    waiting: list[Node] = [tree] if isinstance(tree, dict) else list(children(tree))
    while waiting:
        yield (node := waiting.pop())
        if into_queries or not is_query(node):
            waiting += children(node)


def is_query(node: Node) -> bool:
    return "cte_map" in node


def subqueries(tree: Any) -> list[Node]:
    """The outermost queries in a part of a tree."""
    return [node for node in walk(tree, into_queries=False) if is_query(node)]


def name_of(node: Node) -> str | None:
    """The table or the table function that a part of a FROM clause names."""
    if node.get("type") == "BASE_TABLE":
        return str(node["table_name"]).lower()
    if node.get("type") == "TABLE_FUNCTION":
        return str(node["function"].get("function_name")).lower()
    return None


def is_plain(ref: Node) -> bool:
    """Whether a table or a table function is named with no schema, and read whole."""
    named = ref.get("function", ref)
    extras = ("schema_name", "catalog_name", "schema", "catalog", "at_clause")
    return not ref.get("sample") and not any(named.get(key) for key in extras)


def reads_unnamed_columns(tree: Any) -> bool:
    """Whether a query may read a column that it does not name: by `*`, by place, or in a row."""
    nodes = list(walk(tree))
    items = {str(n["alias"] or name_of(n)).lower() for n in nodes if name_of(n)}
    return any(
        node.get("class") in ("STAR", "POSITIONAL_REFERENCE")
        or node.get("column_name_alias")
        or node.get("ref_type") == "NATURAL"
        or node.get("type") == "PIVOT"
        or not items.isdisjoint(name.lower() for name in node.get("column_names", ())[-1:])
        or (node.get("class") == "FUNCTION" and node["schema"].lower() in items)
        for node in nodes
    )


def bracketed_queries(text: bytes) -> list[Span]:
    """What stands between each pair of brackets that may hold a query, innermost first."""
    starts = [start for start, _ in duckdb.tokenize(text.decode())]
    spans, opened = [], []
    for start, following in zip(starts, [*starts[1:], len(text)], strict=True):
        if text[start : start + 1] == b"(":
            opened.append((start + 1, _OPENS_A_QUERY.match(text, following)))
        elif text[start : start + 1] == b")" and opened:
            first, fits = opened.pop()
            spans += [(first, start)] if fits else []
    return spans


def readable_parts(connection: duckdb.DuckDBPyConnection, sql: str) -> tuple[list[Node], str]:
    """The statement's tree or, failing that, those of its subqueries; and the text left over."""
    if whole := parse(connection, sql):
        return [whole], ""
    text, trees = sql.encode(), dict[Span, Node]()
    for first, end in sorted(bracketed_queries(text)):
        is_inside = any(first < other_end for _, other_end in trees)
        if not is_inside and (tree := parse(connection, text[first:end].decode())):
            trees[first, end] = tree
    # `span_of` goes by places in the whole text.
    for (first, _), tree in trees.items():
        for node in walk(tree):
            if node.get("query_location", _NOWHERE) < _NOWHERE:
                node["query_location"] += first
    return list(trees.values()), edited(text, dict.fromkeys(trees, ""))


def span_of(connection: duckdb.DuckDBPyConnection, text: bytes, query: Node) -> Span | None:
    """Where a subquery stands in the text that it was parsed from."""
    places = [at for node in walk(query) if 0 < (at := node.get("query_location", 0)) < _NOWHERE]
    for first, end in bracketed_queries(text) if places else ():
        encloses = first <= min(places) and max(places) < end
        if encloses and same(parse(connection, text[first:end].decode()), query):
            return first, end
    return None


def edited(text: bytes, edits: dict[Span, str], within: Span | None = None) -> str:
    """The text, or a part of it, with spans replaced. Of two that nest, the outer one counts."""
    done, last = within or (0, len(text))
    pieces = []
    for first, end in sorted(edits, key=lambda span: (span[0], -span[1])):
        if done <= first and end <= last:
            pieces += [text[done:first].decode(), edits[first, end]]
            done = end
    return "".join([*pieces, text[done:last].decode()])
