"""Checks who played: a realization's agents, edges, births and counts.

Generation 1 must be as the spec has it. A later one must be what the stored log of the generation
before breeds, counted again in SQL.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ipd.analytics.views import count_events
from ipd.experiment.plan import Plan, Slot
from ipd.model.selection import Lineage
from ipd.model.setup import Births, Setup, agents_from
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import (
    Columns,
    Stored,
    counts_from,
    edges_from,
    fetcher,
    rows_of,
    split,
)
from ipd.verify.findings import Fault

_NO_EDGES = np.empty((0, 2), np.int32)


class _Rows(NamedTuple):
    agents: Columns
    edges: Columns
    births: Columns
    agent_counts: Columns
    recounted: Columns


class Cast(NamedTuple):
    faults: list[Fault]
    stored: Setup
    """What the log is checked against: the stored rows, wherever they can be used at all."""
    due: Setup | None
    """What the spec gives. None if the generation before is missing or unusable."""


def casts(
    reader: Reader, plan: Plan, group: Sequence[Stored], held: Mapping[Slot, Stored]
) -> Iterator[Cast]:
    """One for each of the group. `held` has any generations before theirs."""
    before = [held.get(one.slot._replace(generation=one.slot.generation - 1)) for one in group]
    ids, fetch = sorted({one.id for one in (*group, *before) if one}), fetcher(reader)
    tables = [rows_of(fetch, table, ids) for table in _Rows._fields[:-1]]
    tables.append(split(fetch(count_events(ids)), ids))
    rows = dict(zip(ids, map(_Rows, *tables), strict=True))
    lineages: dict[tuple[int, int], Lineage] = {}
    for one, parent in zip(group, before, strict=True):
        if one.slot[:2] not in lineages:
            lineages = {one.slot[:2]: plan.lineage(one.slot)}
        lineage, own = lineages[one.slot[:2]], rows[one.id]
        first, due = lineage.first, None
        if one.slot.generation == 1:
            due = first
        elif parent and not parent.fixed and _usable(rows[parent.id], len(first.agents.rho)):
            parents, counts = rows[parent.id].agents, rows[parent.id].recounted
            due = lineage.breed(one.slot.generation, agents_from(parents), counts_from(counts))
        stored = _as_stored(own, due or first)
        found = [*_differences(own, due, first)]
        if one.fixed != plan.ends(stored.agents):
            found.append(("records", "its column `fixed` does not match its agents"))
        yield Cast([Fault(one.id, None, *fault) for fault in found], stored, due)


def _differences(own: _Rows, due: Setup | None, first: Setup) -> Iterator[tuple[str, str]]:
    seats = np.arange(len(first.agents.rho))
    if due is None:
        yield "births", "the generation before it is missing, damaged, or ended its lineage"
    else:
        source = "as its birth has it" if due.births else "as the spec has it"
        if (row := _first_odd(own.agents, {"agent": seats} | due.agents._asdict())) is not None:
            yield "agents", f"agent {row} is not {source}"
        births = due.births or Births(seats[:0].astype(np.int32), seats[:0].astype(object))
        numbered = {"agent": seats[: len(births.parent)]} | births._asdict()
        if (row := _first_odd(own.births, numbered)) is not None:
            yield "births", f"agent {row}'s birth is not the one that the log before it gives"
    a, b = (_NO_EDGES if first.edges is None else first.edges).T
    if (row := _first_odd(own.edges, {"agent_a": a, "agent_b": b})) is not None:
        where = f", from the edge {a[row]}-{b[row]} on" if row < len(a) else ""
        yield "edges", f"its edges are not those of its network{where}"
    if (row := _first_odd(own.agent_counts, own.recounted)) is not None:
        yield "summary", f"agent {row}'s stored counts differ from the log's"


def _first_odd(stored: Columns, due: Mapping[str, Any]) -> int | None:
    """The first row that differs, or that only one of the two has."""
    sizes = {len(column) for column in (*stored.values(), *due.values())}
    shared = min(sizes)
    unlike = np.any([stored[name][:shared] != due[name][:shared] for name in due], axis=0)
    return int(unlike.argmax()) if unlike.any() else shared if len(sizes) > 1 else None


def _usable(rows: _Rows, agents: int) -> bool:
    seats = np.arange(agents)
    return (
        np.array_equal(rows.agents["agent"], seats)
        and np.array_equal(rows.recounted["agent"], seats)
        and bool((rows.agents["memory_size"] >= 0).all())
    )


def _as_stored(own: _Rows, otherwise: Setup) -> Setup:
    agents, setup = len(otherwise.agents.rho), otherwise
    if _usable(own, agents):
        setup = setup._replace(agents=agents_from(own.agents))
    edges = edges_from(own.edges)
    if setup.edges is not None and edges is not None and 0 <= edges.min() <= edges.max() < agents:
        setup = setup._replace(edges=edges)
    return setup
