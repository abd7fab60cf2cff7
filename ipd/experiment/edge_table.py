"""Which cells of a table are the ends of edges."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ipd.errors import InputError
from ipd.experiment import table_file as tables
from ipd.experiment.table_file import Reading, Row

_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("ego", "alter")),
    *(("agent_a", "agent_b"), ("node_a", "node_b"), ("node1", "node2"), ("node_1", "node_2")),
    *(("fromnodeid", "tonodeid"), ("vertex_1", "vertex_2")),
)
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
# NetworkX writes an edge's attributes as a dict, and a grid's nodes as tuples, spaces and all.
_WEIGHT = re.compile(r"'weight': ?(?:np\.\w+\()?([^,)}]+)")
_TUPLES = re.compile(r"(\([^()]*\)) (\([^()]*\)) ?(.*)")
_SPACED = re.compile(r"[^\s,;|]+ [^\s,;|]+ (\{|\d+,\d+$)")
_BARE: dict[str | None, int] = {",": 1, " ": 2}
_ADD_HEADER = "Put the header source,target above the two columns of nodes."


class Edge(NamedTuple):
    where: str
    a: str
    b: str
    weight: str = ""


def named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    found = (pair for pair in _ENDS if pair[0] in header and pair[1] in header)
    return next(((header.index(a), header.index(b)) for a, b in found), None)


def under_header(
    header: Sequence[str], rows: Iterable[tuple[str, Sequence[str]]]
) -> Iterator[Edge]:
    """The ends are the columns that are named so, or else the only two, weights apart."""
    others = range(tables.row_number_columns(header) if len(header) > 2 else 0, len(header))
    ends = named_ends(header) or [place for place in others if header[place] not in ("weight", "")]
    for where, cells in rows:
        if len(ends) != 2:
            raise InputError(
                f"{where}: it is not clear which columns hold the ends of an edge. Call them "
                "source and target. A matrix has to be turned into a list of edges."
            )
        if any(cells[len(header) :]):
            raise InputError(f"{where} has more cells than the header. Write one edge a row.")
        named = dict(zip(header, cells, strict=False))
        if named.get("type", "").lower() == "directed":
            raise directed(where, "Set its type to Undirected")
        a, b = (cells[end] if end < len(cells) else "" for end in ends)
        yield Edge(where, a, b, named.get("weight", ""))


def directed(where: str, way_out: str) -> InputError:
    return InputError(f"{where} is directed, but agents meet each other both ways. {way_out}.")


def file_edges(origin: str, readings: Sequence[Reading]) -> Iterator[Edge]:
    heads = [(reading, head) for reading in readings if (head := reading.head())]
    headed = [(r, top) for r, head in heads if (top := _named_header(head))]
    if len(sheets := [r.origin for r, _ in headed or heads if r.is_sheet]) > 1:
        raise InputError(f"There may be edges in {sheets[0]} and in {sheets[1]}. Keep one.")
    if headed:
        return _unhidden(headed[0][0], _below(*headed[0]))
    # The comma may be a decimal one, in a weight.
    for reading, head in sorted(
        heads, key=lambda h: (not _is_spaced(*h), _BARE.get(h[0].separator, 0))
    ):
        first = next((row for row in head if not row.comment), None)
        if first and len(first.cells) > 1:
            numbered = not first.cells[0] and len(first.cells) > 2
            return _unhidden(reading, (_below if numbered else _guessed)(reading, first))
    raise InputError(
        f"{origin} does not start with an edge. Write two nodes a row, separated by a comma or "
        "a space, or give a GraphML file."
    )


def _unhidden(reading: Reading, edges: Iterable[Edge]) -> Iterator[Edge]:
    """Where nodes are hashtags, a row that starts with one has been taken for a comment."""
    checked = False
    for edge in edges:
        if not checked and "#" in (edge.a[:1], edge.b[:1]):
            checked = True
            if row := next((r for r in reading.rows() if r.comment), None):
                raise InputError(
                    f"{reading.where(row)} may be a comment, or an edge whose node starts with #. "
                    "Remove the comment, or put the node in quotes."
                )
        yield edge


def _named_header(head: Sequence[Row]) -> Row | None:
    """A comment is the header only if it is just above the edges, and as wide as they are."""
    for row in head:
        if not row.comment and named_ends(tables.headings(row)):
            return row
    first = next((place for place, row in enumerate(head) if not row.comment), 0)
    if not first or len(head[first - 1].cells) != len(head[first].cells):
        return None
    return head[first - 1] if named_ends(tables.headings(head[first - 1])) == (0, 1) else None


def _is_spaced(reading: Reading, head: Sequence[Row]) -> bool:
    line = next((" ".join(row.cells) for row in head if not row.comment), "")
    return reading.separator == " " and bool(_TUPLES.match(line) or _SPACED.match(line))


def _below(reading: Reading, top: Row) -> Iterator[Edge]:
    header, rows = tables.headings(top), reading.rows()
    for row in rows:
        if row.number == top.number:
            break
        if not row.comment and sum(map(bool, row.cells)) > 1:
            raise InputError(
                f"{reading.where(row)} looks like an edge, but stands above the header in row "
                f"{top.number}. Move it below, or start it with # to leave it out."
            )
    body = (r for r in rows if not r.comment and r.cells != top.cells)
    located = (
        (reading.where(row), row.cells) for row in tables.aligned(reading, top, body, bare=False)
    )
    return under_header(header, _on_one_line(located))


def _on_one_line(rows: Iterable[tuple[str, list[str]]]) -> Iterator[tuple[str, list[str]]]:
    for where, cells in rows:
        if "\n" in "".join(cells):
            raise InputError(
                f'{where}: a quote (") opens a cell that runs over several lines, which may be '
                "edges. Remove the quotes or the line breaks."
            )
        yield where, cells


def _guessed(reading: Reading, first: Row) -> Iterator[Edge]:
    """With no heading that we know, the first row is a header or an edge."""
    names = set(first.cells[:2])
    if re.fullmatch(r"[(\[][^)\]]*", first.cells[0]) and not _is_spaced(reading, [first]):
        raise InputError(f"{reading.where(first)} has its edge in brackets. Write the nodes alone.")
    numbers = sum(bool(_NUMBER.fullmatch(name)) for name in names)
    if numbers < len(names) and not _is_spaced(reading, [first]):
        recurs, numeric, more = False, True, False
        for row in reading.rows():
            if row.number > first.number and not row.comment:
                more, numeric = True, numeric and all(map(_NUMBER.fullmatch, row.cells[:2]))
                if recurs := not names.isdisjoint(row.cells[:2]):
                    break
        if more and not recurs:
            if (numeric and not numbers) or "weight" in tables.headings(first)[2:]:
                return _below(reading, first)
            raise InputError(
                f"{reading.where(first)} may be a header or an edge, since no other row has its "
                f"names. {_ADD_HEADER}"
            )
    return _bare(reading)


def _bare(reading: Reading) -> Iterator[Edge]:
    """Two nodes a row, and a weight in all rows or in none."""
    weighted, start, rows = None, None, 0
    numbered = True
    for row in reading.rows():
        if row.comment:
            continue
        where, cells = reading.where(row), row.cells
        if cells[0].startswith("(") and (pair := _TUPLES.fullmatch(" ".join(cells))):
            cells = list(pair.groups())
        a, b, *rest = *cells, ""
        extra = " ".join(filter(None, rest))
        if extra.startswith("{") and extra.endswith("}"):
            numbered, weight = False, _WEIGHT.search(extra)
            yield Edge(where, a, b, weight[1] if weight else "")
            continue
        weighted = bool(extra) if weighted is None else weighted
        if b and (weighted != bool(extra) or (extra and not _NUMBER.fullmatch(extra))):
            raise InputError(
                f"{where} is not like an edge: two nodes, and a weight in every row or in none. "
                f"Turn a matrix or an adjacency list into a list of edges. {_ADD_HEADER}"
            )
        start = (a == "1") if start is None else start
        numbered = numbered and a == str(start + rows) and extra.isdecimal()
        rows += 1
        yield Edge(where, a, b, extra)
    if numbered and rows > 1:
        raise InputError(
            f"{reading.origin}: its first column may number the rows, or hold nodes. {_ADD_HEADER}"
        )
