"""What the agents remember, and how they make room."""

from collections.abc import Mapping
from functools import cache
from inspect import unwrap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.kernel.compiled import call_scorer, index, piece, prefetch
from ipd.kernel.draws import Stream, below
from ipd.kernel.forgetting import CODES, FIFO, FR, LRU, PLUG_IN, score
from ipd.kernel.lines import NO_LINES, Lines, new_lines, oldest, queue_up, step_out
from ipd.kernel.links import Links
from ipd.kernel.tiers import Tiers, cuts, first_tier, join, leave, new_tiers, tier_of
from ipd.model.perception import perceived_ratio
from ipd.model.setup import Setup

NOBODY = -1
BAD_SCORE = -2
# Opponents met fewer times than this have their tier looked up, which is quicker than scoring.
_TABULATED = 8
_ratio = piece(perceived_ratio)


class Players(NamedTuple):
    chance: NDArray[np.float64]  # [agent, last game], of cooperating once noise has had its say
    threshold: NDArray[np.float64]
    strategy: NDArray[np.uint8]
    room: NDArray[np.uint16]
    scorer: NDArray[np.int64]  # the address of a plug-in's code
    links: Links
    published: bool
    cuts: NDArray[np.float64]  # [strategy, (lower, higher)]
    tier: NDArray[np.uint8]  # [strategy, c, d]


class Memory(NamedTuple):
    # [link]: 0 for a stranger, -1 for one who is refused, and else 8 × last game + tier, where the
    # last game is 1 to 4 for CC, CD, DC and DD. So a refused round, the commonest kind, reads
    # this small table and nothing else.
    standing: NDArray[np.int8]
    used: NDArray[np.uint16]  # [agent]
    counts: NDArray[np.int32]  # [link, (cooperations, defections)]
    times: NDArray[np.int32]  # [link, (entered, last game)], kept for plug-ins only
    scores: NDArray[np.float64]  # [place], of the tier scanned last
    tiers: Tiers
    lines: Lines


def new_players(setup: Setup, links: Links, scorers: Mapping[str, int]) -> Players:
    agents, published = setup.agents, setup.ties == "published"
    names, others = agents.strategy.tolist(), links.row[1:] - links.row[:-1] - 1
    codes = np.array([CODES.get(name, PLUG_IN) for name in names], np.uint8)
    # An agent that never forgets needs no strategy, and FR is the one that costs least.
    codes[agents.memory_size >= others] = FR
    chosen = agents.chances
    return Players(
        chosen * (1 - setup.noise) + (1 - chosen) * setup.noise if setup.noise else chosen,
        agents.threshold,
        codes,
        np.minimum(agents.memory_size, others).astype(np.uint16),
        np.array([scorers.get(name, 0) for name in names] if scorers else [], np.int64),
        links,
        published,
        *_tier_table(published),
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


def new_memory(players: Players) -> Memory:
    links, codes = int(players.links.row[-1]), set(players.strategy.tolist())
    return Memory(
        standing=np.zeros(links, np.int8),
        used=np.zeros(len(players.room), np.uint16),
        counts=np.zeros((links, 2), np.int32),
        times=np.zeros((links if PLUG_IN in codes else 0, 2), np.int32),
        scores=np.zeros(players.room.max()),
        tiers=new_tiers(players.room, links),
        lines=new_lines(players.links) if codes & {LRU, FIFO} else NO_LINES,
    )


@piece
def expect(memory: Memory, link: Any) -> None:
    """Start fetching what a meeting will read of one side."""
    prefetch(memory.standing, link)
    prefetch(memory.counts, 2 * link)
    prefetch(memory.tiers.place, link)


@piece
def chance_of(players: Players, agent: int, standing: int) -> float:
    return float(players.chance[agent, index(standing >> 3)])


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
def _forget(players: Players, memory: Memory, stream: Stream, agent: int, now: int) -> int:
    """Choose whom to forget and take them out of their tier. Returns their slot, or BAD_SCORE."""
    strategy, row, tiers = players.strategy[agent], players.links.row[agent], memory.tiers
    tier = index(first_tier(tiers, agent))
    start, size = tiers.start[agent, tier], tiers.size[agent, tier]
    if strategy == PLUG_IN:
        # Its scores may move with the round, so the whole memory is one tier, scored each time.
        known, counts, times = tiers.members[start:], memory.counts[row:], memory.times[row:]
        call_scorer(players.scorer[agent], known, counts, times, memory.scores, size, now)
        place = _draw_lowest(memory.scores, size, stream)
        if place == BAD_SCORE:
            return BAD_SCORE
    elif strategy in (LRU, FIFO):
        slot = index(oldest(memory.lines, row, players.links.own[agent]))
        place = tiers.place[row + slot]
        step_out(memory.lines, row, slot)
    elif (size == 1) | (tier & 1 == 1):
        place = below(stream, size)
    else:
        for place in range(size):
            link = row + tiers.members[start + index(place)]
            c, d = memory.counts[link, 0], memory.counts[link, 1]
            memory.scores[place] = score(strategy, players.published, c, d)
        place = _draw_lowest(memory.scores, size, stream)
    forgotten = tiers.members[start + index(place)]
    leave(tiers, agent, row, tier, index(place))
    memory.standing[row + forgotten] = 0
    return int(forgotten)


@piece
def _note_time(
    players: Players, memory: Memory, agent: int, slot: int, new: bool, now: int
) -> None:
    strategy, row, own = players.strategy[agent], players.links.row[agent], players.links.own[agent]
    if strategy == PLUG_IN:
        if new:
            memory.times[row + slot, 0] = now
        memory.times[row + slot, 1] = now
    elif new:
        queue_up(memory.lines, row, own, slot)
    elif strategy == LRU:
        step_out(memory.lines, row, slot)
        queue_up(memory.lines, row, own, slot)


@piece
def remember(
    players: Players,
    memory: Memory,
    stream: Stream,
    agent: int,
    slot: int,
    moves: tuple[bool, bool],
    now: int,
) -> int:
    """Record a game: the agent's own move, and that of the opponent in `slot`.

    Returns the slot of whoever was forgotten to make room, NOBODY or BAD_SCORE.
    """
    if players.room[agent] == 0:
        return NOBODY
    (mine, theirs), row = moves, players.links.row[agent]
    strategy, link, forgotten = players.strategy[agent], row + slot, NOBODY
    c, d = 0 + theirs, 1 - theirs
    new = memory.standing[link] == 0
    if not new:
        c += memory.counts[link, 0]
        d += memory.counts[link, 1]
        leave(memory.tiers, agent, row, index(memory.standing[link] & 7), memory.tiers.place[link])
    elif memory.used[agent] < players.room[agent]:
        memory.used[agent] += 1
    else:
        forgotten = _forget(players, memory, stream, agent, now)
        if forgotten == BAD_SCORE:
            return BAD_SCORE

    if c + d < _TABULATED:
        tier = players.tier[strategy, index(c), index(d)]
    else:
        lower, higher = players.cuts[strategy, 0], players.cuts[strategy, 1]
        tier = np.uint8(tier_of(score(strategy, players.published, c, d), lower, higher))
    join(memory.tiers, agent, row, tier, slot)
    memory.counts[link, 0] = c
    memory.counts[link, 1] = d
    # All bits set for a refusal, without a branch that the processor could not predict.
    refused = -int(_ratio(c, d) <= players.threshold[agent])
    memory.standing[link] = (8 * (4 - 2 * mine - theirs) + np.int64(tier)) | refused
    if strategy >= LRU:
        _note_time(players, memory, agent, slot, new, now)
    return forgotten
