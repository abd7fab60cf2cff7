"""Checks an arm of a fork: that it has its parent's past, its changes, and no others."""

from collections.abc import Iterator, Mapping, Sequence
from inspect import unwrap
from typing import Any

from ipd.errors import StoreError
from ipd.experiment.forks import Moment
from ipd.kernel.world import World
from ipd.model.changed_round import forgotten_in, with_forgets, without_changes
from ipd.model.changes import FLIP, FORGET, KEEP, pairs_of
from ipd.model.log import Chunk, Digest, joined
from ipd.model.setup import Setup, lineup_digest
from ipd.plugins.compiling import Rule
from ipd.verify.memories import ANYONE, Conduct, Memories, link_of
from ipd.verify.rules import LAWFUL, MISSING_CHANGE, UNKNOWN_VICTIM, first_fault


class Arm:
    def __init__(self, moment: Moment, changed: bool, key: bytes) -> None:
        self.round, self._moment, self._key = moment.round, moment, key
        self._changes, self._lineup = moment.changes * changed, moment.agents[changed]
        self._past = Digest()
        self._world: World | None = None

    def record_faults(self, setup: Setup, rows: Sequence[Any]) -> Iterator[tuple[str, str]]:
        if lineup_digest(setup.agents, setup.edges) != self._lineup:
            yield "agents", "its agents and edges are not those of its parent, with any trait given"
        if sorted(rows, key=repr) != sorted(((self.round, *c) for c in self._changes), key=repr):
            yield "records", "its rows in fork_changes are not those of its fork"

    def has_past(self, events: Chunk, last: int) -> bool:
        """Takes the log piece by piece. False once the past is whole, if it is not the parent's."""
        if last < self.round:
            self._past.add(events)
        elif last == self.round:
            self._past.add(without_changes(events, last, self._changes))
        return last != self.round or self._past.text() == self._moment.past

    def first_fault(self, conduct: Conduct, memories: Memories, events: Chunk) -> tuple[int, int]:
        """In the round of the changes."""
        now, changes = self.round, self._changes
        forced, kept = pairs_of(changes, FORGET), pairs_of(changes, KEEP)
        if not forced <= forgotten_in(events) or kept & forgotten_in(events):
            return MISSING_CHANGE, now
        due = forgotten_in(events) - forced
        if any(change.change == FLIP for change in changes):
            # The past's digest vouches for the moves.
            conduct = conduct._replace(noise=0.5)
        for agent, _ in kept:
            if agent not in dict(due) and agent in dict(forced):
                # It chose one whom it was also made to forget, and the log does not say which.
                due.add((agent, dict(forced)[agent]))
                conduct = conduct._replace(strategy=conduct.strategy.copy())
                conduct.strategy[agent] = ANYONE
        if not all(_set_aside(memories, *pair) for pair in kept):
            return UNKNOWN_VICTIM, now
        for agent, _ in kept:
            memories.room[agent] -= 1
        fault = first_fault(conduct, memories, with_forgets(events, now, due), now, now)
        for agent, other in kept:
            memories.line_of[_link(memories, agent, other)] = memories.size[agent]
            memories.size[agent] += 1
            memories.room[agent] += 1
        if fault[0] == LAWFUL and not all(_set_aside(memories, *pair) for pair in forced - due):
            return UNKNOWN_VICTIM, now
        return fault

    def rerun(self, setup: Setup, rules: Mapping[str, Rule], stored: Chunk, last: int) -> Chunk:
        """The events that belong in the place of the next piece of the log."""
        if self._world is None:
            self._world = World(setup, rules, forkable=True)
            if not self.round:
                self._world, _ = self._world.fork(joined([]), 0, (), self._key)
        if last > self.round:
            return joined(self._world.advance(last))
        try:
            if last < self.round:
                self._world.follow(stored, last)
                return stored
            parents = without_changes(stored, last, self._changes)
            self._world, events = self._world.fork(parents, last, self._changes, self._key)
        except StoreError:
            return joined([])
        return events


def _link(memories: Memories, agent: int, other: int) -> int:
    return int(unwrap(link_of)(memories, agent, other))


def _set_aside(memories: Memories, agent: int, other: int) -> bool:
    """Move an opponent's line to just after those in use. False if there is none."""
    if (link := _link(memories, agent, other)) < 0 or memories.line_of[link] < 0:
        return False
    memories.size[agent] -= 1
    line, last = int(memories.line_of[link]), int(memories.size[agent])
    places = [memories.first_line[agent] + line, memories.first_line[agent] + last]
    memories.line_of[_link(memories, agent, int(memories.opponent[places[1]]))] = line
    memories.line_of[link] = -1
    for column in (memories.opponent, memories.counts, memories.notes, memories.state):
        column[places] = column[places[::-1]]
    return True
