"""Follows a log round by round, and stops at the first event that the model forbids.

No decision is shared with the kernel: `choices` makes each of them a second time.
"""

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import index, loop, piece
from ipd.model.log import Chunk
from ipd.verify.choices import hearsay, may, may_forget, may_move, refusing
from ipd.verify.memories import (
    BY_MACHINE,
    BY_TRAITS,
    NO_ADVICE,
    Conduct,
    Memories,
    line_at,
    link_of,
)

FAULTS = (
    "",
    "the round has neither a game nor a refusal",
    "the round is there twice, or lies outside the realization",
    "an event names an agent who does not exist, or one agent twice",
    "two agents met who have no edge between them",
    "a refusal does not match what the two agents remember, and their rules",
    "a game was played although one agent was certain to refuse it",
    "an agent did what its rho or its play rules out",
    "an agent with a full memory met a stranger, but its forget is missing",
    "a forget was not due",
    "an agent forgot someone it did not remember",
    "an agent forgot someone that its strategy would have kept",
    "an agent asked about a stranger and had an answer, but its advice is missing",
    "advice was not due",
    "advice does not match what the advisers remember",
    "a change of its fork is not in its log",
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
    MISSING_ADVICE,
    EXTRA_ADVICE,
    BAD_ADVICE,
    MISSING_CHANGE,
) = range(len(FAULTS))
_NEVER = 2**40


@piece
def _weigh(
    conduct: Conduct,
    memories: Memories,
    log: Chunk,
    asking: int,
    pair: tuple[int, int],
    link: int,
    now: int,
) -> tuple[int, int, float]:
    """A fault, the next advice to account for, and the probability that an agent refuses."""
    (agent, other), advice = pair, log.advice
    asks = conduct.advice[agent] != NO_ADVICE and conduct.refuses[agent] == BY_TRAITS
    if asks and memories.line_of[link] < 0:
        answers, ratio = hearsay(conduct, memories, agent, other)
        if answers:
            if _round_at(advice.round, asking) != now or advice.agent[asking] > agent:
                return MISSING_ADVICE, asking, 0.0
            if advice.agent[asking] != agent:
                return EXTRA_ADVICE, asking, 0.0
            told = advice.about[asking] == other and advice.answers[asking] == answers
            fault = LAWFUL if told and advice.ratio[asking] == ratio else BAD_ADVICE
            return fault, asking + 1, 1.0 * (ratio < conduct.threshold[agent])
    return LAWFUL, asking, refusing(conduct, memories, agent, line_at(memories, agent, link), now)


@piece
def _take_note(
    conduct: Conduct,
    memories: Memories,
    log: Chunk,
    forget: int,
    pair: tuple[int, int],
    link: int,
    moves: tuple[bool, bool],
    now: int,
) -> tuple[int, int]:
    """Enter a game in one agent's memory. Returns a fault, and the next forget to account for."""
    (agent, other), (mine, theirs) = pair, moves
    top, line = memories.first_line[agent], memories.line_of[link]
    if not may_move(conduct, memories, agent, index(line_at(memories, agent, link)), mine, now):
        return BAD_ACTION, forget
    if memories.room[agent] == 0:
        return LAWFUL, forget
    counts, notes, state = memories.counts, memories.notes, memories.state
    if line < 0:
        line = memories.size[agent]
        if line < memories.room[agent]:
            memories.size[agent] += 1
        else:
            forgets = log.forgets
            if _round_at(forgets.round, forget) != now:
                return NO_FORGET, forget
            if forgets.agent[forget] != agent:
                return (NO_FORGET if forgets.agent[forget] > agent else EXTRA_FORGET), forget
            victim = forgets.forgotten[forget]
            lost = link_of(memories, agent, victim) if 0 <= victim < len(memories.room) else -1
            if lost < 0 or memories.line_of[lost] < 0:
                return UNKNOWN_VICTIM, forget
            line = memories.line_of[lost]
            if not may_forget(conduct, memories, agent, line, now):
                return BAD_VICTIM, forget
            memories.line_of[lost] = -1
            forget += 1
        at = index(top + line)
        memories.line_of[link], memories.opponent[at], notes[at, 0] = line, other, now
        counts[at, 0] = counts[at, 1] = notes[at, 2] = notes[at, 3] = state[at] = 0
    at = index(top + line)
    counts[at, index(1 - theirs)] += 1
    notes[at, 1] = now
    notes[at, 2] = np.int32(notes[at, 2] << 1 | (not theirs))
    notes[at, 3] = np.int32(notes[at, 3] << 1 | (not mine))
    if conduct.plays[agent] == BY_MACHINE:
        game = (0 if theirs else 1) if mine else (2 if theirs else 3)
        state[at] = conduct.next_state[conduct.first_state[agent] + state[at], game]
    return LAWFUL, forget


@piece
def _round_at(rounds: NDArray[np.int32], row: int) -> int:
    return int(rounds[row]) if row < len(rounds) else _NEVER


@loop
def first_fault(
    conduct: Conduct, memories: Memories, log: Chunk, first: int, last: int
) -> tuple[int, int]:
    """The first fault in rounds `first` to `last`, which `log` should hold, and its round."""
    games, refusals = log.games, log.refusals
    game = refusal = forget = asking = 0
    for now in range(first, last + 2):
        next_game, next_refusal = _round_at(games.round, game), _round_at(refusals.round, refusal)
        meeting, next_forget = min(next_game, next_refusal), _round_at(log.forgets.round, forget)
        # Whatever is left of an earlier round, or is left at the end, should not be there.
        left = min(meeting, next_forget, _round_at(log.advice.round, asking))
        if left < (now if now <= last else _NEVER):
            if left == meeting:
                return EXTRA_MEETING, left
            return (EXTRA_FORGET if left == next_forget else EXTRA_ADVICE), left
        if now > last:
            break
        if meeting > now:
            return NO_MEETING, now
        if next_game == next_refusal:
            return EXTRA_MEETING, now
        played = next_game == now
        a = games.agent_a[game] if played else refusals.agent_a[refusal]
        b = games.agent_b[game] if played else refusals.agent_b[refusal]
        if a == b or min(a, b) < 0 or max(a, b) >= len(memories.room):
            return BAD_AGENT, now
        a_link, b_link = link_of(memories, a, b), link_of(memories, b, a)
        if a_link < 0:
            return NO_EDGE, now
        a_did = games.a_cooperated[game] if played else refusals.a_refused[refusal]
        b_did = games.b_cooperated[game] if played else refusals.b_refused[refusal]
        sides = (
            ((index(a), index(b)), index(a_link), (a_did, b_did)),
            ((index(b), index(a)), index(b_link), (b_did, a_did)),
        )
        sides = sides if a < b else (sides[1], sides[0])
        for pair, link, (did, _) in sides:
            fault, asking, chance = _weigh(conduct, memories, log, asking, pair, link, now)
            if fault != LAWFUL:
                return fault, now
            if not may(chance, did and not played) or not (played or a_did or b_did):
                return (BAD_GAME if played else BAD_REFUSAL), now
        if not played:
            refusal += 1
            continue
        for pair, link, moves in sides:
            fault, forget = _take_note(conduct, memories, log, forget, pair, link, moves, now)
            if fault != LAWFUL:
                return fault, now
        game += 1
    return LAWFUL, 0
