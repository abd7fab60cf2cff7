"""Builds the edges of a network. The order of the draws is part of the stored format."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ipd.model.draws import endless
from ipd.model.networks import Graph, Network
from ipd.model.setup import Edges

Pairs = NDArray[np.int64]


def edges_of(network: Network, agent_on: NDArray[np.intp], key: bytes) -> Edges:
    """The edges between agents, given the agent that stands on each node."""
    pairs = np.sort(agent_on[_between_nodes(network, len(agent_on), key)], axis=1)
    return np.array(pairs[np.lexsort(pairs.T[::-1])], np.int32)


def _between_nodes(network: Network, nodes: int, key: bytes) -> Pairs:
    if isinstance(network, Graph):
        return np.array(network.edges)
    if network.kind == "lattice":
        return _lattice(math.isqrt(nodes), network.links)
    if network.kind == "scale-free":
        return _scale_free(nodes, network.links, endless(key, "graph"))
    ring = _ring(nodes, network.links)
    return (
        _rewired(ring, nodes, network.rewiring, endless(key, "graph")) if network.rewiring else ring
    )


def _ring(nodes: int, degree: int) -> Pairs:
    steps, own = np.divmod(np.arange(nodes * degree // 2), nodes)
    return np.stack([own, (own + steps + 1) % nodes], axis=1)


def _lattice(side: int, degree: int) -> Pairs:
    """It wraps round at its borders, so every node has the same degree."""
    grid = np.arange(side * side).reshape(side, side)
    steps = [(0, 1), (1, 0), (1, 1), (1, -1)][: degree // 2]
    ends = [np.stack([grid.ravel(), np.roll(grid, step, (0, 1)).ravel()], axis=1) for step in steps]
    return np.concatenate(ends)


def _rewired(ring: Pairs, nodes: int, chance: float, draws: Iterator[float]) -> Pairs:
    """Watts and Strogatz: an edge keeps its first end, and may move the other to a stranger."""
    pairs = ring.tolist()
    near = [{node} for node in range(nodes)]
    for a, b in pairs:
        near[a].add(b)
        near[b].add(a)
    for pair in pairs:
        a, old = pair
        if next(draws) < chance and len(near[a]) < nodes:
            new = next(b for draw in draws if (b := int(draw * nodes)) not in near[a])
            near[a] ^= {old, new}
            near[old].remove(a)
            near[new].add(a)
            pair[1] = new
    return np.array(pairs)


def _scale_free(nodes: int, links: int, draws: Iterator[float]) -> Pairs:
    """Barabási and Albert, from a complete graph: a new node picks others by their degree."""
    ends = [end for pair in combinations(range(links + 1), 2) for end in pair]
    for node in range(links + 1, nodes):
        chosen: dict[int, None] = {}
        while len(chosen) < links:
            chosen[ends[int(next(draws) * len(ends))]] = None
        ends += [end for other in chosen for end in (other, node)]
    return np.array(ends).reshape(-1, 2)
