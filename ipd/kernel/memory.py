"""What the agents remember, and how they make room."""

from collections.abc import Mapping
from functools import cache
from inspect import unwrap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.experiment.arguments import Calls, calls_of
from ipd.kernel.compiled import call_rule, index, piece, prefetch
from ipd.kernel.draws import TIE, Stream, below, hashed
from ipd.kernel.forgetting import CODES, FIFO, FR, LRU, PLUG_IN, score
from ipd.kernel.lines import NO_LINES, Lines, new_lines, oldest, queue_up, step_out
from ipd.kernel.links import Links, opponent_in
from ipd.kernel.tiers import Tiers, cuts, first_tier, join, leave, new_tiers, tier_of
from ipd.kernel.ways import Ways
from ipd.model.perception import perceived_ratio
from ipd.model.setup import Setup
from ipd.model.traits import FORGETTING
from ipd.plugins.compiling import Rule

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
    calls: Calls
    links: Links
    published: bool
    cuts: NDArray[np.float64]  # [strategy, (lower, higher)]
    tier: NDArray[np.uint8]  # [strategy, c, d]


class Memory(NamedTuple):
    # [link]: 0 for a stranger, and else 8 × last game + tier, where the last game is 1 to 4 for CC,
    # CD, DC and DD, less 128 at or below the threshold. So a refused round, the commonest kind,
    # reads this small table and nothing else.
    standing: NDArray[np.int8]
    used: NDArray[np.uint16]  # [agent]
    counts: NDArray[np.int32]  # [link, (cooperations, defections)]
    # [link, (entered, last game, their defections as bits, its own)], kept for plug-ins only
    notes: NDArray[np.int32]
    scores: NDArray[np.float64]  # [place], of the tier scanned last
    tiers: Tiers
    lines: Lines


def new_players(setup: Setup, links: Links, rules: Mapping[str, Rule]) -> Players:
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
        calls_of(agents, rules),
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
        notes=np.zeros((links if players.calls.address.any() else 0, 4), np.int32),
        scores=np.zeros(players.room.max()),
        tiers=new_tiers(players.room, links),
        lines=new_lines(players.links) if codes & {LRU, FIFO} else NO_LINES,
    )


def emptied(memory: Memory, players: Players) -> Memory:
    """As good as new. A tier's members and places are written before they are read."""
    for part in (memory.standing, memory.used, memory.counts, memory.notes, memory.tiers.size):
        part.fill(0)
    return memory if memory.lines is NO_LINES else memory._replace(lines=new_lines(players.links))


@piece
def expect(memory: Memory, link: Any) -> None:
    """Start fetching what a meeting will read of one side."""
    prefetch(memory.standing, link)
    prefetch(memory.counts, 2 * link)
    prefetch(memory.tiers.place, link)


@piece
def chance_of(players: Players, agent: int, standing: int) -> float:
    return float(players.chance[agent, index(standing >> 3 & 7)])


@piece
def _lowest(scores: NDArray[np.float64], size: int) -> tuple[float, int]:
    """The lowest score and how many have it, or BAD_SCORE if one is no number."""
    lowest = np.inf
    for place in range(size):
        lowest = scores[place] if scores[place] < lowest else lowest
    tied = numbers = 0
    for place in range(size):
        tied += scores[place] == lowest
        numbers += scores[place] >= lowest
    return lowest, tied if numbers == size else BAD_SCORE


@piece
def _pick(
    players: Players,
    memory: Memory,
    ways: Ways | None,
    stream: Stream,
    agent: int,
    tier: int,
    scored: bool,
    now: int,
) -> int:
    """A place drawn afresh, uniformly, from a tier: from all of it, or those scored lowest."""
    start, size = memory.tiers.start[agent, tier], memory.tiers.size[agent, tier]
    lowest, tied = _lowest(memory.scores, size) if scored else (0.0, int(size))
    if tied == BAD_SCORE:
        return BAD_SCORE
    if ways is not None:  # noqa: SIM102 (Numba prunes only a test that stands alone)
        if ways.hashed:
            chosen, least = 0, np.uint64(2**64 - 1)
            for place in range(size):
                if not scored or memory.scores[place] == lowest:
                    slot = memory.tiers.members[start + index(place)]
                    bits = hashed(
                        ways.key, now, agent, TIE, opponent_in(players.links, agent, slot)
                    )
                    chosen, least = (place, bits) if bits <= least else (chosen, least)
            return chosen
    skip = int(below(stream, tied))
    if not scored:
        return skip
    place = -1
    while skip >= 0:
        place += 1
        skip -= memory.scores[place] == lowest
    return place


