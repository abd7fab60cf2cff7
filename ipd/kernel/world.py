"""A realization under way, with its state in the caller's hands."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ipd.errors import StoreError, StrategyError
from ipd.kernel.draws import draw_edges, draw_pairs, new_streams
from ipd.kernel.links import along, everyone
from ipd.kernel.memory import BAD_SCORE, emptied, new_memory, new_players
from ipd.kernel.rounds import choose_victim, follow_rounds, play_rounds
from ipd.kernel.ways import is_the_papers, key_of, new_ways
from ipd.model.changed_round import with_changes, with_forgets
from ipd.model.changes import Change
from ipd.model.log import NO_EVENTS, Askings, Chunk, Forgets, Games, Refusals, empty
from ipd.model.opponent import opponent
from ipd.model.setup import Setup
from ipd.model.traits import DECISIONS, FORGETTING
from ipd.plugins.compiling import Rule, rounds_per_call


def play(setup: Setup, rules: Mapping[str, Rule], rounds: int = 0) -> Iterator[Chunk]:
    """A whole realization's log."""
    return World(setup, rules).advance(setup.rounds, rounds)


class World:
    """It starts before round 1, and `round` is the last that it has played or followed.

    One that is to `follow` a log or to `fork` must be made `forkable`.
    """

    def __init__(self, setup: Setup, rules: Mapping[str, Rule], *, forkable: bool = False) -> None:
        self.setup, self.round, self._rules, agents = setup, 0, rules, setup.agents.count
        self._ends: NDArray[np.uint16] | None = None
        if setup.edges is None:
            links = everyone(agents)
        else:
            links, self._ends = along(setup.edges, agents)
        self._players = new_players(setup, links, rules)
        self._memory = new_memory(self._players)
        self._meetings, self._choices = new_streams(setup.key)
        self._ways = None
        if forkable or not is_the_papers(setup):
            self._ways = new_ways(
                setup, rules, len(self._memory.standing), len(self._memory.scores)
            )

    def restart(self, setup: Setup) -> None:
        """Stand before round 1 of a realization that differs from its own in the key alone.

        A lineage has many such, and making the state anew would cost more than a small one's play.
        """
        self.setup, self.round = setup, 0
        self._meetings, self._choices = new_streams(setup.key)
        self._memory = emptied(self._memory, self._players)
        if self._ways is not None:
            self._ways.state.fill(0)
            self._ways = self._ways._replace(key=key_of(setup.key))

    def advance(self, until: int, rounds: int = 0) -> Iterator[Chunk]:
        """Play to the end of a round, in chunks of `rounds`. The log is the same for any size."""
        asks = self._ways is not None and bool(self._ways.advice.any())
        room = len(self._memory.scores)
        step = rounds or min(
            rounds_per_call(self._rules.values(), room), 10**8 // (1 + asks * room)
        )
        while (size := min(step, until - self.round)) > 0:
            out, pairs = _room_for(size, asks), np.empty((size, 2), np.uint16)
            if self._ends is None:
                draw_pairs(self._meetings, len(self._players.room), slots := pairs)
            else:
                draw_edges(self._meetings, self._ends, pairs, slots := np.empty_like(pairs))
            state = self._players, self._memory, self._ways, self._choices
            sizes, failure = play_rounds(*state, pairs, slots, self.round + 1, out)
            if failure[0]:
                raise self._failure(*failure)
            self.round += size
            tables: Any = zip(out, sizes, strict=True)
            yield Chunk._make(t._make([c[:n] for c in t]) if len(t[0]) else t for t, n in tables)

    def follow(self, log: Chunk, until: int) -> None:
        """Take events as they are given, and stand at the end of a round. Nothing is drawn.

        A forget may be one that no full memory called for, which is how a change is made.
        """
        assert self._ways is not None
        if unfit := follow_rounds(self._players, self._memory, self._ways, log):
            raise StoreError(
                f"The log's round {unfit:,} does not fit what the agents remember. "
                "`ipd-db verify` finds the fault."
            )
        self.round = until

    def fork(
        self, events: Chunk, now: int, changes: Sequence[Change], key: bytes
    ) -> tuple[Self, Chunk]:
        """An arm, from this world before round `now` and the stored `events` of that round.

        Returns the arm at the end of the round, and the round's events as they are in it. Arms
        with one key, of 64 bytes, have the same meetings, and every other draw in them is a hash
        of the key, the round, the agent and its purpose. So they part only where their states do.
        """
        if changes:
            events = with_changes(events, now, changes, partial(self._victim_without, key, now))
        arm = self._branch(key)
        arm.follow(events, now)
        return arm, events

    def _branch(self, key: bytes) -> Self:
        assert self._ways is not None
        twin = copy.copy(self)
        twin._memory, ways = copy.deepcopy((self._memory, self._ways))
        twin._ways = ways._replace(key=key_of(key), hashed=True)
        twin._meetings, twin._choices = new_streams(key)
        return twin

    def _victim_without(self, key: bytes, now: int, agent: int, spared: int) -> int:
        """Whom the agent would forget of all but one. It must remember another."""
        trial = self._branch(key)
        trial.follow(with_forgets(NO_EVENTS, now, [(agent, spared)]), now)
        assert trial._ways is not None and trial._memory.used[agent]
        state = trial._players, trial._memory, trial._ways, trial._choices
        if (victim := choose_victim(*state, agent, now)) == BAD_SCORE:
            raise trial._failure(now, agent, FORGETTING, 0)
        return victim

    def _failure(self, now: int, agent: int, decision: int, link: int) -> StrategyError:
        players, memory = self._players, self._memory
        if decision == FORGETTING:
            place = int(memory.tiers.start[agent, 1]) + int(np.isnan(memory.scores).argmax())
            link = players.links.row[agent] + memory.tiers.members[place]
        c, d, entered, last_game, theirs, mine = (
            [*memory.counts[link].tolist(), *memory.notes[link].view(np.uint32).tolist()]
            if memory.standing[link]
            else [0] * 6
        )
        rule = self._rules[self.setup.agents[DECISIONS[decision]][agent]]
        known = opponent(c, d, entered, last_game, now, theirs, mine)
        return rule.failure(known, players.calls.parameters[decision, agent].tolist())


def _room_for(rounds: int, asks: bool) -> Chunk:
    # Two allocations, which the allocator hands out again. Faulting in fresh pages is slow.
    numbers: Any = np.empty((12, rounds), np.int32)
    flags: Any = np.empty((4, rounds), np.bool_)
    out = Chunk(
        Games(numbers[0], numbers[1], numbers[2], flags[0], flags[1]),
        Refusals(numbers[3], numbers[4], numbers[5], flags[2], flags[3]),
        Forgets._make(numbers[6:].reshape(3, 2 * rounds)),
    )
    return out._replace(advice=empty(Askings, 2 * rounds)) if asks else out
