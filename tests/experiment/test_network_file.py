import random
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import ipd
from ipd.experiment.network_file import read_graph
from ipd.model import limits

pytestmark = pytest.mark.filterwarnings("ignore:.*has weights")
PAIRS = [(0, 1), (1, 2), (2, 10), (10, 0), (0, 2)]
GRAPHS = {
    "numbers": nx.Graph(PAIRS),
    "weighted": nx.karate_club_graph(),
    "names": nx.florentine_families_graph(),
    "grid": nx.grid_2d_graph(2, 3),
}


def frame(graph):
    return nx.to_pandas_edgelist(nx.relabel_nodes(graph, str))


WRITERS = {
    "edgelist": nx.write_edgelist,
    "no data": lambda g, file: nx.write_edgelist(g, file, data=False),
    "tabs": lambda g, file: nx.write_edgelist(g, file, delimiter="\t"),
    "weighted": nx.write_weighted_edgelist,
    "graphml": nx.write_graphml,
    "pandas": lambda g, file: frame(g).to_csv(file),
    "no header": lambda g, file: frame(g).to_csv(file, header=False, index=False, sep=";"),
    "xlsx": lambda g, file: frame(g).to_excel(file),
}


def edges(graph):
    return {frozenset((graph.nodes[a], graph.nodes[b])) for a, b in graph.edges}


def read(text):
    Path("g.txt").write_text(text)
    return read_graph("network", "g.txt")


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("name", GRAPHS)
def test_a_saved_graph_is_the_graph(name, writer):
    graph, file = GRAPHS[name], Path("g.xlsx" if writer == "xlsx" else "g")
    WRITERS[writer](graph, file)
    found = read_graph("network", file)
    assert edges(found) == {frozenset(map(str, edge)) for edge in graph.edges}
    assert found == read_graph("network", graph)


@pytest.mark.parametrize(
    "text",
    [
        "# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t10\n10\t0\n0\t2",
        "# edges from to\n0 1 .5\n1 2 .5\n2 10 .5\n10 0 .5\n0 2 .5",
        "My network\n\nweight,To,From\n1,0,1\n1,1,2\n1,2,10\n1,10,0\n1,0,2",
        "i,j\n0,1\n1,2\n\n2,10.0\n10,0\n0,2",
        '"V1" "V2"\n"1" 0 1\n"2" 1 2\n"3" 2 10\n"4" 10 0\n"5" 0 2',
        ",0,1\n0,0,1\n1,1,2\n2,2,10\n3,10,0\n4,0,2",
        "0;1;0,5\n1;2;0,5\n2;10;0,5\n10;0;0,5\n0;2;0,5",
        "0 1 0,5\n1 2 0,5\n2 10 0,5\n10 0 0,5\n0 2 0,5",
        "0, 1, {}\n1, 2, {}\n2, 10, {}\n10, 0, {}\n0, 2, {}",
        "\n".join(f"  {a:.18e}   {b:.18e}" for a, b in PAIRS),
    ],
)
def test_edge_lists_as_people_write_them(text):
    graph = read(text)
    assert graph.nodes == ("0", "1", "2", "10")
    assert graph.edges == ((0, 1), (0, 2), (0, 3), (1, 2), (2, 3))


def test_the_order_and_the_container_make_no_difference():
    mixed = [pair[:: random.Random(sum(pair)).choice((1, -1))] for pair in reversed(PAIRS)]
    table = pd.DataFrame(mixed)
    for source in (
        mixed,
        nx.MultiGraph(mixed),
        nx.Graph(mixed).edges(data=True),
        np.array(mixed, float),
        table,
        pl.DataFrame(mixed, ["agent_a", "agent_b"], orient="row"),
        [{"source": a, "target": b} for a, b in mixed],
    ):
        assert read_graph("network", source) == read_graph("network", PAIRS)
    assert read_graph("network", [("e\u0301", "a"), ("é", "b")]).nodes == ("a", "b", "é")


def graphml(inner, kind="undirected"):
    return f'<graphml><graph edgedefault="{kind}">\n{inner}</graph></graphml>'


EDGE = '<edge source="a" target="b"/>'


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("0 1\n1 1", "row 2 joins the node 1 to itself"),
        ("0 1\n1 2\n1 0", "row 3 has the edge between 1 and 0 again"),
        ("0 1\n2", "row 2 lacks a node"),
        ("0,1\n1,NA", "NA in place of a node"),
        ("0 1 2\n1 3\n2 3", "row 2 is not like an edge"),
        ("0,1,1,0\n1,0,1,0", "row 1 is not like an edge"),
        ("0,5,6\n1,6,7\n2,7,5", "may number the rows"),
        ("(0, 1)\n(1, 2)", "row 1 has its edge in brackets"),
        ("who,whom\na,b\nb,c", "row 1 may be a header or an edge"),
        ("Run 2026\n0 1\n1 2", "row 1 may be a header or an edge"),
        ("0,1\nsource,target\n1,2", "row 1 looks like an edge"),
        ("ann,#cats\n#cats,bob", "row 2 may be a comment"),
        ('from,to,notes\n0,1,"a\n1,2,b"', "row 2: a quote"),
        ("from,to,weight\n0,1,0", "weight 0"),
        ("Source,Target,Type\n0,1,Directed", "row 2 is directed"),
        ("source,target", "has no edges"),
        ("", "does not start with an edge"),
        (graphml(EDGE, "directed"), "line 2: the edge is directed"),
        (graphml(EDGE + '<node id="c"/>'), "no edge .1, such as 'c'"),
        (graphml(EDGE)[:-9], "not valid GraphML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + graphml(EDGE), "XML entity"),
        ("<gexf/>", "not GraphML"),
        (nx.DiGraph(PAIRS), "to_undirected"),
        (nx.MultiGraph(PAIRS * 2), "again"),
        (nx.Graph([(0, 0)]), "to itself"),
        (nx.compose(nx.empty_graph(4), nx.Graph(PAIRS)), "such as '3'"),
        (nx.Graph([(1, "1")]), "two nodes with one name"),
        (nx.Graph([(object(), 1)]), "differ from run to run"),
        (pd.DataFrame(np.ones((3, 3))), "A matrix"),
        ([(0, 1), "ab"], "edge 2 must be a pair"),
        ([(0, None)], "lacks a node"),
        (3, "not int"),
    ],
)
def test_what_is_no_simple_graph_is_refused_with_its_cause(source, message):
    with pytest.raises(ipd.InputError, match=message):
        read(source) if isinstance(source, str) else read_graph("network", source)


def test_what_is_passed_over_gets_a_note():
    with pytest.warns(ipd.IpdWarning, match="weights, which are ignored"):
        read("0 1 {'weight': 2}\n1 2 {'weight': 3}")
    with pytest.warns(ipd.IpdWarning, match="a node called 'Total'"):
        read("0,1\n1,2\n2,3\nTotal,3")


def test_endless_edges_end_at_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "EDGES", 4)
    with pytest.raises(ipd.InputError, match="edge 5: the network passes the limit"):
        read_graph("network", ((0, node) for node in range(1, 10**12)))
