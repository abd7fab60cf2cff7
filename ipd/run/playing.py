"""Plays realizations into a recording, and lineages one generation after another."""

from collections.abc import Iterator, Mapping, Sequence

from ipd.errors import StoreError
from ipd.experiment.plan import Plan, Slot
from ipd.kernel.world import World
from ipd.model.log import Counts
from ipd.model.setup import Agents
from ipd.plugins.compiling import Rule
from ipd.store.reading.realization import agents_of, counts_from, rows_of
from ipd.store.writing.ledger import Chain
from ipd.store.writing.recording import Header, Recording

Parents = tuple[Agents, Counts]


def play_chains(
    plan: Plan, rules: Mapping[str, Rule], recording: Recording, chains: Sequence[Chain]
) -> Iterator[int]:
    """Yields after each realization, with the rounds that a fixed lineage has spared."""
    stored = _stored_parents(recording, [chain.after for chain in chains if chain.after])
    for _, first, ids, after in chains:
        lineage, parents = plan.lineage(first, rules), stored[after] if after else None
        if parents and {parents[0].count, len(parents[1])} != {lineage.first.agents.count}:
            raise StoreError(f"Realization {after} lacks agents. `ipd-db verify` finds the fault.")
        world, fixed = None, None
        for generation, id_ in enumerate(ids, first.generation):
            setup = lineage.breed(generation, *parents) if parents else lineage.first
            if world and setup.agents is world.setup.agents:
                world.restart(setup)
            else:
                world, fixed = World(setup, rules), plan.ends(setup.agents)
            slot = Slot(first.replicate, first.cell, generation)
            head = Header(id_, slot, setup.agents, setup.edges, setup.births, fixed)
            parents = setup.agents, recording.add(head, world.advance(setup.rounds))
            yield max(plan.generations - generation, 0) * setup.rounds if fixed else 0
            if fixed:
                break


def _stored_parents(recording: Recording, ids: Sequence[int]) -> dict[int, Parents]:
    if not ids:
        return {}
    agents = agents_of(recording.fetch, ids)
    counts = map(counts_from, rows_of(recording.fetch, "agent_counts", ids))
    return dict(zip(ids, zip(agents, counts, strict=True), strict=True))
