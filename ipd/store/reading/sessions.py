"""A read-only SQLAlchemy session on a store."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Engine, Select, event
from sqlalchemy.orm import Load, ORMExecuteState, Session

from ipd.store.schema.models import Forget


class _Session(Session):
    def get(self, entity: Any, ident: Any, **options: Any) -> Any:
        """Outside a fork, a forget is still found by its realization, round and agent alone."""
        if entity is Forget and len(ident) == len(key := ("realization_id", "round", "agent")):
            values = ident if isinstance(ident, dict) else dict(zip(key, ident, strict=True))
            return self.query(Forget).filter_by(**values).one_or_none()
        return super().get(entity, ident, **options)


@contextmanager
def session_on(engine: Engine) -> Iterator[Session]:
    with _Session(engine) as session:
        columns = session.connection().exec_driver_sql("SELECT * FROM agents LIMIT 0").keys()
        if "threshold" in columns:
            event.listen(session, "do_orm_execute", _load_every_column)
        yield session


def _load_every_column(state: ORMExecuteState) -> None:
    """The models defer what an older store lacks, which would cost a query for each object."""
    if (
        isinstance(query := state.statement, Select)
        and state.is_orm_statement
        and not state.is_column_load
    ):
        whole = (d["entity"] for d in query.column_descriptions if d["expr"] is d.get("entity"))
        state.statement = query.options(*(Load(entity).undefer("*") for entity in whole))
