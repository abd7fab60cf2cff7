"""Keeps each memory sorted just enough that its lowest score is found without a scan.

Every opponent enters with one of two scores: that of a cooperator or of a defector met once.
Those two cut the scale into five tiers: below both, the lower, between, the higher, and above.
The lowest score is in the first tier that is not empty. In tiers 1 and 3, where most victims
are, everyone ties, so one draw picks the victim. The other tiers are scanned, but evictions keep
tiers 0 and 2 nearly empty, and tier 4 is reached only when no newcomer is left.

The order within a tier decides who a draw picks, so it is part of the stored format.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import piece

TIERS = 5


class Tiers(NamedTuple):
    """An agent's tiers lie end to end in `members`, each as long as the agent has room."""

    members: NDArray[np.uint16]  # slots
    start: NDArray[np.uint32]  # [agent, tier]: where it begins in `members`
    size: NDArray[np.uint16]  # [agent, tier]
    place: NDArray[np.uint16]  # [link]


def new_tiers(room: NDArray[np.uint16], links: int) -> Tiers:
    lengths = room.repeat(TIERS)
    ends = lengths.cumsum(dtype=np.uint32)
    return Tiers(
        members=np.zeros(ends[-1], np.uint16),
        start=(ends - lengths).reshape(-1, TIERS),
        size=np.zeros((len(room), TIERS), np.uint16),
        place=np.zeros(links, np.uint16),
    )


def cuts(cooperator_score: float, defector_score: float) -> tuple[float, float]:
    lower, higher = sorted((cooperator_score, defector_score))
    return lower, higher if higher > lower else np.inf


@piece
def tier_of(score: float, lower: float, higher: float) -> int:
    return (score >= lower) + (score > lower) + (score >= higher) + (score > higher)


@piece
def first_tier(tiers: Tiers, agent: int) -> int:
    # A sum in place of an early exit: the processor cannot predict where that would fall.
    first = below = 0
    for tier in range(TIERS - 1):
        below += tiers.size[agent, tier]
        first += below == 0
    return first


@piece
def join(tiers: Tiers, agent: int, row: int, tier: int, slot: int) -> None:
    end = tiers.size[agent, tier]
    tiers.members[tiers.start[agent, tier] + end] = slot
    tiers.place[row + slot] = end
    tiers.size[agent, tier] = end + 1


@piece
def leave(tiers: Tiers, agent: int, row: int, tier: int, place: int) -> None:
    start, end = tiers.start[agent, tier], np.uint16(tiers.size[agent, tier] - 1)
    last = tiers.members[start + end]
    tiers.members[start + place] = last
    tiers.place[row + last] = place
    tiers.size[agent, tier] = end
