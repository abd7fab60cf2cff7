"""Follows a log round by round, and stops at the first event that the model forbids.

This is a second implementation on purpose. It keeps plain lists where the kernel keeps tiers,
and compares fractions in whole numbers where the kernel divides.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.experiment.population import Member
from ipd.kernel.compiled import call_scorer, index, loop, piece
from ipd.model.log import Chunk

FAULTS = (
    "",
    "the round has neither a game nor a refusal",
    "the round is there twice, or lies outside the realization",
    "an event names an agent who does not exist, or one agent twice",
    "a refusal does not match what the two agents remember",
    "a game was played although one agent remembered the other as a defector",
    "an agent did what its rho of 0 or 1 rules out",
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
    BAD_REFUSAL,
    BAD_GAME,
    BAD_ACTION,
    NO_FORGET,
    EXTRA_FORGET,
    UNKNOWN_VICTIM,
    BAD_VICTIM,
) = range(len(FAULTS))

_RULES = ("FMC", "FMD", "FMU", "FLP", "FMP", "FC", "FD", "LRU", "FIFO")
FMC, FMD, FMU, FLP, FMP, FC, FD, LRU, FIFO, ANYONE, PLUG_IN = range(len(_RULES) + 2)


class Books(NamedTuple):
    """The agents, and what the log so far says that they remember."""

    rho: NDArray[np.float64]
    rule: NDArray[np.int64]
    room: NDArray[np.int64]
    scorer: NDArray[np.int64]
    published: bool
    size: NDArray[np.int64]  # [agent]
    line_of: NDArray[np.int16]  # [agent, other], or -1
    counts: NDArray[np.int32]  # [agent, line, (cooperations, defections)]
    times: NDArray[np.int32]  # [agent, line, (entered, last game)]
    lines: NDArray[np.uint16]  # 0, 1, 2, ...
    scores: NDArray[np.float64]


def open_books(members: Sequence[Member], ties: str, scorers: Mapping[str, int]) -> Books:
    """A strategy that is neither built in nor in `scorers` may forget anyone."""
    n = len(members)
    room = [min(member.memory_size, n) for member in members]
    rules = {name: code for code, name in enumerate(_RULES)} | dict.fromkeys(scorers, PLUG_IN)
    return Books(
        rho=np.array([member.rho for member in members], np.float64),
        rule=np.array([rules.get(member.strategy, ANYONE) for member in members], np.int64),
        room=np.array(room, np.int64),
        scorer=np.array([scorers.get(member.strategy, 0) for member in members], np.int64),
        published=ties == "published",
        size=np.zeros(n, np.int64),
        line_of=np.full((n, n), -1, np.int16),
        counts=np.zeros((n, max(room), 2), np.int32),
        times=np.zeros((n, max(room), 2), np.int32),
        lines=np.arange(max(room), dtype=np.uint16),
        scores=np.zeros(max(room)),
    )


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
    vc, vd = books.counts[agent, victim, 0], books.counts[agent, victim, 1]
    found = 0
    for line in range(books.size[agent]):
        c, d = books.counts[agent, index(line), 0], books.counts[agent, index(line), 1]
        found += _goes_before(rule, books.published, c, d, vc, vd)
    return found


@piece
def _may_forget(books: Books, agent: int, victim: int, now: int) -> bool:
    rule, size = books.rule[agent], books.size[agent]
    rivals = 0
    if rule == PLUG_IN:
        counts, times = books.counts[agent], books.times[agent]
        call_scorer(books.scorer[agent], books.lines, counts, times, books.scores, size, now)
        for line in range(size):
            rivals += not books.scores[line] >= books.scores[victim]
    elif rule in (LRU, FIFO):
        when = 1 if rule == LRU else 0
        for line in range(size):
            rivals += books.times[agent, line, when] < books.times[agent, victim, when]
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
def _distrusts(books: Books, agent: int, other: int) -> bool:
    line = books.line_of[agent, other]
    return bool(line >= 0 and books.counts[agent, line, 0] <= books.counts[agent, line, 1])


@piece
def _take_note(
    books: Books, log: Chunk, forget: int, agent: int, other: int, cooperated: bool, now: int
) -> tuple[int, int]:
    """Enter a game in one agent's books. Returns a fault, and the next forget to account for."""
    if books.rho[other] == (0.0 if cooperated else 1.0):
        return BAD_ACTION, forget
    if books.room[agent] == 0:
        return LAWFUL, forget
    line = books.line_of[agent, other]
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
            if not 0 <= victim < len(books.rho) or books.line_of[agent, victim] < 0:
                return UNKNOWN_VICTIM, forget
            line = books.line_of[agent, victim]
            if not _may_forget(books, agent, line, now):
                return BAD_VICTIM, forget
            books.line_of[agent, victim] = -1
            forget += 1
        books.line_of[agent, other] = line
        books.counts[agent, line, 0] = books.counts[agent, line, 1] = 0
        books.times[agent, line, 0] = now
    books.counts[agent, line, 1 - cooperated] += 1
    books.times[agent, line, 1] = now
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
        if a == b or min(a, b) < 0 or max(a, b) >= len(books.rho):
            return BAD_AGENT, now
        a_distrusts, b_distrusts = _distrusts(books, a, b), _distrusts(books, b, a)
        if not played:
            said = (refusals.a_refused[refusal], refusals.b_refused[refusal])
            if said != (a_distrusts, b_distrusts) or not (a_distrusts or b_distrusts):
                return BAD_REFUSAL, now
            refusal += 1
            continue
        if a_distrusts or b_distrusts:
            return BAD_GAME, now
        for agent in (min(a, b), max(a, b)):
            other = b if agent == a else a
            seen = games.b_cooperated[game] if agent == a else games.a_cooperated[game]
            fault, forget = _take_note(books, log, forget, index(agent), index(other), seen, now)
            if fault != LAWFUL:
                return fault, now
        game += 1
    return LAWFUL, 0
