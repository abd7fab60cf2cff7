"""Where an agent keeps what it knows of each opponent that it can meet.

Each such opponent has a *slot* in the agent's row: its own number where everyone meets everyone,
and its place among the agent's neighbours on a network. So memory follows the edges. The rows lie
end to end, and a *link* is a slot's place in the whole.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import piece
from ipd.model.setup import Edges, neighbours_of


class Links(NamedTuple):
    row: NDArray[np.uint32]  # [agent]: its first link, and at the end the number of links
    own: NDArray[np.uint16]  # [agent]: the one slot in its row that is no opponent's
    opponent: NDArray[np.uint16]  # [link]; empty where a slot is the opponent's number


@lru_cache(8)
def everyone(agents: int) -> Links:
    rows = np.arange(agents + 1, dtype=np.uint32) * np.uint32(agents)
    return Links(rows, np.arange(agents, dtype=np.uint16), np.empty(0, np.uint16))


def along(edges: Edges, agents: int) -> tuple[Links, NDArray[np.uint16]]:
    """The links, and each edge from both sides: a, b, a's slot in b's row, and b's slot in a's."""
    starts, b = neighbours_of(edges, agents)
    degrees = np.diff(starts)
    a = np.arange(agents).repeat(degrees)
    slots = np.arange(len(b)) - starts[a]
    ends = np.stack([a, b, slots[np.lexsort((a, b))], slots], axis=1).astype(np.uint16)
    rows, opponents = starts + np.arange(agents + 1), np.insert(b, starts[1:], 0)
    return Links(
        rows.astype(np.uint32), degrees.astype(np.uint16), opponents.astype(np.uint16)
    ), ends


@piece
def opponent_in(links: Links, agent: int, slot: int) -> int:
    return int(links.opponent[links.row[agent] + slot]) if len(links.opponent) else int(slot)


@piece
def slot_of(links: Links, agent: int, other: int) -> int:
    """The agent's own slot, which is always a stranger's, if the two cannot meet."""
    if not len(links.opponent):
        return int(other)
    row, low, high = links.row[agent], 0, int(links.own[agent])
    while low < high:
        middle = (low + high) // 2
        if links.opponent[row + middle] == other:
            return middle
        low, high = (middle + 1, high) if links.opponent[row + middle] < other else (low, middle)
    return int(links.own[agent])
