"""Checks who played: a realization's agents, edges, births and counts.

Generation 1 must be as the spec has it. A later one must be what the stored log of the generation
before breeds, counted again in SQL.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ipd.analytics.views import count_events
from ipd.experiment.forks import Fork
from ipd.experiment.plan import Plan, Slot
from ipd.model.selection import Lineage
from ipd.model.setup import Agents, Births, Setup, agents_from, column_of
from ipd.model.traits import AGENT_COLUMNS
from ipd.plugins.compiling import Rule
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import (
    Columns,
    Stored,
    changes_of,
    counts_from,
    edges_from,
    fetcher,
    rows_of,
    split,
)
from ipd.verify.arms import Arm
from ipd.verify.findings import Fault

_NO_EDGES = np.empty((0, 2), np.int32)


class _Rows(NamedTuple):
    agents: Columns
    agent_values: Columns
    edges: Columns
    births: Columns
    agent_counts: Columns
    recounted: Columns


class Lineup(NamedTuple):
    faults: list[Fault]
    stored: Setup
    """What the log is checked against: the stored rows, wherever they can be used at all."""
    due: Setup | None
    """What the spec gives. None if the generation before is missing or unusable."""
    arm: Arm | None = None


def lineups(
    reader: Reader,
    plan: Plan,
    rules: Mapping[str, Rule],
    group: Sequence[Stored],
    held: Mapping[Slot, Stored],
) -> Iterator[Lineup]:
    """One for each of the group. `held` has any generations before theirs."""
    before = [held.get(one.slot._replace(generation=one.slot.generation - 1)) for one in group]
    ids, fetch = sorted({one.id for one in (*group, *before) if one}), fetcher(reader)
    tables = [rows_of(fetch, table, ids) for table in _Rows._fields[:-1]]
    tables.append(split(fetch(count_events(ids)), ids))
    rows = dict(zip(ids, map(_Rows, *tables), strict=True))
    changes = changes_of(reader, ids)
    if fork := plan.spec.fork:
        yield from (_of_arm(plan, fork, one, rows[one.id], changes[one.id]) for one in group)
        return
    # A play's rho may follow its parameters, in a way that only its code tells.
    recorded = plan.spec.plugin_defaults
    unknown_rho = [name for name in recorded if name not in rules and {"rho"} < {*recorded[name]}]
    lineages: dict[tuple[int, int], Lineage] = {}
    for one, parent in zip(group, before, strict=True):
        if one.slot[:2] not in lineages:
            lineages = {one.slot[:2]: plan.lineage(one.slot, rules)}
        lineage, own = lineages[one.slot[:2]], rows[one.id]
        first, due = lineage.first, None
        if one.slot.generation == 1:
            due = first
        elif parent and not parent.fixed and _usable(rows[parent.id], first.agents.count):
            counts = counts_from(rows[parent.id].recounted)
            due = lineage.breed(one.slot.generation, _agents(rows[parent.id]), counts)
        stored = _as_stored(own, due or first)
        if due and unknown_rho:
            unknown = np.isin(due.agents.play.astype(str), unknown_rho)
            rho = np.where(unknown, stored.agents.rho, due.agents.rho)
            due = due._replace(agents=due.agents.changed(rho=rho))
        found = [*_differences(own, due, first)]
        if changes[one.id]:
            found.append(("records", "it has rows in fork_changes, but is no arm of a fork"))
        if one.fixed != plan.ends(stored.agents):
            found.append(("records", "its column `fixed` does not match its agents"))
        yield Lineup([Fault(one.id, None, *fault) for fault in found], stored, due)


def _of_arm(plan: Plan, fork: Fork, one: Stored, own: _Rows, changes: Sequence[Any]) -> Lineup:
    """The spec has only a digest of an arm's agents, so its rows are all there is to go by."""
    (moment, changed), cell = fork.arm(one.slot.cell), plan.cells[one.slot.cell]
    arm = Arm(moment, changed, moment.key(plan.spec.seed, one.slot.replicate))
    blank = {name: column_of(name, np.zeros(cell["n_agents"])) for name in AGENT_COLUMNS}
    edges = _NO_EDGES if cell["network"] else None
    stored = _as_stored(
        own, Setup(Agents(blank), edges, one.rounds, cell["ties"], cell["noise"], bytes(64))
    )
    found = [*arm.record_faults(stored, changes)]
    due = None if found else stored
    if due and _first_odd_value(own.agent_values, due.agents) is not None:
        found.append(("agents", "it has rows in agent_values that are no agent's"))
    if (
        len(own.births["agent"])
        or one.fixed is not None
        or (len(own.edges["agent_a"]) and edges is None)
    ):
        found.append(
            ("records", "it has births, edges or a value of `fixed` that no arm of it has")
        )
    found += _miscounts(own)
    return Lineup([Fault(one.id, None, *fault) for fault in found], stored, due, arm)


