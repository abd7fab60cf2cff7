"""What the model lets an agent do, given what it remembers.

This is a second implementation on purpose. It keeps plain lists where the kernel keeps tiers,
ranks opponents in whole numbers where the kernel divides, and sorts where the kernel selects.
"""

from ipd.kernel.compiled import call_rule, index, piece
from ipd.model.traits import FORGETTING, PLAYING, REFUSING
from ipd.verify.memories import (
    ANYONE,
    BY_CODE,
    BY_MACHINE,
    FC,
    FIFO,
    FLP,
    FMC,
    FMD,
    FMP,
    FMU,
    LRU,
    OPTIMIST,
    PESSIMIST,
    PLUG_IN,
    POOLED,
    UNKNOWN,
    Conduct,
    Memories,
    line_at,
    link_of,
)

# Stands for the probability of a decision that cannot be known, so that both ways are lawful.
_EITHER = 0.5


@piece
def _goes_before(rule: int, published: bool, c: int, d: int, vc: int, vd: int) -> bool:
    """Whether the rule strictly prefers forgetting (c, d) to forgetting the victim's (vc, vd)."""
    # Has the sign of t minus the victim's t.
    trust = (c + 1) * (vd + 1) - (vc + 1) * (d + 1)
    games = (c + d) - (vc + vd)
    if rule == FMC:
        return trust > 0
    if rule == FMD:
        return trust < 0
    if rule == FMU and published:
        return abs((c + 1) / (c + d + 2) - 0.5) < abs((vc + 1) / (vc + vd + 2) - 0.5)
    if rule == FMU:
        return abs(c - d) * (vc + vd + 2) < abs(vc - vd) * (c + d + 2)
    if rule == FLP:
        return (games < 0) | (published & (games == 0) & (trust < 0))
    if rule == FMP:
        return (games > 0) | (published & (games == 0) & (trust > 0))
    if rule == FC:
        return (c > d) & (vc <= vd)
    return (c <= d) & (vc > vd)


@piece
def _rivals(memories: Memories, published: bool, agent: int, victim: int, rule: int) -> int:
    counts = memories.counts[memories.first_line[agent] :]
    vc, vd = counts[victim, 0], counts[victim, 1]
    found = 0
    for line in range(memories.size[agent]):
        c, d = counts[index(line), 0], counts[index(line), 1]
        found += _goes_before(rule, published, c, d, vc, vd)
    return found


@piece
def _run(
    conduct: Conduct, memories: Memories, decision: int, agent: int, top: int, size: int, now: int
) -> None:
    """Fill `scores` with what the agent's rule gives for some lines."""
    address, given = conduct.calls.address, conduct.calls.parameters[decision, agent]
    counts, notes, out = memories.counts[top:], memories.notes[top:], memories.scores
    call_rule(address[decision, agent], memories.lines, counts, notes, out, size, now, given)


@piece
def may_forget(conduct: Conduct, memories: Memories, agent: int, victim: int, now: int) -> bool:
    rule, size, top = conduct.strategy[agent], memories.size[agent], memories.first_line[agent]
    published, rivals = conduct.published, 0
    if rule == PLUG_IN:
        _run(conduct, memories, FORGETTING, agent, top, size, now)
        for line in range(size):
            rivals += not memories.scores[line] >= memories.scores[victim]
    elif rule in (LRU, FIFO):
        when = 1 if rule == LRU else 0
        for line in range(size):
            rivals += memories.notes[top + line, when] < memories.notes[top + victim, when]
    # With the rule a constant, each of these loops compiles to vector instructions.
    elif rule == FMC:
        rivals = _rivals(memories, published, agent, victim, FMC)
    elif rule == FMD:
        rivals = _rivals(memories, published, agent, victim, FMD)
    elif rule == FMU:
        rivals = _rivals(memories, published, agent, victim, FMU)
    elif rule == FLP:
        rivals = _rivals(memories, published, agent, victim, FLP)
    elif rule == FMP:
        rivals = _rivals(memories, published, agent, victim, FMP)
    elif rule != ANYONE:
        rivals = _rivals(memories, published, agent, victim, rule)
    return rivals == 0


@piece
def hearsay(conduct: Conduct, memories: Memories, agent: int, stranger: int) -> tuple[int, float]:
    """How many of the agent's acquaintances remember the stranger, and what it makes of that."""
    ratios, answers, cooperations, defections = memories.scores, 0, 0, 0
    for line in range(memories.size[agent]):
        adviser = memories.opponent[memories.first_line[agent] + line]
        link = link_of(memories, adviser, stranger)
        if link >= 0 and memories.line_of[link] >= 0:
            theirs = line_at(memories, adviser, link)
            c, d = int(memories.counts[theirs, 0]), int(memories.counts[theirs, 1])
            ratios[answers] = (c + 1) / (c + d + 2)
            answers, cooperations, defections = answers + 1, cooperations + c, defections + d
    way = conduct.advice[agent]
    if way == POOLED or answers == 0:
        return answers, (cooperations + 1) / (cooperations + defections + 2)
    if way in (OPTIMIST, PESSIMIST):
        extreme = ratios[0]
        for place in range(answers):
            extreme = ratios[place] if (ratios[place] > extreme) == (way == OPTIMIST) else extreme
        return answers, extreme
    # Shell's sort.
    gap = answers
    while gap > 1:
        gap = gap // 3 + 1
        for end in range(gap, answers):
            ratio, place = ratios[end], end
            while place >= gap and ratios[place - gap] > ratio:
                ratios[place], place = ratios[place - gap], place - gap
            ratios[place] = ratio
    return answers, (ratios[(answers - 1) // 2] + ratios[answers // 2]) / 2


@piece
def refusing(conduct: Conduct, memories: Memories, agent: int, line: int, now: int) -> float:
    """The probability that it refuses, where no advice decides."""
    if conduct.refuses[agent] == UNKNOWN:
        return _EITHER
    if conduct.refuses[agent] == BY_CODE:
        _run(conduct, memories, REFUSING, agent, line, 1, now)
        return float(memories.scores[0])
    c, d = memories.counts[line, 0], memories.counts[line, 1]
    if c + d == 0:
        return float(1 - conduct.trust[agent])
    shuns = c + d >= conduct.grace[agent] and (c + 1) / (c + d + 2) <= conduct.threshold[agent]
    return float(1 - conduct.mercy[agent]) if shuns else 0.0


@piece
def may_move(
    conduct: Conduct, memories: Memories, agent: int, line: int, cooperated: bool, now: int
) -> bool:
    known, way = memories.notes[line, 0] > 0, conduct.plays[agent]
    last_game = 1 + 2 * (memories.notes[line, 3] & 1) + (memories.notes[line, 2] & 1)
    chance = conduct.chances[agent, last_game if known else 0]
    if way == UNKNOWN:
        chance = _EITHER
    elif way == BY_MACHINE and known:
        chance = conduct.state_chance[conduct.first_state[agent] + memories.state[line]]
    elif way == BY_CODE and (known or conduct.opens[agent]):
        _run(conduct, memories, PLAYING, agent, line, 1, now)
        chance = memories.scores[0]
    chosen, flipped = may(chance, cooperated), may(chance, not cooperated)
    return (chosen and conduct.noise < 1) or (flipped and conduct.noise > 0)


@piece
def may(chance: float, happened: bool) -> bool:
    """Whether an outcome has a probability above 0. What is no probability allows neither."""
    return 0 < chance <= 1 if happened else 0 <= chance < 1
