"""Follows a log round by round, and stops at the first event that the model forbids.

This is a second implementation on purpose. It keeps plain lists where the kernel keeps tiers,
and ranks opponents in whole numbers where the kernel divides.
"""

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import call_scorer, index, loop, piece
from ipd.model.log import Chunk
from ipd.verify.books import ANYONE, FC, FIFO, FLP, FMC, FMD, FMP, FMU, LRU, PLUG_IN, Books

FAULTS = (
    "",
    "the round has neither a game nor a refusal",
    "the round is there twice, or lies outside the realization",
    "an event names an agent who does not exist, or one agent twice",
    "two agents met who have no edge between them",
    "a refusal does not match what the two agents remember, and their thresholds",
    "a game was played although one agent remembered the other as one to refuse",
    "an agent did what its rho or its play rules out",
    "an agent with a full memory met a stranger, but its forget is missing",
    "a forget was not due",
    "an agent forgot someone it did not remember",
    "an agent forgot someone that its strategy would have kept",
)
(
    LAWFUL,
    NO_MEETING,
    EXTRA_MEETING,
    BAD_AGENT,
    NO_EDGE,
    BAD_REFUSAL,
    BAD_GAME,
    BAD_ACTION,
    NO_FORGET,
    EXTRA_FORGET,
    UNKNOWN_VICTIM,
    BAD_VICTIM,
) = range(len(FAULTS))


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
def _rivals(books: Books, agent: int, victim: int, rule: int) -> int:
    counts = books.counts[books.first_line[agent] :]
    vc, vd = counts[victim, 0], counts[victim, 1]
    found = 0
    for line in range(books.size[agent]):
        c, d = counts[index(line), 0], counts[index(line), 1]
        found += _goes_before(rule, books.published, c, d, vc, vd)
    return found


@piece
def _may_forget(books: Books, agent: int, victim: int, now: int) -> bool:
    rule, size, top = books.rule[agent], books.size[agent], books.first_line[agent]
    counts, times = books.counts[top:], books.times[top:]
    rivals = 0
    if rule == PLUG_IN:
        call_scorer(books.scorer[agent], books.lines, counts, times, books.scores, size, now)
        for line in range(size):
            rivals += not books.scores[line] >= books.scores[victim]
    elif rule in (LRU, FIFO):
        when = 1 if rule == LRU else 0
        for line in range(size):
            rivals += times[line, when] < times[victim, when]
    # With the rule a constant, each of these loops compiles to vector instructions.
    elif rule == FMC:
        rivals = _rivals(books, agent, victim, FMC)
    elif rule == FMD:
        rivals = _rivals(books, agent, victim, FMD)
    elif rule == FMU:
        rivals = _rivals(books, agent, victim, FMU)
    elif rule == FLP:
        rivals = _rivals(books, agent, victim, FLP)
    elif rule == FMP:
        rivals = _rivals(books, agent, victim, FMP)
    elif rule != ANYONE:
        rivals = _rivals(books, agent, victim, rule)
    return rivals == 0


@piece
def _link(books: Books, agent: int, other: int) -> int:
    """The place in `line_of` of what an agent knows of another, or -1 if they cannot meet."""
    if not len(books.neighbours):
        return int(np.int64(agent) * len(books.room) + np.int64(other))
    low, high = books.first_link[agent], books.first_link[agent + 1]
    while low < high:
        middle = (low + high) // 2
        if books.neighbours[middle] == other:
            return int(middle)
        low, high = (middle + 1, high) if books.neighbours[middle] < other else (low, middle)
    return -1


@piece
def _distrusts(books: Books, agent: int, link: int) -> bool:
    if books.line_of[link] < 0:
        return False
    entry = books.first_line[agent] + books.line_of[link]
    c, d = books.counts[entry, 0], books.counts[entry, 1]
    return bool((c + 1) / (c + d + 2) <= books.threshold[agent])