@piece
def forget(
    players: Players, memory: Memory, ways: Ways | None, stream: Stream, agent: int, now: int
) -> int:
    """Choose whom to forget and take them out of their tier. Returns their slot, or BAD_SCORE."""
    strategy, row, tiers = players.strategy[agent], players.links.row[agent], memory.tiers
    tier = index(first_tier(tiers, agent))
    start, size = tiers.start[agent, tier], tiers.size[agent, tier]
    if strategy == PLUG_IN:
        # Its scores may move with the round, so the whole memory is one tier, scored each time.
        call_rule(
            players.calls.address[FORGETTING, agent],
            tiers.members[start:],
            memory.counts[row:],
            memory.notes[row:],
            memory.scores,
            size,
            now,
            players.calls.parameters[FORGETTING, agent],
        )
        place = _pick(players, memory, ways, stream, agent, tier, True, now)
        if place == BAD_SCORE:
            return BAD_SCORE
    elif strategy in (LRU, FIFO):
        slot = index(oldest(memory.lines, row, players.links.own[agent]))
        place = tiers.place[row + slot]
        step_out(memory.lines, row, slot)
    elif (size == 1) | (tier & 1 == 1):
        place = _pick(players, memory, ways, stream, agent, tier, False, now)
    else:
        for place in range(size):
            link = row + tiers.members[start + index(place)]
            c, d = memory.counts[link, 0], memory.counts[link, 1]
            memory.scores[place] = score(strategy, players.published, c, d)
        place = _pick(players, memory, ways, stream, agent, tier, True, now)
    forgotten = tiers.members[start + index(place)]
    leave(tiers, agent, row, tier, index(place))
    memory.standing[row + forgotten] = 0
    return int(forgotten)


@piece
def drop(players: Players, memory: Memory, agent: int, slot: int) -> bool:
    """Forget a given opponent, and leave its room free. False if it is not remembered."""
    row = players.links.row[agent]
    standing = memory.standing[row + slot]
    if standing == 0:
        return False
    if players.strategy[agent] in (LRU, FIFO):
        step_out(memory.lines, row, slot)
    leave(memory.tiers, agent, row, index(standing & 7), memory.tiers.place[row + slot])
    memory.standing[row + slot] = 0
    memory.used[agent] -= 1
    return True


@piece
def _queue(players: Players, memory: Memory, agent: int, slot: int, new: bool) -> None:
    row, own = players.links.row[agent], players.links.own[agent]
    if new:
        queue_up(memory.lines, row, own, slot)
    elif players.strategy[agent] == LRU:
        step_out(memory.lines, row, slot)
        queue_up(memory.lines, row, own, slot)


@piece
def _take_notes(memory: Memory, link: int, new: bool, moves: tuple[bool, bool], now: int) -> None:
    notes, kept = memory.notes, 2 * (1 - new)
    notes[link, 0], notes[link, 1] = now if new else notes[link, 0], now
    notes[link, 2] = np.int32(notes[link, 2] * kept + 1 - moves[1])
    notes[link, 3] = np.int32(notes[link, 3] * kept + 1 - moves[0])


@piece
def remember(
    players: Players,
    memory: Memory,
    ways: Ways | None,
    stream: Stream | None,
    agent: int,
    slot: int,
    moves: tuple[bool, bool],
    now: int,
) -> int:
    """Record a game: the agent's own move, and that of the opponent in `slot`.

    Returns the slot of whoever was forgotten to make room, NOBODY or BAD_SCORE. Without a stream
    nobody is chosen, and a memory that has no room gives BAD_SCORE.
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
    elif stream is None:
        return BAD_SCORE
    else:
        forgotten = forget(players, memory, ways, stream, agent, now)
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
    game = 3 - 2 * mine - theirs
    # A product in place of a branch that the processor could not predict.
    low = 128 * (_ratio(c, d) <= players.threshold[agent])
    memory.standing[link] = 8 * (game + 1) + np.int64(tier) - low
    if strategy in (LRU, FIFO):
        _queue(players, memory, agent, slot, new)
    if len(memory.notes):
        _take_notes(memory, link, new, moves, now)
    if ways is not None:  # noqa: SIM102
        if ways.machine[agent] >= 0:
            state = ways.machine[agent] + (1 - new) * ways.state[link]
            ways.state[link] = ways.after[index(state), index(game)]
    return forgotten
