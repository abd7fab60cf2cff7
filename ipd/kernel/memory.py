"""What the agents remember, and how they make room."""

from collections.abc import Mapping, Sequence
from functools import cache
from inspect import unwrap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.experiment.population import Member
from ipd.kernel.compiled import call_scorer, index, piece, prefetch
from ipd.kernel.draws import Stream, below
from ipd.kernel.forgetting import FIFO, FR, LRU, PLUG_IN, code_of, score
from ipd.kernel.lines import Lines, new_lines, oldest, queue_up, step_out
from ipd.kernel.tiers import Tiers, cuts, first_tier, join, leave, new_tiers, tier_of

NOBODY = -1
BAD_SCORE = -2
# Opponents met fewer times than this have their tier looked up, which is quicker than scoring.
_TABULATED = 8


class Agents(NamedTuple):
    rho: NDArray[np.float64]
    strategy: NDArray[np.uint8]
    room: NDArray[np.uint16]
    scorer: NDArray[np.int64]  # the address of a plug-in's code
    published: bool
    cuts: NDArray[np.float64]  # [strategy, (lower, higher)]
    tier: NDArray[np.uint8]  # [strategy, c, d]


class Memory(NamedTuple):
    # [agent, other]: 0 if unknown, else tier + 1, negated for a perceived defector. So a refused
    # round, the commonest kind, reads this small table and nothing else.
    standing: NDArray[np.int8]
    used: NDArray[np.uint16]  # [agent]
    counts: NDArray[np.int32]  # [agent, other, (cooperations, defections)]
    times: NDArray[np.int32]  # [agent, other, (entered, last game)], kept for plug-ins only
    scores: NDArray[np.float64]  # [place], of the tier scanned last
    tiers: Tiers
    lines: Lines


def new_agents(members: Sequence[Member], ties: str, scorers: Mapping[str, int]) -> Agents:
    others, published = len(members) - 1, ties == "published"
    # An agent that never forgets needs no strategy, and FR is the one that costs least.
    codes = [code_of(m.strategy) if m.memory_size < others else FR for m in members]
    edges, tier = _tier_table(published)
    return Agents(
        rho=np.array([m.rho for m in members], np.float64),
        strategy=np.array(codes, np.uint8),
        room=np.array([min(m.memory_size, others) for m in members], np.uint16),
        scorer=np.array([scorers.get(m.strategy, 0) for m in members], np.int64),
        published=published,
        cuts=edges,
        tier=tier,
    )


@cache
def _tier_table(published: bool) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
    # The pieces' Python originals, since the compiled ones can be called from a loop only.
    plain_score, plain_tier = unwrap(score), unwrap(tier_of)
    codes = range(PLUG_IN + 1)
    edges = [cuts(plain_score(s, published, 1, 0), plain_score(s, published, 0, 1)) for s in codes]
    tier = np.empty((len(codes), _TABULATED, _TABULATED), np.uint8)
    for s, c, d in np.ndindex(tier.shape):
        tier[s, c, d] = plain_tier(plain_score(s, published, c, d), *edges[s])
    return np.array(edges), tier


def new_memory(agents: Agents) -> Memory:
    n, room = len(agents.rho), int(agents.room.max())
    return Memory(
        standing=np.zeros((n, n), np.int8),
        used=np.zeros(n, np.uint16),
        counts=np.zeros((n, n, 2), np.int32),
        times=np.zeros((n, n if PLUG_IN in agents.strategy else 0, 2), np.int32),
        scores=np.zeros(room),
        tiers=new_tiers(n, room),
        lines=new_lines(n if LRU in agents.strategy or FIFO in agents.strategy else 0),
    )


@piece
def expect(memory: Memory, a: int, b: int) -> None:
    """Start fetching what a meeting of `a` and `b` will read."""
    agents = len(memory.standing)
    for pair in (a * agents + b, b * agents + a):
        prefetch(memory.standing, pair)
        prefetch(memory.counts, 2 * pair)
        prefetch(memory.tiers.place, pair)


@piece
def refuses(memory: Memory, agent: int, other: int) -> bool:
    return bool(memory.standing[agent, other] < 0)


