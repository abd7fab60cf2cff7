"""Checks one realization's log: against the rules, its digest, and if asked a rerun."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

import numpy as np

from ipd.kernel.world import World
from ipd.model.log import Chunk, Digest, cut, joined
from ipd.model.setup import Setup
from ipd.plugins.compiling import Rule
from ipd.store.reading.realization import Stored
from ipd.verify.arms import Arm
from ipd.verify.findings import Fault
from ipd.verify.lineup import Lineup
from ipd.verify.memories import conduct_of, empty_memories
from ipd.verify.rules import FAULTS, LAWFUL, first_fault


def log_faults(
    one: Stored,
    lineup: Lineup,
    log: Iterable[Chunk],
    window: int,
    rules: Mapping[str, Rule],
    rerun: bool,
) -> Iterator[Fault]:
    _, setup, due, arm = lineup
    state = conduct_of(setup, rules), empty_memories(setup)
    world = World(due, rules) if rerun and due and not arm else None
    digest, lawful, rerun = Digest(), True, rerun and due is not None
    for events, first, last in _pieces(log, window, one.rounds, arm):
        digest.add(events)
        if lawful:
            if arm and last == arm.round:
                fault, round_ = arm.first_fault(*state, events)
            else:
                fault, round_ = first_fault(*state, events, first, last)
            if not (lawful := fault == LAWFUL):
                yield Fault(one.id, round_, "rules", FAULTS[fault])
        if arm and not arm.has_past(events, last):
            rerun = False
            yield Fault(one.id, None, "digest", "its past is not its parent's, with its changes")
        if not rerun:
            continue
        fresh = arm.rerun(setup, rules, events, last) if arm else _next(world, last)
        if (differs := _first_difference(events, fresh)) is not None:
            rerun = False
            message = f"simulating again gives other events{_blame(setup, rules)}"
            yield Fault(one.id, differs, "rerun", message)
    if digest.text() != one.digest:
        yield Fault(one.id, None, "digest", "the log does not match its digest")


def _pieces(
    log: Iterable[Chunk], window: int, rounds: int, arm: Arm | None
) -> Iterator[tuple[Chunk, int, int]]:
    """Each with its first and last round. The round of a fork is a piece by itself."""
    for start, events in zip(range(0, rounds, window), log, strict=True):
        end = min(start + window, rounds)
        inner = [last for last in (arm.round - 1, arm.round) if start < last < end] if arm else []
        for before, last in pairwise([start, *inner, end]):
            piece, events = (events, events) if last == end else cut(events, last)
            yield piece, before + 1, last


def _next(world: World | None, last: int) -> Chunk:
    chunks = list(world.advance(last) if world else ())
    return chunks[0] if len(chunks) == 1 else joined(chunks)


def _blame(setup: Setup, rules: Mapping[str, Rule]) -> str:
    """Our own rules always repeat, so a plug-in is the first suspect."""
    plugins = (rule.plugin for rule in rules.values())
    used = [plugin for plugin in plugins if plugin.name in setup.agents[plugin.decision]]
    if not used:
        return ""
    for plugin in (plugin for plugin in used if plugin.impurity):
        return f", most likely because the plug-in {plugin.name} {plugin.impurity}"
    names = " or ".join(plugin.name for plugin in used)
    return f", most likely because the plug-in {names} depends on more than it is given"


def _first_difference(stored: Chunk, fresh: Chunk) -> int | None:
    rounds = []
    for one, other in zip(stored, fresh, strict=True):
        shared = min(len(one[0]), len(other[0]))
        unlike = np.any([a[:shared] != b[:shared] for a, b in zip(one, other, strict=True)], axis=0)
        row = int(unlike.argmax()) if unlike.any() else shared
        rounds += [int(table[0][row]) for table in (one, other) if row < len(table[0])]
    return min(rounds, default=None)
