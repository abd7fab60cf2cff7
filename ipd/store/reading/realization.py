"""A stored realization describes itself: its cell, agents, edges and births are rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipd.analytics.views import among
from ipd.experiment.plan import Slot
from ipd.model.log import COUNTS, Counts
from ipd.model.setup import Agents, Births, Edges, agents_from
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader
from ipd.store.schema.format import CELL_IDS

Columns = Mapping[str, NDArray[Any]]
# Runs a query that any kind of database understands.
Fetch = Callable[[str], Columns]
# What a realization and each of its agents cost to read, in rounds.
_OVERHEAD, _PER_AGENT = 300, 20
# Stands for a number that a damaged store lacks.
_MISSING = -1


class Stored(NamedTuple):
    """A row of `realizations`."""

    id: int
    slot: Slot
    n_agents: int
    rounds: int
    digest: str
    fixed: bool | None


def finished(reader: Reader, entry: Entry, only: int | None = None) -> list[Stored]:
    """In the order of the plan, with a lineage's generations together."""
    rows = reader.rows(f"""
        SELECT id, replicate, coalesce((cell_id - 1) % {CELL_IDS}, {_MISSING}),
            coalesce(generation, {_MISSING}), n_agents, rounds, digest, fixed
        FROM realizations
        WHERE experiment_id = {entry.id} {"" if only is None else f"AND id = {only:d}"}
        ORDER BY 2, 3, 4, 1
    """)
    return [Stored(row[0], Slot(*row[1:4]), *row[4:]) for row in rows]


def batches(realizations: Sequence[Stored], rounds: int) -> Iterator[Sequence[Stored]]:
    """Runs of neighbours that have at most this many rounds together, or else one alone."""
    start = total = 0
    for place, one in enumerate(realizations):
        total += (size := one.rounds + _PER_AGENT * one.n_agents + _OVERHEAD)
        if total > rounds and place > start:
            yield realizations[start:place]
            start, total = place, size
    if realizations:
        yield realizations[start:]


def fetcher(reader: Reader) -> Fetch:
    def fetch(sql: str) -> Columns:
        return {name: _filled(column) for name, column in reader.execute(sql).fetchnumpy().items()}

    return fetch


def _filled(column: Any) -> NDArray[Any]:
    """NULL becomes None among texts, and NaN among numbers."""
    if not hasattr(column, "mask"):
        return np.asarray(column)
    missing = np.array(None) if column.dtype == object else np.nan
    return np.where(column.mask, missing, column.data)


def split(columns: Columns, ids: Sequence[int]) -> Iterator[Columns]:
    """Each realization's part of rows that are ordered by `realization_id`."""
    keys = columns["realization_id"]
    for start, end in zip(keys.searchsorted(ids), keys.searchsorted(ids, "right"), strict=True):
        yield {name: column[start:end] for name, column in columns.items()}


def rows_of(fetch: Fetch, table: str, ids: Sequence[int]) -> Iterator[Columns]:
    return split(fetch(f"SELECT * FROM {table} WHERE {among(ids)} ORDER BY 1, 2, 3"), ids)


def counts_from(columns: Columns) -> Counts:
    counts = np.stack([columns[name] for name in COUNTS], axis=1)
    return np.asarray(np.nan_to_num(counts, nan=_MISSING), np.int32)


def edges_from(columns: Columns) -> Edges | None:
    ends = np.stack([columns["agent_a"], columns["agent_b"]], axis=1).astype(np.int32)
    return ends if len(ends) else None


def births_from(columns: Columns) -> Births | None:
    births = Births(columns["parent"].astype(np.int32), columns["mutated"].astype(object))
    return births if len(births.parent) else None


def agents_of(fetch: Fetch, ids: Sequence[int]) -> Iterator[Agents]:
    return map(agents_from, rows_of(fetch, "agents", ids), rows_of(fetch, "agent_values", ids))


def changes_of(reader: Reader, ids: Sequence[int]) -> dict[int, list[tuple[Any, ...]]]:
    """Each one's rows of `fork_changes`, less the id."""
    found: dict[int, list[tuple[Any, ...]]] = {id_: [] for id_ in ids}
    for row in reader.rows(f"FROM fork_changes WHERE {among(ids)} ORDER BY ALL"):
        found[row[0]].append(tuple(row[1:]))
    return found


def cast_of(reader: Reader, realization: int) -> tuple[Agents, Edges | None]:
    """One realization's agents, and its edges if it is on a network."""
    fetch, ids = fetcher(reader), [realization]
    return next(agents_of(fetch, ids)), edges_from(next(rows_of(fetch, "edges", ids)))