@piece
def _draw_lowest(scores: NDArray[np.float64], size: int, stream: Stream) -> int:
    """A place drawn afresh, uniformly, from those with the lowest score."""
    lowest = np.inf
    for place in range(size):
        lowest = scores[place] if scores[place] < lowest else lowest
    tied = numbers = 0
    for place in range(size):
        tied += scores[place] == lowest
        numbers += scores[place] >= lowest
    if numbers < size:
        return BAD_SCORE
    skip = below(stream, tied)
    place = -1
    while skip >= 0:
        place += 1
        skip -= scores[place] == lowest
    return place


@piece
def _forget(agents: Agents, memory: Memory, stream: Stream, agent: int, now: int) -> int:
    """Choose whom to forget and take them out of their tier. Returns them, or BAD_SCORE."""
    strategy, tiers = agents.strategy[agent], memory.tiers
    tier = first_tier(tiers, agent)
    size = tiers.size[agent, tier]
    if strategy == PLUG_IN:
        # Its scores may move with the round, so the whole memory is one tier, scored each time.
        known, counts, times = tiers.members[agent, tier], memory.counts[agent], memory.times[agent]
        call_scorer(agents.scorer[agent], known, counts, times, memory.scores, size, now)
        place = _draw_lowest(memory.scores, size, stream)
        if place == BAD_SCORE:
            return BAD_SCORE
    elif strategy in (LRU, FIFO):
        place = tiers.place[agent, oldest(memory.lines, agent)]
        step_out(memory.lines, agent, oldest(memory.lines, agent))
    elif (size == 1) | (tier % 2 == 1):
        place = below(stream, size)
    else:
        for place in range(size):
            other = tiers.members[agent, tier, place]
            c, d = memory.counts[agent, other, 0], memory.counts[agent, other, 1]
            memory.scores[place] = score(strategy, agents.published, c, d)
        place = _draw_lowest(memory.scores, size, stream)
    forgotten = tiers.members[agent, tier, index(place)]
    leave(tiers, agent, tier, index(place))
    memory.standing[agent, forgotten] = 0
    return int(forgotten)


@piece
def _note_time(memory: Memory, strategy: int, agent: int, other: int, new: bool, now: int) -> None:
    if strategy == PLUG_IN:
        if new:
            memory.times[agent, other, 0] = now
        memory.times[agent, other, 1] = now
    elif new:
        queue_up(memory.lines, agent, other)
    elif strategy == LRU:
        step_out(memory.lines, agent, other)
        queue_up(memory.lines, agent, other)


@piece
def remember(
    agents: Agents,
    memory: Memory,
    stream: Stream,
    agent: int,
    other: int,
    cooperated: bool,
    now: int,
) -> int:
    """Record what `other` did. Returns who was forgotten to make room, NOBODY or BAD_SCORE."""
    if agents.room[agent] == 0:
        return NOBODY
    strategy, forgotten = agents.strategy[agent], NOBODY
    c, d = 0 + cooperated, 1 - cooperated
    old_tier = memory.standing[agent, other] - 1
    new = old_tier < 0
    if not new:
        c += memory.counts[agent, other, 0]
        d += memory.counts[agent, other, 1]
        leave(memory.tiers, agent, index(old_tier), memory.tiers.place[agent, other])
    elif memory.used[agent] < agents.room[agent]:
        memory.used[agent] += 1
    else:
        forgotten = _forget(agents, memory, stream, agent, now)
        if forgotten == BAD_SCORE:
            return BAD_SCORE

    if c + d < _TABULATED:
        tier = agents.tier[strategy, index(c), index(d)]
    else:
        lower, higher = agents.cuts[strategy, 0], agents.cuts[strategy, 1]
        tier = np.uint8(tier_of(score(strategy, agents.published, c, d), lower, higher))
    join(memory.tiers, agent, tier, other)
    memory.counts[agent, other, 0] = c
    memory.counts[agent, other, 1] = d
    memory.standing[agent, other] = (tier + 1) * (2 * (c > d) - 1)
    if strategy >= LRU:
        _note_time(memory, strategy, agent, other, new, now)
    return forgotten
