"""An experiment's stored plan, and how much of it is done.

Outside evolution, a realization is treated as a lineage of one generation.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from ipd.errors import StoreError
from ipd.experiment.plan import Shard, Slot
from ipd.model import limits
from ipd.store.reading.catalog import Entry
from ipd.store.schema.format import CELL_IDS
from ipd.store.writing.writer import Writer, arrow_columns

Numbers = NDArray[np.int32]
# The position and the id that another store gave to each slot.
Numbering = Mapping[Slot, tuple[int, int]]
_ROWS_AT_ONCE = 50_000


class Chain(NamedTuple):
    """A lineage's generations that are planned and not yet stored."""

    key: int
    """The id of its generation 1."""
    slot: Slot
    """That of the first of `ids`."""
    ids: list[int]
    after: int | None
    """The id of the generation before those."""


class Ledger(NamedTuple):
    """The columns of the plan, ordered by lineage and generation."""

    id: Numbers
    place: Numbers
    generation: Numbers
    position: Numbers
    done: Numbers
    fixed: Numbers

    @property
    def is_open(self) -> NDArray[np.bool_]:
        return np.asarray((self.done == 0) & ~np.isin(self.place, self.place[self.fixed == 1]))

    def chains(self, entry: Entry) -> Iterator[Chain]:
        rows = np.flatnonzero(self.is_open)
        _, starts, sizes = np.unique(self.place[rows], return_index=True, return_counts=True)
        for row, size in zip(rows[starts], sizes, strict=True):
            generation = int(self.generation[row])
            yield Chain(
                int(self.id[row - generation + 1]),
                entry.plan.slot(int(self.place[row]))._replace(generation=generation),
                self.id[row : row + size].tolist(),
                int(self.id[row - 1]) if generation > 1 else None,
            )

    def planned(self, places: range) -> Numbers:
        """The generations that are planned for each of these lineages."""
        counts = np.bincount(self.place, minlength=places.stop)
        return counts[places.start : places.stop : places.step].astype(np.int32)


def read_ledger(connection: sa.Connection, entry: Entry) -> Ledger:
    found = connection.exec_driver_sql(f"""
        SELECT p.realization_id,
            (p.replicate - 1) * {entry.spec.cells} + p.cell_id - {cell_id(entry.id, 0)},
            p.generation, p.position,
            CASE WHEN r.id IS NULL THEN 0 ELSE 1 END, CASE WHEN r.fixed THEN 1 ELSE 0 END
        FROM planned_realizations p LEFT JOIN realizations r ON r.id = p.realization_id
        WHERE p.experiment_id = {entry.id} ORDER BY 2, 3
    """)
    parts = [np.empty((0, len(Ledger._fields)), np.int32)]
    try:
        parts += [np.array(list(map(tuple, p)), np.int32) for p in found.partitions(_ROWS_AT_ONCE)]
    except (TypeError, OverflowError):
        raise _damaged(entry) from None
    ledger = Ledger._make(np.concatenate(parts).T)
    _, starts, sizes = np.unique(ledger.place, return_index=True, return_counts=True)
    in_order = np.arange(len(ledger.id)) - starts.repeat(sizes) + 1 == ledger.generation
    follows = (ledger.generation[1:] == 1) | (ledger.done[1:] <= ledger.done[:-1])
    if not (in_order.all() and follows.all() and (ledger.place >= 0).all()):
        raise _damaged(entry)
    return ledger


def _damaged(entry: Entry) -> StoreError:
    return StoreError(f"The plan of {entry.name!r} is damaged. `ipd-db verify` finds the fault.")


def cell_id(experiment_id: int, position: Any) -> Any:
    return (experiment_id - 1) * CELL_IDS + position + 1


def plan_through(
    writer: Writer,
    connection: sa.Connection,
    entry: Entry,
    generations: Any,
    numbering: Numbering | None = None,
) -> None:
    """Plan each lineage up to a generation: one number for all, or one for each."""
    ledger, lineages = read_ledger(connection, entry), entry.plan.places(entry.shard)
    had = ledger.planned(lineages)
    more = np.maximum(generations - had, 0)
    more[np.isin(lineages, ledger.place[ledger.fixed == 1])] = 0
    if not more.any():
        return
    place = np.repeat(lineages, more)
    generation = np.arange(len(place)) + np.repeat(had + more - more.cumsum(), more) + 1
    # Shards skip the other shards' numbers, so that a realization has the same id in any of them.
    number, step = entry.shard or Shard(1, 1)
    position = ledger.position.max(initial=number - 1 - step) + step * (np.arange(len(place)) + 1)
    last = connection.exec_driver_sql(
        "SELECT max(realization_id) FROM planned_realizations"
    ).scalar()
    ids = position - position[0] + (last + step if last else position[0] + 1)
    replicate, cell = np.divmod(place, entry.spec.cells)
    if numbering and step == 1 and not len(ledger.id):
        slots = map(Slot, (replicate + 1).tolist(), cell.tolist(), generation.tolist())
        theirs = np.array([numbering.get(slot, (0, 0)) for slot in slots])
        if theirs[:, 1].min() > (last or 0):
            position, ids = theirs.T
    if position.max() >= limits.REALIZATIONS:
        raise StoreError(
            f"{entry.name!r} would outgrow the limit of {limits.REALIZATIONS:,} planned "
            f"realizations{f', of which a shard has 1 in {step}' if step > 1 else ''}. What is "
            "stored is kept. Split it into experiments with fewer lineages or cells."
        )
    of_cell = {
        name: np.array([row[name] for row in entry.plan.cells], kind)[cell]
        for name, kind in (("environment", object), ("strategy", object), ("mu", float))
    }
    rows = of_cell | {
        "realization_id": ids,
        "experiment_id": np.full(len(ids), entry.id),
        "position": position,
        "replicate": replicate + 1,
        "cell_id": cell_id(entry.id, cell),
        "generation": generation,
    }
    writer.load(connection, "planned_realizations", arrow_columns("planned_realizations", rows))


def plan_next_stage(writer: Writer, connection: sa.Connection, entry: Entry) -> None:
    """Lineages that run until fixed are planned twice as far each time that all have caught up."""
    ledger = read_ledger(connection, entry)
    if ledger.is_open.any():
        return
    connection.exec_driver_sql(f"""
        DELETE FROM planned_realizations WHERE experiment_id = {entry.id} AND NOT EXISTS (
            SELECT 1 FROM realizations WHERE id = realization_id
        )
    """)
    had = ledger.planned(entry.plan.places(entry.shard))
    step = (entry.shard or Shard(1, 1)).total
    room = (limits.REALIZATIONS - 1 - ledger.position[ledger.done == 1].max(initial=0)) // step
    share = max(1, room // max(1, len(had) - int(ledger.fixed.sum())))
    further = had + np.minimum(np.maximum(had, limits.FIRST_STAGE), share)
    plan_through(writer, connection, entry, np.minimum(further, entry.plan.generations))
