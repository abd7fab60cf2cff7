"""Checks an experiment's small tables against its spec."""

import hashlib
from collections.abc import Iterator

from ipd.experiment.plan import Shard
from ipd.store.reading.catalog import Entry, cells
from ipd.store.reading.reader import Reader
from ipd.store.schema.format import CELL_IDS, LOG_TABLES
from ipd.store.writing.experiments import described
from ipd.verify.findings import Fault

NOT_AS_PLANNED = "its row in realizations is not the one planned"


def experiment_faults(reader: Reader, entry: Entry) -> Iterator[Fault]:
    spec, wanted = entry.spec, described(entry.spec)
    (stored,) = reader.rows(f"SELECT {', '.join(wanted)} FROM experiments WHERE id = {entry.id}")
    if odd := [name for name, value in zip(wanted, stored, strict=True) if value != wanted[name]]:
        yield Fault(None, None, "records", f"its row differs from its spec in {', '.join(odd)}")
    plugins = reader.rows(
        f"SELECT name, source, hash FROM plugins WHERE experiment_id = {entry.id}"
    )
    found = {
        (name, hashlib.sha256(text.encode()).hexdigest(), hash_) for name, text, hash_ in plugins
    }
    if found != {(name, hash_, hash_) for name, hash_ in spec.plugin_hashes.items()}:
        yield Fault(None, None, "records", "its plug-ins' sources do not match their hashes")
    first = (entry.id - 1) * CELL_IDS + 1
    planned = [
        {**cell, "id": first + i, "experiment_id": entry.id, "position": i}
        for i, cell in enumerate(entry.plan.cells)
    ]
    if cells(reader, entry) != planned:
        yield Fault(None, None, "records", "its rows in cells are not those of its spec")


def plan_faults(reader: Reader, entry: Entry, only: int | None) -> Iterator[Fault]:
    """The plan must be the spec's, and each realization the one planned under its id."""
    spec, (number, total) = entry.spec, entry.shard or Shard(1, 1)
    own = f"p.experiment_id = {entry.id}"
    place = f"((p.replicate - 1) * {spec.cells} + c.position)"
    unplanned = f"""
        SELECT realization_id FROM planned_realizations p LEFT JOIN cells c ON c.id = cell_id
        WHERE {own} AND (
            {_same("p", "c", "experiment_id environment strategy mu")}
            AND p.replicate BETWEEN 1 AND {spec.realizations}
            AND p.generation BETWEEN 1 AND {entry.plan.generations}
            AND {place} % {total} = {number - 1} AND p.position % {total} = {number - 1}
            AND {"true" if spec.generations else f"p.position = {place}"}
        ) IS NOT true
    """
    misplaced = f"""
        SELECT r.id FROM realizations r
        LEFT JOIN planned_realizations p ON p.realization_id = r.id
        LEFT JOIN cells c ON c.id = r.cell_id
        WHERE ({own} OR r.experiment_id = {entry.id}) AND (
            {_same("r", "p", "experiment_id environment strategy mu replicate cell_id generation")}
            AND r.n_agents = c.n_agents
        ) IS NOT true
    """
    for query, message in (
        (unplanned, "its row in planned_realizations is not the spec's"),
        (misplaced, NOT_AS_PLANNED),
    ):
        found = (id_ for (id_,) in reader.rows(query) if only in (None, id_))
        yield from (Fault(id_, None, "records", message) for id_ in found)
    ((rows, positions),) = reader.rows(
        f"SELECT count(*), count(DISTINCT position) FROM planned_realizations p WHERE {own}"
    )
    ((lineages, gapless),) = reader.rows(f"""
        SELECT count(*), bool_and(whole) FROM (
            SELECT count(*) = max(generation) AND count(*) = count(DISTINCT generation) AS whole
            FROM planned_realizations p WHERE {own} GROUP BY cell_id, replicate
        )
    """)
    wanted = len(entry.plan.places(entry.shard))
    # A folder has the plans of those shards only that have begun.
    lacking = lineages < wanted if spec.until_fixed else rows < wanted * entry.plan.generations
    if (lacking and not reader.may_lack_shards) or positions < rows or gapless is False:
        yield Fault(None, None, "records", "planned_realizations is not the plan of its spec")


def _same(one: str, other: str, columns: str) -> str:
    return " AND ".join(f"{one}.{c} IS NOT DISTINCT FROM {other}.{c}" for c in columns.split())


def orphan_faults(reader: Reader) -> Iterator[Fault]:
    """Rows that belong to no finished realization would show up in users' queries."""
    # One statement is one snapshot, so a run that is going on cannot raise a false alarm.
    sources = (
        f"SELECT DISTINCT realization_id, '{table}' AS name FROM {table}" for table in LOG_TABLES
    )
    orphans = reader.rows(f"""
        SELECT realization_id, string_agg(name, ', ' ORDER BY name)
        FROM ({" UNION ALL ".join(sources)})
        WHERE realization_id NOT IN (SELECT id FROM realizations)
        GROUP BY ALL ORDER BY ALL
    """)
    for id_, tables in orphans:
        yield Fault(id_, None, "records", f"it has rows in {tables}, but none in realizations")
