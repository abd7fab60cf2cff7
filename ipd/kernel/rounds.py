"""The loop over a realization's rounds."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from ipd.experiment.plan import Setup
from ipd.kernel.compiled import index, loop, piece
from ipd.kernel.draws import Stream, draw_actions, draw_pairs, new_streams
from ipd.kernel.memory import (
    BAD_SCORE,
    NOBODY,
    Agents,
    Memory,
    expect,
    new_agents,
    new_memory,
    refuses,
    remember,
)
from ipd.model.log import EVENT_TABLES, Chunk, Forgets, Games, Refusals, column_type
from ipd.plugins.scorers import Scorer, rounds_per_call

# Past this many agents their memories outgrow the cache, and are fetched some rounds ahead.
_CACHED_AGENTS = 300
_AHEAD = 6


def play(setup: Setup, scorers: Mapping[str, Scorer], rounds: int = 0) -> Iterator[Chunk]:
    """The realization's log in chunks of `rounds` rounds. The log is the same for any size."""
    addresses = {name: scorer.address for name, scorer in scorers.items()}
    agents = new_agents(setup.agents, setup.spec.ties, addresses)
    memory = new_memory(agents)
    meetings, choices = new_streams(setup.stream_key())
    step = rounds or rounds_per_call(scorers.values(), len(memory.scores))
    for first in range(1, setup.spec.rounds + 1, step):
        size = min(step, setup.spec.rounds - first + 1)
        out, pairs = _room_for(size), _empty(2 * size, np.uint16).reshape(size, 2)
        draw_pairs(meetings, setup.spec.agents, pairs)
        games, refusals, forgets, agent, now = _play(agents, memory, choices, pairs, first, out)
        if agent != NOBODY:
            other = memory.tiers.members[agent, 1, np.isnan(memory.scores).argmax()]
            facts = [
                *memory.counts[agent, other].tolist(),
                *memory.times[agent, other].tolist(),
                now,
            ]
            raise scorers[setup.agents[agent].strategy].failure(*facts)
        yield Chunk(
            Games._make(column[:games] for column in out.games),
            Refusals._make(column[:refusals] for column in out.refusals),
            Forgets._make(column[:forgets] for column in out.forgets),
        )


def _empty(size: int, kind: DTypeLike) -> Any:
    """An array from Arrow's pool, which reuses pages. Faulting in fresh ones costs a fifth more."""
    return np.frombuffer(pa.allocate_buffer(size * np.dtype(kind).itemsize), kind)


def _room_for(rounds: int) -> Chunk:
    return Chunk._make(
        table._make(_empty(size, column_type(name)) for name in table._fields)
        for table, size in zip(EVENT_TABLES.values(), (rounds, rounds, 2 * rounds), strict=True)
    )


@piece
def _log_meeting(
    table: Games | Refusals, row: int, now: int, a: int, b: int, a_did: bool, b_did: bool
) -> None:
    table[0][row], table[1][row], table[2][row] = now, a, b
    table[3][row], table[4][row] = a_did, b_did


@loop
def _play(
    agents: Agents,
    memory: Memory,
    stream: Stream,
    pairs: NDArray[np.uint16],
    first: int,
    out: Chunk,
) -> tuple[int, int, int, int, int]:
    """Returns the three counts of events, then the agent and round at which a plug-in failed."""
    games = refusals = forgets = 0
    for row in range(len(pairs)):
        a, b, now = pairs[row, 0], pairs[row, 1], first + row
        if len(agents.rho) > _CACHED_AGENTS and row + _AHEAD < len(pairs):
            expect(memory, pairs[row + _AHEAD, 0], pairs[row + _AHEAD, 1])
        a_refuses, b_refuses = refuses(memory, a, b), refuses(memory, b, a)
        if a_refuses | b_refuses:
            _log_meeting(out.refusals, index(refusals), now, a, b, a_refuses, b_refuses)
            refusals += 1
            continue
        a_cooperates, b_cooperates = draw_actions(stream, agents.rho[a], agents.rho[b])
        _log_meeting(out.games, index(games), now, a, b, a_cooperates, b_cooperates)
        games += 1
        # The lower number goes first, so that a round's forgets come out ordered by agent.
        for agent in (min(a, b), max(a, b)):
            other = index(a + b - agent)
            seen = b_cooperates if agent == a else a_cooperates
            forgotten = remember(agents, memory, stream, agent, other, seen, now)
            if forgotten == BAD_SCORE:
                return games, refusals, forgets, agent, now
            if forgotten != NOBODY:
                at, log = index(forgets), out.forgets
                log.round[at], log.agent[at], log.forgotten[at] = now, agent, forgotten
                forgets += 1
    return games, refusals, forgets, NOBODY, 0
