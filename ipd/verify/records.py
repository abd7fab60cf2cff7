"""Checks an experiment's small tables against its spec."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ipd.analytics.views import among, count_events
from ipd.experiment.plan import positions, setup_at
from ipd.store.reading.catalog import Entry, Job
from ipd.store.reading.reader import Reader
from ipd.store.schema.format import LOG_TABLES
from ipd.verify.findings import Fault


def experiment_faults(reader: Reader, entry: Entry) -> Iterator[Fault]:
    spec = entry.spec
    stored = reader.rows(f"""
        SELECT name, seed, ties, temptation, reward, punishment, sucker
        FROM experiments WHERE id = {entry.id}
    """)
    if stored != [(spec.name, spec.seed, spec.ties, *spec.payoffs)]:
        yield Fault(None, None, "records", "its name, seed, ties or payoffs differ from its spec")
    plugins = reader.rows(
        f"SELECT name, source, hash FROM plugins WHERE experiment_id = {entry.id}"
    )
    found = {
        (name, hashlib.sha256(text.encode()).hexdigest(), hash_) for name, text, hash_ in plugins
    }
    if found != {(name, hash_, hash_) for name, hash_ in spec.plugin_hashes.items()}:
        yield Fault(None, None, "records", "its plug-ins' sources do not match their hashes")


def plan_faults(reader: Reader, entry: Entry, only: int | None) -> Iterator[Fault]:
    """The plan must be the spec's, and each realization the one planned under its id."""
    spec, cell = entry.spec, "experiment_id, environment, strategy, mu, replicate"
    plan = reader.rows(f"""
        SELECT realization_id, position, {cell} FROM planned_realizations
        WHERE experiment_id = {entry.id} ORDER BY position
    """)
    expected = {}
    for id_, position, *planned in plan:
        setup = setup_at(spec, position)
        expected[id_] = [entry.id, setup.environment, setup.strategy, setup.mu, setup.replicate]
        if planned != expected[id_] and only in (None, id_):
            yield Fault(id_, None, "records", "its row in planned_realizations is not the spec's")
    places, whole = [row[1] for row in plan], positions(spec, entry.shard)
    # A folder has the plans of those shards only that have begun.
    lacking = len(places) < len(whole) and not reader.may_lack_shards
    if lacking or len(set(places)) < len(places) or any(place not in whole for place in places):
        yield Fault(None, None, "records", "planned_realizations is not the plan of its spec")
    rows = reader.rows(f"""
        SELECT id, {cell}, n_agents, rounds FROM realizations
        WHERE experiment_id = {entry.id} OR id IN (
            SELECT realization_id FROM planned_realizations WHERE experiment_id = {entry.id}
        )
    """)
    for id_, *stored in rows:
        if stored != [*expected.get(id_, ()), spec.agents, spec.rounds] and only in (None, id_):
            yield Fault(id_, None, "records", "its row in realizations is not the one planned")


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


def agent_faults(reader: Reader, jobs: Sequence[Job]) -> Iterator[Fault]:
    """The agents must be the spec's, and their stored counts those that the log gives."""
    ids = [job.id for job in jobs]
    agents = reader.rows(f"FROM agents WHERE {among(ids)}")
    planned = [
        (j.id, number, *member) for j in jobs for number, member in enumerate(j.setup.agents)
    ]
    for id_, agent in _first_differences(agents, planned):
        yield Fault(id_, None, "agents", f"agent {agent} is not as the spec has it")
    stored = reader.rows(f"FROM agent_counts WHERE {among(ids)}")
    for id_, agent in _first_differences(stored, reader.rows(count_events(ids))):
        yield Fault(id_, None, "summary", f"agent {agent}'s stored counts differ from the log's")


def _first_differences(one: list[Any], other: list[Any]) -> Iterable[tuple[int, int]]:
    """For each realization, the lowest agent whose rows differ."""
    left, right = Counter(one), Counter(other)
    odd = sorted((row[:2] for row in (left - right) + (right - left)), reverse=True)
    return dict(odd).items()
