"""An agent's line of parents, back to generation 1."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ipd.analytics.views import among
from ipd.display.table import Table
from ipd.display.text import counted
from ipd.errors import InputError, worded
from ipd.model.traits import AGENT_COLUMNS
from ipd.replay.agents import Traits, as_played, short_words, unusual
from ipd.replay.phrases import phrase
from ipd.replay.scene import Scene, damaged
from ipd.store.reading.connections import quoted
from ipd.store.reading.reader import Reader

_ROWS_PER_READ = 200_000
# The generations that get a line of their own.
_MOST_TOLD = 40


def ancestors(reader: Reader, scene: Scene, agent: int) -> Table:
    """A row a generation, from the founder to the agent itself."""
    if not scene.inherit:
        raise InputError(
            f"Realization {scene.stored.id} is no generation of an evolution, so its agents have "
            f"no parents. {worded('`ipd-db evolve`', 'ipd.evolve()')} runs one."
        )
    seats, slot = scene.stored.n_agents, scene.stored.slot
    lineage = reader.rows(f"""
        SELECT id, generation FROM realizations
        WHERE cell_id = {scene.cell["id"]} AND replicate = {slot.replicate}
            AND generation <= {slot.generation}
        ORDER BY generation DESC
    """)
    fault = damaged(f"The lineage of realization {scene.stored.id} lacks a generation or a birth")
    if [generation for _, generation in lineage] != [*range(slot.generation, 0, -1)]:
        raise fault
    found, step = [], max(1, _ROWS_PER_READ // seats)
    for start in range(0, len(lineage), step):
        part = lineage[start : start + step]
        rows = reader.arrow(_born_in([realization for realization, _ in part], scene.agents[0]))
        if len(rows) != seats * len(part):
            raise fault
        parents, chosen = rows["parent"].to_numpy(), []
        for place, (_, generation) in enumerate(part):
            chosen.append(row := place * seats + agent)
            if generation > 1:
                if not 0 <= parents[row] < seats:
                    raise fault
                agent = int(parents[row])
        found.append(rows.take(chosen))
    return Table(pa.concat_tables(found).take(np.arange(len(lineage))[::-1]), scene.note)


def _born_in(ids: list[int], traits: Iterable[str]) -> str:
    """The columns of `agents` come first, and then the other traits."""
    columns = ", ".join(map(quoted, dict.fromkeys((*AGENT_COLUMNS, *traits))))
    return f"""
        SELECT generation, realization_id, agent, parent, mutated, {columns}
        FROM (FROM agent_traits WHERE {among(ids)})
        LEFT JOIN (FROM births WHERE {among(ids)}) USING (realization_id, agent)
        JOIN (SELECT id, generation FROM realizations WHERE {among(ids, "id")})
            ON id = realization_id
        ORDER BY generation DESC, agent
    """


def _traits(scene: Scene, rows: Iterable[Traits]) -> list[Traits]:
    return [as_played({name: row[name] for name in scene.agents[0]}, scene.spec) for row in rows]


def without_idle_traits(scene: Scene, ancestry: Table) -> Table:
    """Of the traits that `agents` lacks, it keeps those in use."""
    used = {*AGENT_COLUMNS, *scene.inherit, *unusual(_traits(scene, ancestry))}
    idle = set(scene.agents[0]) - used - ({"label"} if scene.given_labels else set())
    return Table(ancestry.to_arrow().drop_columns(list(idle)), ancestry.note)


def ancestry_lines(scene: Scene, ancestry: Table) -> Iterator[str]:
    """Every generation of a short line. Of a long one, its ends and its latest mutations."""
    rows = list(ancestry)
    last = len(rows) - 1
    mutants = [place for place, row in enumerate(rows) if row["mutated"]]
    told = sorted({0, *mutants[-_MOST_TOLD:], last}) if last >= _MOST_TOLD else range(len(rows))
    lineage = _traits(scene, rows)
    shown = [*scene.inherit, *unusual(lineage)]
    if len(set(ancestry["memory_size"])) > 1:
        shown.append("memory_size")
    has_labels = bool(scene.given_labels)
    width = len(str(len(rows)))
    yield from filter(None, (scene.title, scene.note))
    inherited = ", ".join(scene.inherit)
    yield f"The ancestors of agent {rows[-1]['agent']}, by generation. Inherited: {inherited}."
    for before, place in pairwise([-1, *told]):
        if skipped := rows[before + 1 : place]:
            mutations = sum(bool(row["mutated"]) for row in skipped)
            changes = f"{mutations:,} of them with a mutation" if mutations else "with no mutation"
            yield f"{'':{width}}  ... {counted(len(skipped), 'generation')}, {changes} ..."
        row = rows[place]
        traits = short_words(
            lineage[place], dict.fromkeys(shown), row["label"] if has_labels else None
        )
        who = phrase("agent", who=row["agent"], traits=traits)
        origin = f"child of {row['parent']}" if place else "the founder"
        mutated = (
            f" Mutation redrew: {row['mutated'].replace(',', ', ')}." if row["mutated"] else ""
        )
        where = f"in realization {row['realization_id']}"
        yield f"{row['generation']:>{width}}  {who} {where}, {origin}.{mutated}"
