"""Graphs from edge lists, GraphML, NetworkX, data frames and lists of pairs."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from ipd.errors import InputError, IpdWarning
from ipd.experiment import table_file as tables
from ipd.experiment.edge_table import Edge, directed, file_edges, under_header
from ipd.experiment.graphml import GraphML
from ipd.experiment.table_file import cell_text
from ipd.experiment.textfile import read_bytes
from ipd.model import limits
from ipd.model.networks import SHAPES, Graph, graph_of
from ipd.model.paths import user_path

_XML = re.compile(rb"[\s\xef\xbb\xbf\xff\xfe]*<(\?xml|graphml|gexf|!--|!DOCTYPE)")
_MISSING = re.compile(r"(?i)#?n/?a|<na>|nan|null|-?inf|#\S+[!?]")
_OTHER_FORMATS = (".gml", ".net", ".paj", ".dot", ".gv", ".json", ".adjlist", ".mtx")


def read_graph(what: str, source: Any) -> Graph:
    """`what` names the setting in messages. Nodes are known by their names as text."""
    if isinstance(source, str | os.PathLike):
        return _from_file(what, source)
    if hasattr(source, "is_directed") and hasattr(source, "adj"):
        return _from_networkx(what, source)
    if frame := tables.frame_rows(source, limits.EDGES):
        rows = ((f"{what}, row {n}", list(map(cell_text, r))) for n, r in enumerate(frame[1], 1))
        return _checked(what, under_header(list(map(tables.column_name, frame[0])), rows))
    if isinstance(source, Iterable) and not isinstance(source, bytes | dict):
        return _checked(what, _pairs(what, source))
    raise InputError(
        f"{what} must be {SHAPES}, a file, a NetworkX graph, a data frame or a list of pairs, "
        f"not {type(source).__name__}."
    )


def _from_file(what: str, source: str | os.PathLike[str]) -> Graph:
    path = user_path(source)
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{what} cannot read {path}. Save it as a list of edges, or as GraphML.")
    data = read_bytes(path, limits.GRAPH_FILE_BYTES)
    if _XML.match(data[:1_000].replace(b"\0", b"")):
        file = GraphML(data, str(path))
        return _checked(str(path), file.edges(), file.nodes)
    readings = tables.readings(data, str(path), limits.GRAPH_FILE_BYTES)
    return _checked(str(path), file_edges(str(path), readings))


def _from_networkx(what: str, graph: Any) -> Graph:
    if graph.is_directed():
        raise directed(what, "Pass graph.to_undirected()")
    names: dict[object, str] = {}
    for node in islice(graph.nodes, limits.NETWORK_AGENTS + 1):
        names[node] = tables.node_name(f"{what}: a node's name", cell_text(node))
        if " at 0x" in names[node] or isinstance(node, frozenset):
            raise InputError(
                f"{what} has nodes whose names differ from run to run. "
                "Pass networkx.convert_node_labels_to_integers(graph)."
            )
    _check_size(what, len(names), 0)
    if len(set(names.values())) < len(names):
        raise InputError(f"{what} has two nodes with one name as text, such as 1 and '1'.")
    edges = (Edge(what, names[a], names[b], cell_text(w)) for a, b, w in graph.edges(data="weight"))
    return _checked(what, edges, names.values())


def _pairs(what: str, source: Iterable[Any]) -> Iterator[Edge]:
    for index, pair in enumerate(source, 1):
        where = f"{what}, edge {index}"
        is_row = isinstance(pair, Iterable) and not isinstance(pair, str | bytes)
        if isinstance(pair, Mapping):
            header = [tables.column_name(str(key)) for key in pair]
            yield from under_header(header, [(where, list(map(cell_text, pair.values())))])
            continue
        if not is_row or len(cells := list(islice(pair, 4))) not in (2, 3):
            raise InputError(f"{where} must be a pair of nodes, as in (0, 1).")
        if cells[2:] and isinstance(cells[2], Mapping):
            cells[2] = cells[2].get("weight")
        yield Edge(where, *map(cell_text, cells))


def _checked(origin: str, edges: Iterable[Edge], declared: Iterable[str] = ()) -> Graph:
    names: dict[str, str] = {}
    pairs: set[tuple[str, str]] = set()
    weights: set[object] = set()
    for where, a, b, weight in edges:
        a, b = names.get(a) or _new(where, a, names), names.get(b) or _new(where, b, names)
        if a == b:
            raise InputError(
                f"{where} joins the node {a} to itself, but no agent meets itself. Remove the loop."
            )
        if (a, b) in pairs or (b, a) in pairs:
            raise InputError(
                f"{where} has the edge between {a} and {b} again. "
                "Edges have no direction, so list each pair once."
            )
        pairs.add((a, b))
        if weight and weight not in weights:
            _add_weight(f"{where}: the edge between {a} and {b}", weight, weights)
        _check_size(where, len(names), len(pairs))
    if not pairs:
        raise InputError(f"{origin} has no edges.")
    nodes = set(names.values())
    _check_strays(origin, nodes)
    if lonely := [node for node in declared if node not in names]:
        raise InputError(
            f"{origin} has nodes with no edge ({len(lonely):,}, such as {lonely[0][:60]!r}), whose "
            "agents would never meet anyone. Join them or remove them."
        )
    if len({weight for weight in weights if isinstance(weight, float)}) > 1:
        note = f"{origin} has weights, which are ignored: every edge is drawn equally often."
        warnings.warn(note, IpdWarning, stacklevel=2)
    return graph_of(nodes, pairs)


def _new(where: str, name: str, names: dict[str, str]) -> str:
    if not name:
        raise InputError(
            f"{where} lacks a node. An edge needs two, and an agent with no edge would never meet "
            "anyone."
        )
    names[name] = tables.node_name(f"{where}: a node's name", name)
    return names[name]


def _check_strays(origin: str, nodes: set[str]) -> None:
    """Among numbered nodes, a word is more likely an empty cell or a total than a node."""
    words = sorted(node for node in nodes if not node.isdecimal())
    if missing := [word for word in words if _MISSING.fullmatch(word)]:
        if len(missing) == len(words):
            raise InputError(
                f"{origin} has {missing[0]} in place of a node. Mend or remove its edges."
            )
    elif not 0 < len(words) <= min(2, len(nodes) // 4):
        return
    note = f"{origin} has a node called {(missing or words)[0]!r}. Check that it is meant as one."
    warnings.warn(note, IpdWarning, stacklevel=2)


def _add_weight(edge: str, weight: str, seen: set[object]) -> None:
    with suppress(ValueError):
        if not (value := float(weight.replace(",", "."))):
            raise InputError(f"{edge} has the weight 0. Weights are ignored, so remove the edge.")
        if len(seen) < 100:
            seen.update((weight, value))


def _check_size(where: str, nodes: int, edges: int) -> None:
    if nodes > limits.NETWORK_AGENTS or edges > limits.EDGES:
        raise InputError(
            f"{where}: the network passes the limit of {limits.NETWORK_AGENTS:,} nodes and "
            f"{limits.EDGES:,} edges."
        )
