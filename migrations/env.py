"""Runs the revisions on the connection that ipd hands over, or else on the user's store."""

from alembic import context
from sqlalchemy import Connection

from ipd.errors import IpdError
from ipd.store.duckdb_writer import store_views
from ipd.store.format import REVISIONS
from ipd.store.location import backend_for
from ipd.store.models import Base


def run(connection: Connection) -> None:
    def include(_item: object, _name: str | None, kind: str, *_: object) -> bool:
        return kind != "index" or connection.dialect.name != "duckdb"

    context.configure(connection, target_metadata=Base.metadata, include_object=include)
    before = context.get_context().get_current_revision()
    context.run_migrations()
    if before != context.get_context().get_current_revision() == REVISIONS[-1]:
        store_views(connection)


if given := context.config.attributes.get("connection"):
    run(given)
else:
    try:
        backend = backend_for(context.get_x_argument(as_dictionary=True).get("db"))
        with backend.write(create=True, allow_older=True) as writer, writer.planning() as opened:
            run(opened)
    except IpdError as error:
        raise SystemExit(str(error)) from None
