"""Where to draw each agent of a network. Only the edges are stored, so they must tell the shape."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ipd.model.setup import Edges, Reals

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_PIVOTS, _STEPS = 150, 60


class Layout(NamedTuple):
    shape: str
    """`torus`, `ring` or `free`. The page wraps the edges of the first, and bends the second's."""
    places: Reals
    """[agent, (x, y)], from 0 to 1."""


def layout_of(edges: Edges, agents: int) -> Layout:
    """The same edges always give the same picture."""
    one_way = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (agents, agents))
    graph = one_way + one_way.T
    # For each edge, the neighbours that its two ends share.
    shared = np.asarray((graph @ graph)[tuple(edges.T)])
    if (grid := _torus(edges, shared, agents)) is not None:
        return Layout("torus", grid)
    if (circle := _ring(edges, shared, agents)) is not None:
        return Layout("ring", circle)
    return Layout("free", _spread(_fitted(_by_distance(graph, edges))))


def _torus(edges: Edges, shared: Reals, agents: int) -> Reals | None:
    """A square lattice that wraps round, rebuilt from one of its squares."""
    side = math.isqrt(agents)
    if side * side != agents or len(edges) not in (2 * agents, 4 * agents):
        return None
    near: list[set[int]] = [set() for _ in range(agents)]
    # With diagonals, the ends of an upright edge share four neighbours, and a diagonal's two.
    for a, b in edges[shared == shared.max()].tolist():
        near[a].add(b)
        near[b].add(a)
    if any(len(around) != 4 for around in near):
        return None

    def line(start: int, second: int) -> list[int]:
        """Straight on is the one step that closes no square."""
        nodes = [start, second]
        while len(nodes) < side:
            before, here = nodes[-2:]
            nodes.append(min(near[here] - {before}, key=lambda n: (len(near[n] & near[before]), n)))
        return nodes

    top = line(0, min(near[0]))
    rows = [top]
    for start in line(0, min(near[0] - {top[1], top[-1]}))[1:]:
        above, row = rows[-1], [start]
        for k in range(1, side):
            row.append(min(near[row[-1]] & near[above[k]] - {above[k - 1]}, default=0))
        rows.append(row)
    order = np.ravel(rows)
    grid = np.stack(np.divmod(order.argsort(), side)[::-1], axis=1)
    steps = (grid[edges[:, 0]] - grid[edges[:, 1]] + 1) % side
    is_lattice = len(set(order)) == agents and steps.max() <= 2
    return (grid + 0.5) / side if is_lattice else None


def _ring(edges: Edges, shared: Reals, agents: int) -> Reals | None:
    """A ring, if most edges are short in the order that the graph's two slowest waves give."""
    degree = 2 * len(edges) / agents
    has_hubs = np.bincount(edges.ravel()).max() > 2 * degree + 1
    if agents < 3 or has_hubs or shared.mean() < 0.1 * (degree - 2):
        return None
    # A rewired edge lies in few triangles, and must not pull the ring out of shape.
    weights = sparse.csc_array((shared**4 + 1e-4, tuple(edges.T)), (agents, agents))
    weights = (weights + weights.T) / weights.max()
    solver = splu(sparse.csc_array(sparse.diags_array(weights.sum(axis=0) + 1e-12) - weights))
    waves = _strongest(solver.solve, agents)
    rank = np.arctan2(*waves.T).argsort(kind="stable").argsort()
    apart = np.abs(rank[edges[:, 0]] - rank[edges[:, 1]])
    if np.mean(np.minimum(apart, agents - apart) <= 0.75 * degree) < 0.6:
        return None
    angles = 2 * math.pi * (rank - rank[0]) / agents
    return np.asarray(0.5 + 0.5 * np.stack([np.sin(angles), -np.cos(angles)], axis=1))


def _by_distance(graph: Any, edges: Edges) -> Reals:
    """Distances on the page follow those in the graph, along edges and to some far-flung pivots.

    It starts from Brandes and Pich's pivot MDS, and then lowers the stress by majorization.
    """
    agents = graph.shape[0]
    pivots, rows, nearest = [], [], np.full(agents, np.inf)
    for _ in range(min(agents, _PIVOTS)):
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1)[:, None]
    axes = _strongest(lambda pair: squares @ (squares.T @ pair), agents)
    start = axes * np.sqrt(np.linalg.norm(squares.T @ axes, axis=0))
    places = (_fitted(start) * hops.max() + 0.3 * _sunflower(agents)) @ [1, 1j]

    far, pivot = np.nonzero(hops > 1)
    own = np.concatenate([edges.ravel(), far])
    other = np.concatenate([edges[:, ::-1].ravel(), np.array(pivots)[pivot]])
    wanted = np.concatenate([np.ones(edges.size), hops[far, pivot]])
    # A pivot stands for the agents around it.
    weight = np.where(wanted > 1, agents / len(pivots), 1) / wanted**2
    mean = sparse.csr_array((weight / np.bincount(own, weight)[own], (own, np.arange(len(own)))))
    for _ in range(_STEPS):
        away = places[own] - places[other]
        places += 0.9 * (mean @ (away * (wanted / (np.abs(away) + 1e-9) - 1)))
    return np.stack([places.real, places.imag], axis=1)


def _spread(places: Reals) -> Reals:
    """Pushes apart agents who would hide each other, as the leaves of one hub do."""
    gap = 0.45 / math.sqrt(len(places))
    for _ in range(_STEPS):
        a, b = KDTree(places).query_pairs(gap, output_type="ndarray").T
        away = places[a] - places[b]
        push = 0.3 * away * (gap / (np.linalg.norm(away, axis=1, keepdims=True) + 1e-12) - 1)
        moves = np.zeros_like(places)
        np.add.at(moves, a, push)
        np.add.at(moves, b, -push)
        places = places + moves.clip(-gap, gap)
    return _fitted(places)


def _strongest(operator: Callable[[Reals], Reals], agents: int) -> Reals:
    """The operator's two leading eigenvectors, besides the constant one, by power iteration."""
    pair = _sunflower(agents)
    for _ in range(_STEPS):
        pair = operator(pair - pair.mean(axis=0))
        pair = np.linalg.qr(pair - pair.mean(axis=0)).Q.astype(float)
    return pair


def _sunflower(points: int) -> Reals:
    """Distinct points in the unit disc, for a start that has no symmetry and needs no seed."""
    k = np.arange(1, points + 1)
    turns = k * _GOLDEN_ANGLE
    return np.asarray(np.sqrt(k / points)[:, None] * np.stack([np.cos(turns), np.sin(turns)], 1))


def _fitted(places: NDArray[Any]) -> Reals:
    low, high = places.min(axis=0), places.max(axis=0)
    return np.asarray(0.5 + (places - (low + high) / 2) / (high - low).max())
