"""The agents, and what a log so far says that they remember: a line for each opponent."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.experiment.arguments import Calls, calls_of, openings
from ipd.kernel.compiled import piece
from ipd.model.play import PLAYS
from ipd.model.setup import Reals, Setup, neighbours_of
from ipd.model.traits import WAYS_OF_ADVICE
from ipd.plugins.compiling import Rule

_STRATEGIES = ("FMC", "FMD", "FMU", "FLP", "FMP", "FC", "FD", "LRU", "FIFO")
FMC, FMD, FMU, FLP, FMP, FC, FD, LRU, FIFO, ANYONE, PLUG_IN = range(len(_STRATEGIES) + 2)
NO_ADVICE, OPTIMIST, PESSIMIST, REALIST, POOLED = range(len(WAYS_OF_ADVICE))
# What makes a decision. Of a rule whose code is not at hand, anything is lawful.
BY_TRAITS, BY_CODE, BY_MACHINE, UNKNOWN = range(4)


class Conduct(NamedTuple):
    """Each array is by agent, but for the machines' tables."""

    chances: Reals  # with a stranger, and after CC, CD, DC, DD
    noise: float
    threshold: Reals
    grace: NDArray[np.int32]
    mercy: Reals
    trust: Reals
    advice: NDArray[np.int64]
    refuses: NDArray[np.int64]
    plays: NDArray[np.int64]
    opens: NDArray[np.bool_]  # whether its own play meets a stranger, and not a given rho
    first_state: NDArray[np.int64]
    state_chance: Reals
    next_state: NDArray[np.int64]
    strategy: NDArray[np.int64]
    published: bool
    calls: Calls


class Memories(NamedTuple):
    room: NDArray[np.int64]
    first_link: NDArray[np.int64]  # [agent], into `neighbours` and `line_of`
    neighbours: NDArray[np.int32]  # empty unless on a network
    line_of: NDArray[np.int32]  # [link], counted from the agent's first line, or -1
    first_line: NDArray[np.int64]  # [agent]
    size: NDArray[np.int64]  # [agent]
    # These have one more line at the end, which stays a stranger's.
    opponent: NDArray[np.uint16]  # [line]
    counts: NDArray[np.int32]  # [line, (cooperations, defections)]
    notes: NDArray[np.int32]  # [line, (entered, last game, their defections, its own)]
    state: NDArray[np.uint16]  # [line], of a machine
    lines: NDArray[np.uint16]  # 0, 1, 2, ...
    scores: Reals


def conduct_of(setup: Setup, rules: Mapping[str, Rule]) -> Conduct:
    agents = setup.agents
    strategies = {name: code for code, name in enumerate(_STRATEGIES)}
    plays = np.where([name in (None, *PLAYS) for name in agents.play], BY_TRAITS, UNKNOWN)
    refuses = np.where([name is None for name in agents.refusal], BY_TRAITS, UNKNOWN)
    opens, first_state = np.zeros(agents.count, np.bool_), np.zeros(agents.count, np.int64)
    chances, tables = [np.empty(0)], [np.empty((0, 4), np.int64)]
    for name, rule in rules.items():
        own = agents[rule.plugin.decision] == name
        if rule.plugin.decision == "strategy":
            strategies[name] = PLUG_IN
        elif rule.plugin.decision == "refusal":
            refuses[own] = BY_CODE
        else:
            plays[own] = BY_MACHINE if rule.machine else BY_CODE
            opens[own] = agents.rho[own] == openings(rule, agents, own)
            if rule.machine:
                first_state[own] = sum(map(len, chances))
                chances.append(rule.machine.chance)
                tables.append(rule.machine.after.astype(np.int64))
    ways = {way: code for code, way in enumerate(WAYS_OF_ADVICE)}
    return Conduct(
        *(agents.chances, setup.noise, agents.threshold, agents.grace, agents.mercy, agents.trust),
        advice=np.array([ways.get(way, NO_ADVICE) for way in agents.advice], np.int64),
        refuses=refuses,
        plays=plays,
        opens=opens,
        first_state=first_state,
        state_chance=np.concatenate(chances),
        next_state=np.concatenate(tables),
        strategy=np.array([strategies.get(name, ANYONE) for name in agents.strategy], np.int64),
        published=setup.ties == "published",
        calls=calls_of(agents, rules),
    )


def empty_memories(setup: Setup) -> Memories:
    n = setup.agents.count
    if setup.edges is None:
        first_link, neighbours = np.arange(n + 1) * n, np.empty(0, np.int32)
    else:
        first_link, neighbours = neighbours_of(setup.edges, n)
    room = np.minimum(setup.agents.memory_size, np.diff(first_link))
    lines = room.sum() + 1
    return Memories(
        room=room,
        first_link=first_link,
        neighbours=neighbours,
        line_of=np.full(first_link[-1], -1, np.int32),
        first_line=room.cumsum() - room,
        size=np.zeros(n, np.int64),
        opponent=np.zeros(lines, np.uint16),
        counts=np.zeros((lines, 2), np.int32),
        notes=np.zeros((lines, 4), np.int32),
        state=np.zeros(lines, np.uint16),
        lines=np.arange(room.max() + 1, dtype=np.uint16),
        scores=np.zeros(room.max() + 1),
    )


@piece
def link_of(memories: Memories, agent: int, other: int) -> int:
    """The place in `line_of` of what an agent knows of another, or -1 if they cannot meet."""
    if not len(memories.neighbours):
        return int(np.int64(agent) * len(memories.room) + np.int64(other))
    low, high = memories.first_link[agent], memories.first_link[agent + 1]
    while low < high:
        middle = (low + high) // 2
        if memories.neighbours[middle] == other:
            return int(middle)
        low, high = (middle + 1, high) if memories.neighbours[middle] < other else (low, middle)
    return -1


@piece
def line_at(memories: Memories, agent: int, link: int) -> int:
    """Among all agents' lines. For a stranger, the last one."""
    line = memories.line_of[link]
    return int(memories.first_line[agent] + line) if line >= 0 else len(memories.state) - 1
