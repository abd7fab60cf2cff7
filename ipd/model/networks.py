"""Who can meet whom: a graph that the user gives, or a shape that is built for any N."""

import hashlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ipd.errors import InputError
from ipd.model.numbers import probability, show, whole

SHAPES = "ring:K, small-world:K,P, lattice, lattice:8 or scale-free:M"


@dataclass(frozen=True)
class Graph:
    """Named nodes, and edges as pairs of places in `nodes`. Get one from `graph_of`."""

    nodes: tuple[str, ...]
    edges: tuple[tuple[int, int], ...]

    @cached_property
    def edge_text(self) -> str:
        return " ".join(f"{a}-{b}" for a, b in self.edges)

    @cached_property
    def _label(self) -> str:
        return f"graph:{hashlib.sha256(self.edge_text.encode()).hexdigest()[:12]}"

    def __str__(self) -> str:
        return self._label

    def __repr__(self) -> str:
        return f"<{self}, with {len(self.nodes):,} nodes and {len(self.edges):,} edges>"

    def size(self, agents: int) -> int:
        """The number of edges. Refuses an N that is not the number of nodes."""
        if agents != len(self.nodes):
            raise InputError(
                f"The network has {len(self.nodes):,} nodes, but there are {agents:,} agents. "
                f"It needs one agent for each node: set the number of agents to {len(self.nodes)}, "
                "or give a population of that many."
            )
        return len(self.edges)


def graph_of(nodes: Iterable[str], pairs: Iterable[tuple[str, str]]) -> Graph:
    """The same graph whatever order its nodes and edges come in. Numbers sort as numbers."""
    names = sorted(set(nodes), key=lambda name: (not name.isdecimal(), len(name), name))
    place = {name: number for number, name in enumerate(names)}
    edges = ((min(place[a], place[b]), max(place[a], place[b])) for a, b in pairs)
    return Graph(tuple(names), tuple(sorted(edges)))


@dataclass(frozen=True)
class Shape:
    """`links` is the degree, or in a scale-free graph the edges that each new node brings."""

    kind: str
    links: int
    rewiring: float = 0.0

    def __str__(self) -> str:
        return f"{self.kind}:{self.links}" + f",{show(self.rewiring)}" * (
            self.kind == "small-world"
        )

    def __repr__(self) -> str:
        return repr(str(self))

    def size(self, agents: int) -> int:
        """The number of edges. Refuses an N that the shape cannot have."""
        if self.kind == "lattice":
            side = math.isqrt(agents)
            if side * side != agents or side < 3:
                low = max(side, 3)
                raise InputError(
                    f"A lattice needs a square number of agents from 9 up, such as {low**2:,} or "
                    f"{(low + 1) ** 2:,}, not {agents:,}."
                )
        elif self.links >= agents:
            raise InputError(
                f"The network {self} needs more than {self.links:,} agents, and there are "
                f"{agents:,}: nobody has more than N − 1 neighbours."
            )
        if self.kind == "scale-free":
            return self.links * agents - self.links * (self.links + 1) // 2
        return self.links * agents // 2


def read_shape(what: str, text: str) -> Shape | None:
    """None if the text does not start with the name of a shape."""
    found = re.fullmatch(
        r"(?i)\s*(ring|small[-_ ]?world|lattice|scale[-_ ]?free)\s*(?::(.*))?", text
    )
    if not found:
        return None
    kind = {"r": "ring", "l": "lattice", "sm": "small-world", "sc": "scale-free"}
    name = next(kind[start] for start in kind if found[1].lower().startswith(start))
    numbers = (found[2] or "4" * (name == "lattice")).split(",")
    if len(numbers) != 1 + (name == "small-world") or not numbers[0].strip():
        raise InputError(f"{what} {text!r} is no network. Write {SHAPES}, as in ring:8.")
    scale_free = name == "scale-free"
    links = whole(f"{'M' if scale_free else 'K'} in {what}", numbers[0], 2 - scale_free, 10**6)
    if name == "lattice" and links not in (4, 8):
        raise InputError(f"{what} {text}: a lattice has 4 neighbours, or 8 with the diagonals.")
    if links % 2 and not scale_free:
        raise InputError(
            f"{what} {text}: K must be even, since half of an agent's neighbours lie on each side "
            f"of it. Use {links - 1} or {links + 1}."
        )
    return Shape(name, links, probability(f"P in {what}", numbers[1]) if numbers[1:] else 0.0)


Network = Graph | Shape
