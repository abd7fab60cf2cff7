"""All that a realization's log depends on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
# [edge, (agent_a, agent_b)], with the lower number first, in order.
Edges = NDArray[np.int32]


class Agents(NamedTuple):
    """The columns of the `agents` table. An agent's number is its place in each."""

    rho: Reals
    strategy: NDArray[np.object_]
    memory_size: NDArray[np.int32]
    threshold: Reals
    play: NDArray[np.object_]
    p_cc: Reals
    p_cd: Reals
    p_dc: Reals
    p_dd: Reals

    @property
    def chances(self) -> Reals:
        """[agent, (with a stranger, after CC, CD, DC, DD)]"""
        return np.array((self.rho, self.p_cc, self.p_cd, self.p_dc, self.p_dd)).T.copy()


def agents_from(columns: Any) -> Agents:
    """From anything that gives a column by its name."""
    kinds: dict[str, Any] = {"strategy": object, "play": object, "memory_size": np.int32}
    return Agents._make(np.array(columns[name], kinds.get(name, float)) for name in Agents._fields)


class Births(NamedTuple):
    """The columns of the `births` table."""

    parent: NDArray[np.int32]
    mutated: NDArray[np.object_]


class Setup(NamedTuple):
    agents: Agents
    edges: Edges | None
    """None if everyone can meet everyone."""
    rounds: int
    ties: str
    noise: float
    key: bytes
    """64 bytes that seed this realization alone."""
    births: Births | None = None


def neighbours_of(edges: Edges, agents: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Everyone's neighbours in one array, and where each agent's begin and the last one's end."""
    own, other = edges.ravel(), edges[:, ::-1].ravel()
    starts = np.concatenate([[0], np.cumsum(np.bincount(own, minlength=agents))])
    return starts, other[np.lexsort((other, own))]
