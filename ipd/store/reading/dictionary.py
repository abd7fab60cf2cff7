"""What every table, view and column means, from the models and from the SQL files' headers."""

from collections.abc import Iterator

from ipd.analytics.views import VIEWS, meanings
from ipd.store.reading.reader import Reader, scratch_database
from ipd.store.schema.format import TABLES
from ipd.store.schema.models import Base, create_empty_tables

COLUMNS = ("table", "kind", "column", "type", "meaning")
# How to call each macro, if it has columns.
_CALLS = {"perceptions_at": "perceptions_at(1, 1)", "student_t95": None, "is_cooperator": None}
# Columns that mean the same wherever they stand.
_COMMON = {
    "experiment_id": "The experiment.",
    "realization_id": "The realization.",
    "environment": "heterogeneous, homogeneous, or custom for a population of your own.",
    "mu": "Memory as a share of the population.",
    "agent": "The agent, from 0.",
    "strategy": "The forgetting strategy.",
}


def describe() -> Iterator[tuple[str, str, str | None, str | None, str]]:
    """A row for each table or view, with no column, and then a row for each of its columns."""
    models = {mapper.class_.__tablename__: mapper.class_ for mapper in Base.registry.mappers}
    with scratch_database() as empty:
        create_empty_tables(empty)
        Reader(empty).add_views()
        for name in (*TABLES, *VIEWS):
            if name in models:
                kind, summary = "table", str(models[name].__doc__)
                docs = {column.name: column.doc for column in models[name].__table__.columns}
            else:
                kind, (summary, docs) = "macro" if name in _CALLS else "view", meanings(name)
            yield name, kind, None, None, summary
            if source := _CALLS.get(name, name):
                for column, type_, *_ in empty.execute(f"DESCRIBE FROM {source}").fetchall():
                    yield name, kind, column, type_, docs.get(column) or _COMMON[column]
