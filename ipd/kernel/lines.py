"""A queue of opponents for each agent, oldest first, for LRU and FIFO, which have no ties."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import piece


class Lines(NamedTuple):
    """Rings of links, each [agent, other]. The agent's own number marks both ends of its ring."""

    newer: NDArray[np.uint16]
    older: NDArray[np.uint16]


def new_lines(agents: int) -> Lines:
    ends = np.diag(np.arange(agents, dtype=np.uint16))
    return Lines(ends, ends.copy())


@piece
def oldest(lines: Lines, agent: int) -> int:
    return int(lines.newer[agent, agent])


@piece
def step_out(lines: Lines, agent: int, other: int) -> None:
    newer, older = lines.newer[agent, other], lines.older[agent, other]
    lines.newer[agent, older], lines.older[agent, newer] = newer, older


@piece
def queue_up(lines: Lines, agent: int, other: int) -> None:
    newest = lines.older[agent, agent]
    lines.newer[agent, newest], lines.older[agent, other] = other, newest
    lines.newer[agent, other], lines.older[agent, agent] = agent, other
