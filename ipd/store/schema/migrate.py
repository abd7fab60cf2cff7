"""Runs Alembic's revisions from the installed package."""

import threading
from typing import Any

from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext, MigrationStep, RevisionStep
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from ipd.store.schema import format
from ipd.store.schema.file_views import create_views

# Alembic keeps the running migration in module globals.
_one_at_a_time = threading.Lock()


def migrate(connection: Connection) -> bool:
    """Bring a store to the newest format, within a transaction. Returns whether it changed.

    This goes round `env.py`, which calls it for a new store: Alembic's commands do not nest.
    """
    scripts = ScriptDirectory(format.SCRIPTS)

    def steps(current: Any, _: MigrationContext) -> list[RevisionStep]:
        later = reversed(list(scripts.iterate_revisions("head", current, implicit_base=True)))
        return [MigrationStep.upgrade_from_script(scripts.revision_map, step) for step in later]

    with _one_at_a_time:
        return run_revisions(MigrationContext.configure(connection, opts={"fn": steps}))


def run_revisions(context: MigrationContext) -> bool:
    """A DuckDB file that reaches the newest format also gets today's views, for any client."""
    before = context.get_current_revision()
    with Operations.context(context):
        context.run_migrations()
    after = context.get_current_revision()
    if before != after == format.NEWEST and context.dialect.name == "duckdb":
        assert context.connection is not None
        # Straight to the driver: the dialect would take longer to scan the text than DuckDB.
        driver: Any = context.connection.connection.driver_connection
        create_views(driver)
    return before != after
