"""Whether an agent plays, and how, where its ways go beyond the paper's.

Each gives a probability. That of a user's rule may be anything, and the caller checks it.
"""

from ipd.kernel.advice import ask
from ipd.kernel.compiled import call_rule, index, piece
from ipd.kernel.memory import Memory, Players, chance_of
from ipd.kernel.ways import NO_ADVICE, Ways
from ipd.model.traits import PLAYING, REFUSING


@piece
def _by_rule(
    players: Players, memory: Memory, ways: Ways, decision: int, agent: int, link: int, now: int
) -> float:
    known = memory.standing[link] != 0
    counts = memory.counts[link] if known else ways.zeros
    notes = memory.notes[link] if known else ways.zeros
    address, given = players.calls.address, players.calls.parameters[decision, agent]
    call_rule(address[decision, agent], ways.slot, counts, notes, ways.result, 1, now, given)
    return float(ways.result[0])


@piece
def _has_rule(players: Players, decision: int, agent: int) -> bool:
    address = players.calls.address
    return bool(address.shape[1] > 0 and address[decision, agent] != 0)


@piece
def chance_by_traits(memory: Memory, ways: Ways, agent: int, link: int) -> float:
    """Of refusing, by grace, mercy and trust. It has no branch for the processor to mispredict."""
    standing, games = memory.standing[link], memory.counts[link, 0] + memory.counts[link, 1]
    case = 2 * ((standing < 0) & (games >= ways.grace[agent])) + (standing == 0)
    return float(ways.reluctance[agent, index(case)])


@piece
def chance_of_refusing(
    players: Players, memory: Memory, ways: Ways, agent: int, other: int, link: int, now: int
) -> tuple[float, int, float]:
    """With the number of answers and their ratio, if it took advice."""
    if _has_rule(players, REFUSING, agent):
        return _by_rule(players, memory, ways, REFUSING, agent, link, now), 0, 0.0
    standing = memory.standing[link]
    if ways.advice[agent] != NO_ADVICE and standing == 0:
        answers, ratio = ask(players, memory, ways, agent, other)
        if answers:
            return 1.0 * (ratio < players.threshold[agent]), answers, ratio
    return chance_by_traits(memory, ways, agent, link), 0, 0.0


@piece
def chance_of_cooperating(
    players: Players, memory: Memory, ways: Ways, agent: int, link: int, now: int
) -> float:
    """Once noise has had its say. A rule's value outside 0 to 1 is passed on as it is."""
    standing = memory.standing[link]
    if ways.machine[agent] >= 0 and standing != 0:
        chosen = float(ways.chance[index(ways.machine[agent] + ways.state[link])])
    elif _has_rule(players, PLAYING, agent) and (ways.opens[agent] or standing != 0):
        chosen = _by_rule(players, memory, ways, PLAYING, agent, link, now)
    else:
        return chance_of(players, agent, standing)
    return chosen * (1 - ways.noise) + (1 - chosen) * ways.noise if 0 <= chosen <= 1 else chosen
