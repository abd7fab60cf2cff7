from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import xxhash
from helpers import digests, rows, setup_at, simulate
from scipy import stats

import ipd
from ipd.kernel.world import play
from ipd.model import graphs
from ipd.model.networks import Shape

PLAIN = ipd.Spec(strategies="FMD", rho="0.2,0.9", agents=36, mu=0.5, tau=4, realizations=2, seed=1)


def graph(network, replicate=0, **settings):
    return nx.Graph(setup_at(PLAIN.replace(network=network, **settings), replicate).edges.tolist())


@pytest.mark.parametrize(
    ("network", "theirs"),
    [
        ("ring:6", nx.circulant_graph(36, [1, 2, 3])),
        ("small-world:6,0", nx.circulant_graph(36, [1, 2, 3])),
        ("lattice", nx.grid_2d_graph(6, 6, periodic=True)),
        ("lattice:8", nx.strong_product(nx.cycle_graph(6), nx.cycle_graph(6))),
        (nx.barbell_graph(17, 2), nx.barbell_graph(17, 2)),
    ],
)
def test_a_shape_is_what_networkx_calls_it(network, theirs):
    assert nx.vf2pp_is_isomorphic(graph(network), theirs)


@pytest.mark.parametrize(
    ("network", "theirs", "measure"),
    [
        ("small-world:8,0.2", lambda s: nx.watts_strogatz_graph(200, 8, 0.2, s), nx.transitivity),
        (
            "scale-free:3",
            lambda s: nx.barabasi_albert_graph(200, 3, s, nx.complete_graph(4)),
            lambda g: np.std([degree for _, degree in g.degree]),
        ),
    ],
)
def test_a_random_graph_is_drawn_as_networkx_draws_it(network, theirs, measure):
    ours = [graph(network, replicate, agents=200) for replicate in range(30)]
    assert {(len(g), g.size(), nx.number_of_selfloops(g)) for g in ours} == {
        (200, theirs(0).size(), 0)
    }
    assert len({tuple(g.edges) for g in ours}) == 30
    samples = [measure(g) for g in ours], [measure(theirs(seed)) for seed in range(30)]
    assert stats.ttest_ind(*samples).pvalue > 1e-4


@pytest.mark.parametrize(
    ("network", "digest"),
    [
        ("ring:4", "233fbb75319876ab"),
        ("small-world:4,0.3", "2f9cdfb4ae2d8b09"),
        ("scale-free:2", "97425c9aa5599377"),
    ],
)
def test_a_seed_gives_these_edges_for_good(network, digest):
    edges = setup_at(PLAIN.replace(network=network), 0).edges
    assert xxhash.xxh3_64_hexdigest(edges.astype("<i4").tobytes()) == digest


@pytest.mark.parametrize(("nodes", "links"), [(23, 22), (24, 22), (60, 58), (61, 56)])
@pytest.mark.parametrize("chance", [0.3, 1])
def test_a_dense_small_world_is_the_one_that_single_draws_give(nodes, links, chance, monkeypatch):
    given = Shape("small-world", links, chance), np.arange(nodes), b"key"
    in_bulk = graphs.edges_of(*given)
    monkeypatch.setattr(graphs, "_DENSE", 1)
    assert in_bulk.tolist() == graphs.edges_of(*given).tolist()


def test_a_graph_is_connected_when_networkx_says_so():
    drawn = [nx.gnm_random_graph(12, 14, seed) for seed in range(60)]
    found = [graphs.is_connected(np.array(g.edges), 12) for g in drawn]
    assert found == list(map(nx.is_connected, drawn))
    assert set(found) == {True, False}


def test_a_round_draws_an_edge_and_its_first_end_uniformly():
    setup = setup_at(PLAIN.replace(network="scale-free:2", tau=400), 0)
    ((games, refusals, *_),) = play(setup, {})
    met = Counter(zip(*(np.r_[games[i], refusals[i]].tolist() for i in (1, 2)), strict=True))
    edges = setup.edges.tolist()
    assert set(met) == {(a, b) for a, b in edges} | {(b, a) for a, b in edges}
    assert met.total() == 400 * len(edges)
    assert stats.chisquare(list(met.values())).pvalue > 1e-4


def test_memory_follows_the_degree(db):
    results = simulate(PLAIN, network="scale-free:2", mu=0.29, agents=200, db=db)
    found = rows(
        results.store,
        "SELECT degree, memory_size FROM agent_stats JOIN degrees USING (realization_id, agent)",
    )
    assert len({degree for degree, _ in found}) > 10
    assert [room for _, room in found] == [29 * (degree + 1) // 100 for degree, _ in found]
    assert results.verify(rerun=True, progress=False)


def test_on_the_complete_graph_the_rules_are_the_papers():
    complete, paper = setup_at(PLAIN.replace(network=nx.complete_graph(36)), 0), setup_at(PLAIN, 0)
    assert complete.rounds == paper.rounds
    assert complete.agents.memory_size.tolist() == paper.agents.memory_size.tolist()


def test_agents_take_their_nodes_by_chance_unless_placed(cli):
    star = [("hub", leaf) for leaf in "abc"]
    population = [{"rho": rho, "strategy": "FR"} for rho in (0.1, 0.4, 0.6, 0.9)]
    on_hub = "SELECT rho FROM agents JOIN degrees USING (realization_id, agent) WHERE degree = 3"
    common = {"network": star, "mu": 1, "tau": 1, "realizations": 200, "seed": 1}
    found = Counter(rows(simulate(population=population, **common).store, on_hub))
    assert len(found) == 4
    assert stats.chisquare(list(found.values())).pvalue > 1e-4
    placed = [
        row | {"node": node} for row, node in zip(population, ["a", "b", "hub", "c"], strict=True)
    ]
    results = simulate(population=placed, db="placed.duckdb", **common)
    assert rows(results.store, on_hub) == [(0.6,)] * 200
    Path("again.toml").write_text(results.spec.to_toml(), encoding="utf-8")
    assert digests(simulate("again.toml", db="again.duckdb")) == digests(results)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--network ring:7", "even"),
        ("--network ring:126", "126"),
        ("--network small-world:4,2", "0 to 1"),
        ("--network lattice", "square"),
        ("--network torus:4", "no known network"),
        ("--network ring:100 --agents 50400", "limit is 500,000"),
        ("--agents 50400", "on a sparse --network"),
    ],
)
def test_a_network_that_cannot_be_is_refused(cli, flags, message):
    assert message in cli("simulate", *flags.split(), code=2).stderr