def _differences(own: _Rows, due: Setup | None, first: Setup) -> Iterator[tuple[str, str]]:
    seats = np.arange(first.agents.count)
    if due is None:
        yield "births", "the generation before it is missing, damaged, or ended its lineage"
    else:
        source = "as its birth has it" if due.births else "as the spec has it"
        columns = {name: due.agents[name] for name in AGENT_COLUMNS}
        row = _first_odd(own.agents, {"agent": seats} | columns)
        if (
            row := _first_odd_value(own.agent_values, due.agents) if row is None else row
        ) is not None:
            yield "agents", f"agent {row} is not {source}"
        births = due.births or Births(seats[:0].astype(np.int32), seats[:0].astype(object))
        numbered = {"agent": seats[: len(births.parent)]} | births._asdict()
        if (row := _first_odd(own.births, numbered)) is not None:
            yield "births", f"agent {row}'s birth is not the one that the log before it gives"
    a, b = (_NO_EDGES if first.edges is None else first.edges).T
    if (row := _first_odd(own.edges, {"agent_a": a, "agent_b": b})) is not None:
        where = f", from the edge {a[row]}-{b[row]} on" if row < len(a) else ""
        yield "edges", f"its edges are not those of its network{where}"
    yield from _miscounts(own)


def _miscounts(own: _Rows) -> Iterator[tuple[str, str]]:
    if (row := _first_odd(own.agent_counts, own.recounted)) is not None:
        yield "summary", f"agent {row}'s stored counts differ from the log's"


def _first_odd(stored: Columns, due: Mapping[str, Any]) -> int | None:
    """The first row that differs, or that only one of the two has."""
    sizes = {len(column) for column in (*stored.values(), *due.values())}
    shared = min(sizes)
    pairs = ((stored[name][:shared], due[name][:shared]) for name in due)
    unlike = np.any([(a != b) & ((a == a) | (b == b)) for a, b in pairs], axis=0)
    return int(unlike.argmax()) if unlike.any() else shared if len(sizes) > 1 else None


def _first_odd_value(stored: Columns, due: Agents) -> int | None:
    """The first agent whose rows of `agent_values` are not the due ones."""
    columns = (stored[name].tolist() for name in ("agent", "name", "number", "text"))
    found = Counter(
        (a, name, n if t is None else t) for a, name, n, t in zip(*columns, strict=True)
    )
    for name in due.named:
        own = np.flatnonzero(due.departs(name))
        found.subtract(zip(own.tolist(), repeat(name), due[name][own].tolist()))
    return min((row[0] for row, excess in found.items() if excess), default=None)


def _agents(rows: _Rows) -> Agents:
    return agents_from(rows.agents, rows.agent_values)


def _usable(rows: _Rows, agents: int) -> bool:
    seats = np.arange(agents)
    return (
        np.array_equal(rows.agents["agent"], seats)
        and np.array_equal(rows.recounted["agent"], seats)
        and bool((rows.agents["memory_size"] >= 0).all())
    )


def _as_stored(own: _Rows, otherwise: Setup) -> Setup:
    agents, setup = otherwise.agents.count, otherwise
    if _usable(own, agents):
        setup = setup._replace(agents=_agents(own))
    edges = edges_from(own.edges)
    if setup.edges is not None and edges is not None and 0 <= edges.min() <= edges.max() < agents:
        setup = setup._replace(edges=edges)
    return setup
