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
    members: NDArray[np.uint16]  # [agent, tier, place]
    size: NDArray[np.uint16]  # [agent, tier]
    place: NDArray[np.uint16]  # [agent, other]


def new_tiers(agents: int, room: int) -> Tiers:
    return Tiers(
        members=np.zeros((agents, TIERS, room), np.uint16),
        size=np.zeros((agents, TIERS), np.uint16),
        place=np.zeros((agents, agents), np.uint16),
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
def join(tiers: Tiers, agent: int, tier: int, other: int) -> None:
    end = tiers.size[agent, tier]
    tiers.members[agent, tier, end] = other
    tiers.place[agent, other] = end
    tiers.size[agent, tier] = end + 1


@piece
def leave(tiers: Tiers, agent: int, tier: int, place: int) -> None:
    end = np.uint16(tiers.size[agent, tier] - 1)
    last = tiers.members[agent, tier, end]
    tiers.members[agent, tier, place] = last
    tiers.place[agent, last] = place
    tiers.size[agent, tier] = end
