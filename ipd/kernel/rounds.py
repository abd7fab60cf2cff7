"""The loop over a realization's rounds."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipd.errors import StrategyError
from ipd.kernel.compiled import index, loop, piece
from ipd.kernel.draws import Stream, draw_actions, draw_edges, draw_pairs, new_streams
from ipd.kernel.links import along, everyone
from ipd.kernel.memory import (
    BAD_SCORE,
    NOBODY,
    Memory,
    Players,
    chance_of,
    expect,
    new_memory,
    new_players,
    remember,
)
from ipd.model.log import Chunk, Forgets, Games, Refusals
from ipd.model.setup import Setup
from ipd.plugins.scorers import Scorer, rounds_per_call

# Past this many links the memories outgrow the cache, and are fetched some rounds ahead.
_CACHED_LINKS = 90_000
_AHEAD = 6


def play(setup: Setup, scorers: Mapping[str, Scorer], rounds: int = 0) -> Iterator[Chunk]:
    """The realization's log in chunks of `rounds` rounds. The log is the same for any size."""
    agents = len(setup.agents.rho)
    links, ends = (everyone(agents), None) if setup.edges is None else along(setup.edges, agents)
    players = new_players(setup, links, {name: s.address for name, s in scorers.items()})
    memory = new_memory(players)
    meetings, choices = new_streams(setup.key)
    step = rounds or rounds_per_call(scorers.values(), len(memory.scores))
    for first in range(1, setup.rounds + 1, step):
        size = min(step, setup.rounds - first + 1)
        out, pairs = _room_for(size), np.empty((size, 2), np.uint16)
        if ends is None:
            draw_pairs(meetings, agents, slots := pairs)
        else:
            draw_edges(meetings, ends, pairs, slots := np.empty_like(pairs))
        *sizes, agent, now = _play(players, memory, choices, pairs, slots, first, out)
        if agent != NOBODY:
            raise _failure(scorers[setup.agents.strategy[agent]], players, memory, agent, now)
        tables: Any = out
        yield Chunk._make(t._make([c[:n] for c in t]) for t, n in zip(tables, sizes, strict=True))


def _failure(
    scorer: Scorer, players: Players, memory: Memory, agent: int, now: int
) -> StrategyError:
    place = int(memory.tiers.start[agent, 1]) + int(np.isnan(memory.scores).argmax())
    link = players.links.row[agent] + memory.tiers.members[place]
    (c, d), (entered, last_game) = memory.counts[link].tolist(), memory.times[link].tolist()
    return scorer.failure(c, d, entered, last_game, now)


def _room_for(rounds: int) -> Chunk:
    # Two allocations, which the allocator hands out again. Faulting in fresh pages is slow.
    numbers: Any = np.empty((12, rounds), np.int32)
    flags: Any = np.empty((4, rounds), np.bool_)
    return Chunk(
        Games(numbers[0], numbers[1], numbers[2], flags[0], flags[1]),
        Refusals(numbers[3], numbers[4], numbers[5], flags[2], flags[3]),
        Forgets._make(numbers[6:].reshape(3, 2 * rounds)),
    )


@piece
def _log_meeting(
    table: Games | Refusals, row: int, now: int, a: int, b: int, a_did: bool, b_did: bool
) -> None:
    table[0][row], table[1][row], table[2][row] = now, a, b
    table[3][row], table[4][row] = a_did, b_did


@loop
def _play(
    players: Players,
    memory: Memory,
    stream: Stream,
    pairs: NDArray[np.uint16],
    slots: NDArray[np.uint16],
    first: int,
    out: Chunk,
) -> tuple[int, int, int, int, int]:
    """`slots` has the slot of each of `pairs` in the other's row.

    Returns the three counts of events, then the agent and round at which a plug-in failed.
    """
    games = refusals = forgets = 0
    rows, opponents = players.links.row, players.links.opponent
    for at in range(len(pairs)):
        a, b, now = pairs[at, 0], pairs[at, 1], first + at
        soon = at + _AHEAD
        if len(memory.standing) > _CACHED_LINKS and soon < len(pairs):
            expect(memory, np.int64(rows[pairs[soon, 0]] + slots[soon, 1]))
            expect(memory, np.int64(rows[pairs[soon, 1]] + slots[soon, 0]))
        slot_a, slot_b = slots[at, 0], slots[at, 1]
        a_knows, b_knows = memory.standing[rows[a] + slot_b], memory.standing[rows[b] + slot_a]
        if (a_knows | b_knows) < 0:
            _log_meeting(out.refusals, index(refusals), now, a, b, a_knows < 0, b_knows < 0)
            refusals += 1
            continue
        a_cooperates, b_cooperates = draw_actions(
            stream, chance_of(players, a, a_knows), chance_of(players, b, b_knows)
        )
        _log_meeting(out.games, index(games), now, a, b, a_cooperates, b_cooperates)
        games += 1
        # The lower number goes first, so that a round's forgets come out ordered by agent.
        for agent in (min(a, b), max(a, b)):
            slot = slot_b if agent == a else slot_a
            moves = (a_cooperates, b_cooperates) if agent == a else (b_cooperates, a_cooperates)
            lost = remember(players, memory, stream, agent, slot, moves, now)
            if lost == BAD_SCORE:
                return games, refusals, forgets, agent, now
            if lost != NOBODY:
                forgotten = opponents[rows[agent] + index(lost)] if len(opponents) else lost
                row, log = index(forgets), out.forgets
                log.round[row], log.agent[row], log.forgotten[row] = now, agent, forgotten
                forgets += 1
    return games, refusals, forgets, NOBODY, 0
