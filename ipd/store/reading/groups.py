"""The views that sort or group events are computed a few realizations at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from ipd.analytics.views import with_spells_in_order
from ipd.store.reading.arrow_tables import ArrowTables
from ipd.store.reading.connections import quoted
from ipd.store.reading.execution import Execution
from ipd.store.reading.relations import Relations
from ipd.store.reading.selection import NONE, Numbers, Selection, condition
from ipd.store.reading.source import Rows

if TYPE_CHECKING:
    import pyarrow as pa

# Two groups of this size are sorted at once within the usual memory limit.
ROUNDS_PER_GROUP = 1_000_000
_ROWS_PER_BATCH = 122_880


def grouped(relations: Relations, ids: Numbers) -> list[frozenset[int]]:
    """The realizations in groups that are small enough to sort. There is at least one group."""
    if len(ids) <= 1:
        return [frozenset(ids)]
    rounds = dict(
        relations.connection.execute(f"""
            SELECT id, rounds + 4::BIGINT * n_agents
            FROM ({relations.sql("realizations", Selection(ids))})
            WHERE {condition("id", ids)} ORDER BY id
        """).fetchall()
    )
    # The first are small, so that a LIMIT is soon met and a few realizations use every core.
    groups: list[list[int]] = []
    room = 0
    for id_ in sorted(rounds, key=relations.store.place_of):
        if rounds[id_] > room:
            room = ROUNDS_PER_GROUP * min(len(groups) + 2, 8) // 8
            groups.append([])
        groups[-1].append(id_)
        room -= rounds[id_]
    return [frozenset(group) for group in groups or [[]]]


def streamed(
    relations: Relations, name: str, groups: list[Selection], execution: Callable[[], Execution]
) -> Rows:
    """A view's rows for one group after another, each computed on a connection of its own."""
    from ipd.store.reading.streams import in_order

    store, payoffs = relations.store, relations.payoffs
    schema = (
        relations.connection.sql(relations.sql(name, Selection(NONE)))
        .limit(0)
        .to_arrow_table()
        .schema
    )
    filtered = [column for column in ("agent", "opponent") if column in schema.names]

    def compute(
        run: Execution, group: Selection, wanted: Sequence[str]
    ) -> Iterator[pa.RecordBatch]:
        with run.using(connection := store.connect()):
            own = Relations(store, connection, ArrowTables(connection, lambda: run).offer)
            own.payoffs = payoffs
            own.define_macros([name])
            where = " AND ".join(["true", *(condition(c, getattr(group, c)) for c in filtered)])
            sql = with_spells_in_order(own.sql(name, group, few=True), name, where)
            run.check()
            connection.execute(
                f"SELECT {', '.join(map(quoted, wanted))} FROM ({sql}) WHERE {where}"
            )
            yield from connection.to_arrow_reader(_ROWS_PER_BATCH)

    def batches(wanted: Sequence[str]) -> Iterator[pa.RecordBatch]:
        tasks = [partial(compute, execution(), group, wanted) for group in groups]
        return in_order(execution(), tasks, store.database.threads)

    return Rows(object(), schema, batches, many=True)
