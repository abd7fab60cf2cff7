"""Plays the arms of a fork into a recording."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain

from ipd.experiment.forks import Fork
from ipd.experiment.plan import Plan
from ipd.kernel.world import World
from ipd.model.log import Chunk, cut
from ipd.model.setup import Setup, with_values
from ipd.plugins.compiling import Rule
from ipd.run.pasts import Pasts
from ipd.store.writing.ledger import Chain
from ipd.store.writing.recording import Header, Recording

# The memories of this many pairs of agents are kept from one future to the next: about 300 MB.
_LINKS_KEPT = 8_000_000


class Futures:
    def __init__(self, plan: Plan, fork: Fork, rules: Mapping[str, Rule], pasts: Pasts) -> None:
        self._plan, self._fork, self._rules = plan, fork, rules
        self._past = lru_cache(2)(pasts.__getitem__)
        links = max(20, *(cell["n_agents"] for cell in plan.cells)) ** 2
        self._world = lru_cache(max(2, _LINKS_KEPT // links))(self._before)

    def __call__(self, recording: Recording, chains: Sequence[Chain]) -> Iterator[int]:
        for _, slot, (id_,), _ in chains:
            moment, changed = self._fork.arm(slot.cell)
            changes = moment.changes if changed else ()
            key = moment.key(self._plan.spec.seed, slot.replicate)
            # Only a given trait makes the arms differ before the fork's round.
            world = self._world(slot.cell if moment.sets else slot.cell - changed)
            before, last = self._log(slot.cell)
            arm, last = world.fork(last, moment.round, changes, key)
            rows = tuple((moment.round, *change) for change in changes)
            head = Header(id_, slot, world.setup.agents, world.setup.edges, None, None, rows)
            recording.add(head, chain([before, last], arm.advance(moment.end)))
            yield 0

    def _log(self, cell: int) -> tuple[Chunk, Chunk]:
        """The parent's events before the fork's round, and in it."""
        moment, _ = self._fork.arm(cell)
        return cut(cut(self._past(moment.parent_id).log, moment.round)[0], moment.round - 1)

    def _before(self, position: int) -> World:
        (moment, changed), cell = self._fork.arm(position), self._plan.cells[position]
        agents, edges, _ = self._past(moment.parent_id)
        agents = with_values(agents, moment.sets) if changed else agents
        setup = Setup(agents, edges, moment.end, cell["ties"], cell["noise"], bytes(64))
        world = World(setup, self._rules, forkable=True)
        world.follow(self._log(position)[0], moment.round - 1)
        return world
