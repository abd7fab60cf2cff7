"""Builds the edges of a network. The order of the draws is part of the stored format."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ipd.model.draws import blocks, endless
from ipd.model.networks import Graph, Network
from ipd.model.setup import Edges

Pairs = NDArray[np.int64]
# The share of the nodes that are a node's neighbours, past which few draws find a stranger.
_DENSE = 0.75


def edges_of(network: Network, agent_on: NDArray[np.intp], key: bytes) -> Edges:
    """The edges between agents, given the agent that stands on each node."""
    pairs = np.sort(agent_on[_between_nodes(network, len(agent_on), key)], axis=1)
    return np.array(pairs[np.lexsort(pairs.T[::-1])], np.int32)


def is_connected(edges: Edges | None, agents: int) -> bool:
    """Whether a path joins every two agents. With no network, everyone can meet everyone."""
    if edges is None:
        return True
    leader, parts = list(range(agents)), agents

    def find(agent: int) -> int:
        while leader[agent] != agent:
            leader[agent] = leader[leader[agent]]
            agent = leader[agent]
        return agent

    for a, b in edges.tolist():
        if (one := find(a)) != (other := find(b)):
            leader[max(one, other)] = min(one, other)
            parts -= 1
    return parts == 1


def _between_nodes(network: Network, nodes: int, key: bytes) -> Pairs:
    if isinstance(network, Graph):
        return np.array(network.edges)
    if network.kind == "lattice":
        return _lattice(math.isqrt(nodes), network.links)
    if network.kind == "scale-free":
        return _scale_free(nodes, network.links, endless(key, "graph"))
    ring = _ring(nodes, network.links)
    if not network.rewiring:
        return ring
    if network.links > _DENSE * nodes:
        return _rewired_in_bulk(ring, nodes, network.rewiring, blocks(key, "graph"))
    return _rewired(ring, nodes, network.rewiring, endless(key, "graph"))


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


def _rewired_in_bulk(
    ring: Pairs, nodes: int, chance: float, source: Iterator[NDArray[np.float64]]
) -> Pairs:
    """What `_rewired` makes of the same draws, searching a block at a time for a stranger."""
    matrix = ~np.eye(nodes, dtype=bool)
    matrix[ring[:, 0], ring[:, 1]] = matrix[ring[:, 1], ring[:, 0]] = False
    is_stranger, strangers = list(matrix), matrix.sum(axis=1).tolist()
    stream = ((block, (block * nodes).astype(np.intp)) for block in source)
    (draws, picks), at = next(stream), 0
    ends = ring[:, 1].tolist()
    for edge, a in enumerate(ring[:, 0].tolist()):
        if at == len(draws):
            (draws, picks), at = next(stream), 0
        at += 1
        if draws[at - 1] >= chance or not strangers[a]:
            continue
        while (skipped := is_stranger[a].take(picks[at:]).tobytes().find(1)) < 0:
            (draws, picks), at = next(stream), 0
        old, new = ends[edge], picks.item(at + skipped)
        is_stranger[a][old] = is_stranger[old][a] = True
        is_stranger[a][new] = is_stranger[new][a] = False
        strangers[old] += 1
        strangers[new] -= 1
        ends[edge], at = new, at + skipped + 1
    return np.stack([ring[:, 0], ends], axis=1)


def _scale_free(nodes: int, links: int, draws: Iterator[float]) -> Pairs:
    """Barabási and Albert, from a complete graph: a new node picks others by their degree."""
    ends = [end for pair in combinations(range(links + 1), 2) for end in pair]
    for node in range(links + 1, nodes):
        chosen: dict[int, None] = {}
        while len(chosen) < links:
            chosen[ends[int(next(draws) * len(ends))]] = None
        ends += [end for other in chosen for end in (other, node)]
    return np.array(ends).reshape(-1, 2)