@piece
def _take_note(
    books: Books, log: Chunk, forget: int, agent: int, link: int, moves: tuple[bool, bool], now: int
) -> tuple[int, int]:
    """Enter a game in one agent's books. Returns a fault, and the next forget to account for."""
    (mine, theirs), top, line = moves, books.first_line[agent], books.line_of[link]
    if books.possible[agent, books.last[top + line] if line >= 0 else 0, 0 + mine] == 0:
        return BAD_ACTION, forget
    if books.room[agent] == 0:
        return LAWFUL, forget
    if line < 0:
        line = books.size[agent]
        if line < books.room[agent]:
            books.size[agent] += 1
        else:
            forgets = log.forgets
            if forget == len(forgets.round) or forgets.round[forget] != now:
                return NO_FORGET, forget
            if forgets.agent[forget] != agent:
                return (NO_FORGET if forgets.agent[forget] > agent else EXTRA_FORGET), forget
            victim = forgets.forgotten[forget]
            lost = _link(books, agent, victim) if 0 <= victim < len(books.room) else -1
            if lost < 0 or books.line_of[lost] < 0:
                return UNKNOWN_VICTIM, forget
            line = books.line_of[lost]
            if not _may_forget(books, agent, line, now):
                return BAD_VICTIM, forget
            books.line_of[lost] = -1
            forget += 1
        books.line_of[link] = line
        books.counts[top + line, 0] = books.counts[top + line, 1] = 0
        books.times[top + line, 0] = now
    books.counts[top + line, 1 - theirs] += 1
    books.times[top + line, 1] = now
    books.last[top + line] = (1 if theirs else 2) if mine else (3 if theirs else 4)
    return LAWFUL, forget


@piece
def _round_at(rounds: NDArray[np.int32], row: int) -> int:
    return int(rounds[row]) if row < len(rounds) else 2**40


@loop
def first_fault(books: Books, log: Chunk, first: int, last: int) -> tuple[int, int]:
    """The first fault in rounds `first` to `last`, which `log` should hold, and its round."""
    games, refusals, forgets = log
    game = refusal = forget = 0
    for now in range(first, last + 2):
        next_game, next_refusal = _round_at(games.round, game), _round_at(refusals.round, refusal)
        meeting, next_forget = min(next_game, next_refusal), _round_at(forgets.round, forget)
        # Whatever is left of an earlier round, or is left at the end, should not be there.
        horizon = now if now <= last else 2**40
        if min(meeting, next_forget) < horizon:
            return (
                (EXTRA_MEETING, meeting) if meeting <= next_forget else (EXTRA_FORGET, next_forget)
            )
        if now > last:
            break
        if meeting > now:
            return NO_MEETING, now
        if next_game == next_refusal:
            return EXTRA_MEETING, now
        played = next_game == now
        a = games.agent_a[game] if played else refusals.agent_a[refusal]
        b = games.agent_b[game] if played else refusals.agent_b[refusal]
        if a == b or min(a, b) < 0 or max(a, b) >= len(books.room):
            return BAD_AGENT, now
        a_link, b_link = _link(books, a, b), _link(books, b, a)
        if a_link < 0:
            return NO_EDGE, now
        a_distrusts, b_distrusts = _distrusts(books, a, a_link), _distrusts(books, b, b_link)
        if not played:
            said = (refusals.a_refused[refusal], refusals.b_refused[refusal])
            if said != (a_distrusts, b_distrusts) or not (a_distrusts or b_distrusts):
                return BAD_REFUSAL, now
            refusal += 1
            continue
        if a_distrusts or b_distrusts:
            return BAD_GAME, now
        for agent in (min(a, b), max(a, b)):
            a_did, b_did = games.a_cooperated[game], games.b_cooperated[game]
            link, moves = (a_link, (a_did, b_did)) if agent == a else (b_link, (b_did, a_did))
            fault, forget = _take_note(books, log, forget, index(agent), index(link), moves, now)
            if fault != LAWFUL:
                return fault, now
        game += 1
    return LAWFUL, 0
