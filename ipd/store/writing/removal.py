"""Removes an experiment. If that is cut short, what is left is an unfinished experiment."""

from collections.abc import Callable, Sequence

import sqlalchemy as sa

from ipd.analytics.views import among
from ipd.store.reading.catalog import Entry
from ipd.store.schema.format import LOG_TABLES, PLAN_TABLES
from ipd.store.schema.models import Base, Experiment, Realization
from ipd.store.writing.writer import Writer

# One transaction for billions of rows would not fit in memory.
_ROUNDS_PER_DELETE = 20_000_000
_MOST_PER_DELETE = 5_000
# Copying a row takes about as long as deleting this many.
_COPY_COST = 4


def delete_experiment(writer: Writer, entry: Entry, advance: Callable[[int], None]) -> None:
    writer.occupy(entry.id, alone=True)
    with writer.engine.connect() as connection:
        # Later generations go first, so that no lineage is ever left with a gap.
        query = sa.select(Realization.id, Realization.experiment_id, Realization.rounds)
        rows = connection.execute(
            query.order_by(Realization.generation.desc(), Realization.id)
        ).all()
    doomed = {id_: rounds for id_, experiment, rounds in rows if experiment == entry.id}
    kept = {id_: rounds for id_, experiment, rounds in rows if experiment != entry.id}
    if _COPY_COST * sum(kept.values()) < sum(doomed.values()) and writer.drop_all_but(list(kept)):
        advance(len(doomed))
    elif doomed:
        ids = list(doomed)
        step = max(1, min(_MOST_PER_DELETE, _ROUNDS_PER_DELETE // max(1, *doomed.values())))
        for some in (ids[start : start + step] for start in range(0, len(ids), step)):
            with writer.engine.begin() as connection:
                delete_rows(connection, LOG_TABLES, some)
                connection.execute(sa.delete(Realization).where(sa.text(among(some, "id"))))
            advance(len(some))
    with writer.planning() as connection:
        for table in (Base.metadata.tables[name] for name in PLAN_TABLES):
            connection.execute(sa.delete(table).where(table.c.experiment_id == entry.id))
        connection.execute(sa.delete(Experiment).where(Experiment.id == entry.id))
        writer.refresh_views(connection)


def delete_rows(connection: sa.Connection, tables: Sequence[str], ids: Sequence[int]) -> None:
    for table in (Base.metadata.tables[name] for name in tables):
        connection.execute(sa.delete(table).where(sa.text(among(ids))))
