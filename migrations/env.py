"""Lets the `alembic` command work on a store: the usual one, or that of `-x db=PATH_OR_URL`."""

from alembic import context

from ipd.errors import IpdError
from ipd.store.backends.location import backend_for
from ipd.store.schema.migrate import run_revisions
from ipd.store.schema.models import Base


def include(_item: object, _name: str | None, kind: str, *_: object) -> bool:
    return kind != "index" or context.get_bind().dialect.name != "duckdb"


try:
    backend = backend_for(context.get_x_argument(as_dictionary=True).get("db"))
    with backend.write(create=True, allow_older=True) as writer, writer.planning() as connection:
        context.configure(connection, target_metadata=Base.metadata, include_object=include)
        run_revisions(context.get_context())
except IpdError as error:
    raise SystemExit(str(error)) from None
