"""Runs Alembic's revisions from the installed package."""

import threading

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext

from ipd.store.writer import Writer

SCRIPTS = "ipd.migrations:."
# Alembic keeps the running migration in module globals.
_one_at_a_time = threading.Lock()


def migrate(writer: Writer) -> bool:
    """Bring a store to the newest format, all or nothing. Returns whether it changed."""
    config = Config()
    config.set_main_option("script_location", SCRIPTS)
    with _one_at_a_time, writer.planning() as connection:
        before = MigrationContext.configure(connection).get_current_revision()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
        return before != MigrationContext.configure(connection).get_current_revision()
