"""A queue of opponents for each agent, oldest first, for LRU and FIFO, which have no ties."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import piece
from ipd.kernel.links import Links


class Lines(NamedTuple):
    """Rings of slots, by link. The agent's own slot marks both ends of its ring."""

    newer: NDArray[np.uint16]
    older: NDArray[np.uint16]


NO_LINES = Lines(np.empty(0, np.uint16), np.empty(0, np.uint16))


def new_lines(links: Links) -> Lines:
    ends = np.zeros(links.row[-1], np.uint16)
    ends[links.row[:-1] + links.own] = links.own
    return Lines(ends, ends.copy())


@piece
def oldest(lines: Lines, row: int, own: int) -> int:
    return int(lines.newer[row + own])


@piece
def step_out(lines: Lines, row: int, slot: int) -> None:
    newer, older = lines.newer[row + slot], lines.older[row + slot]
    lines.newer[row + older], lines.older[row + newer] = newer, older


@piece
def queue_up(lines: Lines, row: int, own: int, slot: int) -> None:
    newest = lines.older[row + own]
    lines.newer[row + newest], lines.older[row + slot] = slot, newest
    lines.newer[row + slot], lines.older[row + own] = own, slot
