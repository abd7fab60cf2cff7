"""What an agent hears of a stranger from those whom it remembers."""

import numpy as np

from ipd.kernel.compiled import index, piece
from ipd.kernel.links import slot_of
from ipd.kernel.memory import Memory, Players
from ipd.kernel.tiers import TIERS
from ipd.kernel.ways import OPTIMIST, PESSIMIST, POOLED, Ways
from ipd.model.setup import Reals


@piece
def _gather(players: Players, memory: Memory, ways: Ways, agent: int, stranger: int) -> int:
    """List the links at which its acquaintances remember the stranger. Returns how many."""
    links, tiers, answers = players.links, memory.tiers, 0
    for tier in range(TIERS):
        start = tiers.start[agent, tier]
        for place in range(tiers.size[agent, tier]):
            adviser, slot = tiers.members[start + index(place)], index(stranger)
            if len(links.opponent):
                adviser = links.opponent[links.row[agent] + adviser]
                slot = index(slot_of(links, adviser, stranger))
            # Written in any case and counted if it answers, which spares a branch.
            link = index(links.row[adviser] + slot)
            ways.advisers[index(answers)] = link
            answers += memory.standing[link] != 0
    return answers


@piece
def _ranked(values: Reals, size: int, rank: int) -> float:
    """The value that `rank` others come before, by quickselect. It overwrites the values."""
    while True:
        pivot, below, equal = values[index(size // 2)], 0, 0
        for place in range(size):
            below += values[index(place)] < pivot
            equal += values[index(place)] == pivot
        if below <= rank < below + equal:
            return float(pivot)
        side, kept = (-1.0 if rank < below else 1.0), 0
        rank -= 0 if rank < below else below + equal
        for place in range(size):
            value = values[index(place)]
            values[index(kept)] = value
            kept += side * value > side * pivot
        size = kept


@piece
def _median(ratios: Reals, size: int) -> float:
    """Of the values that both rows of `ratios` hold."""
    lower, upper, up_to = _ranked(ratios[1], size, (size - 1) // 2), np.inf, 0
    for place in range(size):
        value = ratios[0, index(place)]
        up_to += value <= lower
        upper = min(upper, value if value > lower else np.inf)
    return lower if up_to > size // 2 else (lower + upper) / 2


@piece
def ask(
    players: Players, memory: Memory, ways: Ways, agent: int, stranger: int
) -> tuple[int, float]:
    """How many answer, and if any does, the ratio that the agent then goes by."""
    answers, way = _gather(players, memory, ways, agent, stranger), ways.advice[agent]
    if answers == 0:
        return 0, 0.0
    highest, lowest, cooperations, games = 0.0, 1.0, 0, 0
    for place in range(answers):
        link = ways.advisers[index(place)]
        c, d = memory.counts[link, 0], memory.counts[link, 1]
        ratio = (c + 1) / (c + d + 2)
        ways.ratios[0, index(place)] = ways.ratios[1, index(place)] = ratio
        highest, lowest = max(highest, ratio), min(lowest, ratio)
        cooperations, games = cooperations + int(c), games + int(c + d)
    if way == OPTIMIST:
        return answers, highest
    if way == PESSIMIST:
        return answers, lowest
    if way == POOLED:
        return answers, (cooperations + 1) / (games + 2)
    return answers, _median(ways.ratios, answers)
