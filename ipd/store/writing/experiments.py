"""Adds, extends and removes experiments and their plans."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from itertools import count

import sqlalchemy as sa
from sqlalchemy.orm import Session

from ipd import __version__
from ipd.analytics.views import among
from ipd.errors import InputError
from ipd.experiment.plan import ENGINE_VERSION, Shard, expected_events, positions, setup_at
from ipd.experiment.spec import Spec, to_json
from ipd.store.reading.catalog import ENTRIES, Entry, Job, entry_from, pick
from ipd.store.schema.format import LOG_TABLES
from ipd.store.schema.models import Base, Experiment, PlannedRealization, PluginSource, Realization
from ipd.store.writing.writer import Writer, arrow_rows

_PLAN_ROWS_PER_LOAD = 50_000
_EVENTS_PER_DELETE = 30_000_000


def stored_entries(writer: Writer) -> list[Entry]:
    with writer.engine.connect() as connection:
        return _entries(connection)


def _entries(connection: sa.Connection) -> list[Entry]:
    return [entry_from(row) for row in connection.exec_driver_sql(ENTRIES)]


def check_name_is_free(stored: Sequence[Entry], name: str | None) -> None:
    if any(entry.name == name for entry in stored):
        raise InputError(
            f"The store already has an experiment named {name!r}. Choose another --name, "
            "carry it on with `ipd-db resume`, or remove it with `ipd-db delete`."
        )


def add_experiment(
    writer: Writer,
    spec: Spec,
    sources: Mapping[str, str],
    shard: Shard | None = None,
    original: Entry | None = None,
    wanted_ids: Mapping[int, int] | None = None,
) -> Entry:
    """Store an experiment, its plug-ins' sources and its plan.

    A copy keeps the date and versions of its `original`, and the realization ids that it had at
    each position if they are free.
    """
    with writer.planning() as connection, Session(connection) as session:
        stored = _entries(connection)
        check_name_is_free(stored, spec.name)
        id_ = max((entry.id for entry in stored), default=0) + 1
        taken = {entry.name for entry in stored}
        name = spec.name or next(n for i in count(id_) if (n := f"experiment-{i}") not in taken)
        spec = spec.replace(name=name)
        experiment = Experiment(
            id=id_,
            name=name,
            created_at=original.created_at if original else datetime.now(UTC).replace(tzinfo=None),
            seed=spec.seed,
            ties=spec.ties,
            **spec.payoffs._asdict(),
            spec=to_json(spec),
            engine_version=original.engine_version if original else ENGINE_VERSION,
            package_version=original.package_version if original else __version__,
            shard=shard and str(shard),
        )
        session.add(experiment)
        session.add_all(
            PluginSource(experiment_id=id_, name=key, source=text, hash=spec.plugin_hashes[key])
            for key, text in sources.items()
        )
        session.flush()
        _plan(writer, connection, id_, spec, positions(spec, shard), wanted_ids or {})
        return pick(_entries(connection), id_)


def top_up(writer: Writer, entry: Entry, realizations: int) -> Entry:
    """Extend the plan to at least this many replicates."""
    with writer.planning() as connection:
        entry = pick(_entries(connection), entry.id)
        if realizations > entry.spec.realizations:
            spec = entry.spec.replace(realizations=realizations)
            update = sa.update(Experiment).where(Experiment.id == entry.id)
            connection.execute(update.values(spec=to_json(spec)))
            _plan(
                writer,
                connection,
                entry.id,
                spec,
                positions(spec, entry.shard)[entry.planned :],
                {},
            )
        return pick(_entries(connection), entry.id)


def _plan(
    writer: Writer,
    connection: sa.Connection,
    experiment_id: int,
    spec: Spec,
    places: range,
    wanted_ids: Mapping[int, int],
) -> None:
    if not places:
        return
    last = connection.scalar(sa.select(sa.func.max(PlannedRealization.realization_id))) or 0
    # Shards skip the other shards' ids, so that a realization has the same id in any of them.
    first = last + places.step if last else places[0] + 1
    ids = [wanted_ids.get(place, 0) for place in places]
    if min(ids) <= last:
        ids = [first + place - places[0] for place in places]
    for start in range(0, len(places), _PLAN_ROWS_PER_LOAD):
        part = slice(start, start + _PLAN_ROWS_PER_LOAD)
        rows = [
            vars(setup_at(spec, place)) | {"realization_id": id_, "experiment_id": experiment_id}
            for id_, place in zip(ids[part], places[part], strict=True)
        ]
        writer.load(connection, "planned_realizations", arrow_rows("planned_realizations", rows))


def planned_jobs(writer: Writer, entry: Entry) -> list[Job]:
    """The plan, in order. A realization that is not finished has no digest."""
    query = (
        sa.select(
            PlannedRealization.realization_id, PlannedRealization.position, Realization.digest
        )
        .outerjoin(Realization, Realization.id == PlannedRealization.realization_id)
        .where(PlannedRealization.experiment_id == entry.id)
        .order_by(PlannedRealization.position)
    )
    with writer.engine.connect() as connection:
        rows = connection.execute(query).all()
    return [Job(id_, setup_at(entry.spec, position), digest) for id_, position, digest in rows]


def delete_experiment(writer: Writer, entry: Entry, advance: Callable[[int], None]) -> None:
    """Whole realizations go a few at a time: one transaction for billions of rows would not fit
    in memory. If this is cut short, what is left is an unfinished experiment."""
    writer.occupy(entry.id, alone=True)
    ids = [job.id for job in planned_jobs(writer, entry) if job.digest]
    step = max(1, min(5_000, int(_EVENTS_PER_DELETE / expected_events(entry.spec))))
    for start in range(0, len(ids), step):
        some = ids[start : start + step]
        with writer.engine.begin() as connection:
            delete_rows(connection, LOG_TABLES, some)
            connection.execute(sa.delete(Realization).where(Realization.id.in_(some)))
        advance(len(some))
    with writer.planning() as connection:
        for model in (PlannedRealization, PluginSource):
            connection.execute(sa.delete(model).where(model.experiment_id == entry.id))
        connection.execute(sa.delete(Experiment).where(Experiment.id == entry.id))


def delete_rows(connection: sa.Connection, tables: Sequence[str], ids: Sequence[int]) -> None:
    for table in (Base.metadata.tables[name] for name in tables):
        connection.execute(sa.delete(table).where(sa.text(among(ids))))
