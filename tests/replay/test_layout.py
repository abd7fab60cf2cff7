import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from ipd.replay.layout import layout_of


def laid_out(graph):
    """With the agents on the nodes at random. Also returns each edge as a vector."""
    agent_on = dict(zip(graph, np.random.default_rng(1).permutation(len(graph)), strict=True))
    edges = np.array(sorted(sorted((agent_on[a], agent_on[b])) for a, b in graph.edges), np.int32)
    shape, places = layout_of(edges, len(graph))
    assert np.array_equal(places, layout_of(edges, len(graph)).places)
    assert places.min() > -1e-9
    assert places.max() < 1 + 1e-9
    return shape, places, places[edges[:, 0]] - places[edges[:, 1]]


@pytest.mark.parametrize(("agents", "degree"), [(5, 2), (126, 2), (12, 4), (126, 8), (2_000, 4)])
def test_a_ring_is_put_back_in_its_order(agents, degree):
    shape, _, edges = laid_out(nx.watts_strogatz_graph(agents, degree, 0))
    assert shape == "ring"
    assert np.hypot(*edges.T).max() == pytest.approx(np.sin(np.pi * degree / 2 / agents))


def test_a_small_world_keeps_its_ring():
    shape, _, edges = laid_out(nx.watts_strogatz_graph(300, 8, 0.1, seed=1))
    assert shape == "ring"
    assert np.mean(np.hypot(*edges.T) < np.sin(np.pi * 6.5 / 300)) > 0.85


@pytest.mark.parametrize("side", [5, 12])
@pytest.mark.parametrize("product", [nx.cartesian_product, nx.strong_product])
def test_a_lattice_is_put_back_on_its_grid(side, product):
    shape, places, edges = laid_out(product(nx.cycle_graph(side), nx.cycle_graph(side)))
    assert (shape, len(np.unique(places, axis=0))) == ("torus", side**2)
    assert np.abs(edges - edges.round()).max() == pytest.approx(1 / side)


@pytest.mark.parametrize(
    "graph",
    [
        nx.barabasi_albert_graph(300, 1, seed=1),
        nx.karate_club_graph(),
        nx.grid_2d_graph(9, 9),
        nx.random_regular_graph(4, 100, seed=1),
        nx.disjoint_union_all([nx.karate_club_graph(), nx.path_graph(2), nx.cycle_graph(9)]),
    ],
)
def test_in_any_graph_neighbours_are_near_and_nobody_is_hidden(graph):
    _, places, edges = laid_out(graph)
    assert np.hypot(*edges.T).mean() < 0.55 * pdist(places).mean()
    assert pdist(places).min() > 0.2 / np.sqrt(len(graph))


def test_every_tiny_graph_gets_a_place_for_each():
    for graph in [*nx.graph_atlas_g()[3:53], nx.grid_2d_graph(4, 4, periodic=True)]:
        if not any(True for _ in nx.isolates(graph)):
            assert pdist(laid_out(graph)[1]).min() > 0.05
