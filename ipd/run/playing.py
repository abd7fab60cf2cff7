"""Plays realizations into a recording, and lineages one generation after another."""

from collections.abc import Iterator, Mapping, Sequence

from ipd.errors import StoreError
from ipd.experiment.plan import Plan
from ipd.kernel.rounds import play
from ipd.model.log import Counts
from ipd.model.setup import Agents, agents_from
from ipd.plugins.scorers import Scorer
from ipd.store.reading.realization import counts_from, rows_of
from ipd.store.writing.ledger import Chain
from ipd.store.writing.recording import Job, Recording

Parents = tuple[Agents, Counts]


def play_chains(
    plan: Plan, scorers: Mapping[str, Scorer], recording: Recording, chains: Sequence[Chain]
) -> Iterator[int]:
    """Yields after each realization, with the rounds that a fixed lineage has spared."""
    stored = _stored_parents(recording, [chain.after for chain in chains if chain.after])
    for _, first, ids, after in chains:
        lineage, parents = plan.lineage(first), stored[after] if after else None
        if parents and {len(parents[0].rho), len(parents[1])} != {len(lineage.first.agents.rho)}:
            raise StoreError(f"Realization {after} lacks agents. `ipd-db verify` finds the fault.")
        for generation, id_ in enumerate(ids, first.generation):
            setup = lineage.breed(generation, *parents) if parents else lineage.first
            slot, fixed = first._replace(generation=generation), plan.ends(setup.agents)
            job = Job(id_, slot, setup.agents, setup.edges, setup.births, fixed)
            parents = setup.agents, recording.add(job, play(setup, scorers))
            yield max(plan.generations - generation, 0) * setup.rounds if fixed else 0
            if fixed:
                break


def _stored_parents(recording: Recording, ids: Sequence[int]) -> dict[int, Parents]:
    if not ids:
        return {}
    agents = map(agents_from, rows_of(recording.fetch, "agents", ids))
    counts = map(counts_from, rows_of(recording.fetch, "agent_counts", ids))
    return dict(zip(ids, zip(agents, counts, strict=True), strict=True))
