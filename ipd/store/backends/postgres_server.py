"""Finds the one server and schema that an address stands for, and connects to them.

An address leaves much to libpq: services, variables, lists of hosts. It is resolved once for each
read or write, so that all connections of that, ours and DuckDB's, act on the same tables.
"""

import os
from typing import Any, NamedTuple

import psycopg
from psycopg import pq, sql
from psycopg.conninfo import make_conninfo

from ipd.store.backends.postgres_address import Parameters

Connection = psycopg.Connection[Any]

_UNLESS_GIVEN = {
    "connect_timeout": "10",
    # A firewall would drop the connection that holds the locks, which idles for long.
    "keepalives_idle": "60",
    "fallback_application_name": "ipd-db",
}
# What our sessions need, whatever the site's defaults are. pg_dump sets much the same.
_NEEDED = {
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    # A writer that has waited for a lock must see what the holder wrote.
    "default_transaction_isolation": "read committed",
    # With fewer, a double comes back rounded.
    "extra_float_digits": "3",
    "standard_conforming_strings": "on",
    "DateStyle": "ISO",
}
# Lifted too, unless the user's own `options` set them.
_LIMITS = ("statement_timeout", "lock_timeout", "transaction_timeout")


class Server(NamedTuple):
    parameters: Parameters
    settings: dict[str, str]
    # A pooler such as PgBouncer refuses settings in a connection's `options`.
    is_pooled: bool
    is_read_only: bool
    # None if the search path names no schema that the user may use.
    schema: str | None
    tables: list[str]
    revision: str | None

    @property
    def for_reading(self) -> str:
        """A connection string, password included."""
        settings = self.settings | {"default_transaction_read_only": "on"}
        flags = (f"-c{name}={value}".replace(" ", r"\ ") for name, value in settings.items())
        options = " ".join([self.parameters.get("options", ""), *flags])
        changes = {} if self.is_pooled else {"options": options}
        return make_conninfo("", **self.parameters | changes)

    def connect_to_read(self) -> Connection:
        connection = psycopg.connect(self.for_reading)
        connection.read_only = True
        return connection

    def connect_to_write(self) -> Connection:
        connection = psycopg.connect(make_conninfo("", **self.parameters))
        # Else a plain name could find the table of another store, later on the path.
        path = {"search_path": sql.Identifier(self.schema or "").as_string(connection)}
        _set(connection, self.settings | path, is_local=False)
        connection.commit()
        return connection


def _set(connection: Connection, settings: dict[str, str], *, is_local: bool) -> None:
    calls = ", ".join([f"set_config(%s, %s, {is_local})"] * len(settings))
    connection.execute(f"SELECT {calls}", [word for pair in settings.items() for word in pair])


def find_server(given: Parameters) -> Server:
    # DuckDB takes all text for UTF-8, whatever the database holds.
    wanted = _UNLESS_GIVEN | _resolved(given) | {"client_encoding": "UTF8"}
    with psycopg.connect(make_conninfo("", **wanted)) as connection:
        run, info = connection.execute, connection.info
        ((schema, process, read_only),) = run(
            "SELECT current_schema(), pg_backend_pid(), current_setting('transaction_read_only')"
        )
        # An older server lacks some.
        sources: dict[str, str] = dict(run("SELECT name, source FROM pg_settings").fetchall())
        settings = {name: value for name, value in _NEEDED.items() if name in sources}
        settings |= {name: "0" for name in _LIMITS if sources.get(name, "client") != "client"}
        _set(connection, settings, is_local=True)
        found = run("SELECT tablename FROM pg_tables WHERE schemaname = %s", [schema])
        tables, revision = [name for (name,) in found], None
        if "alembic_version" in tables:
            ((revision,),) = run("SELECT max(version_num) FROM alembic_version")
        # DuckDB has a libpq of its own, with other defaults for the socket and the user.
        reached = {"host": info.host, "hostaddr": info.hostaddr, "port": str(info.port)}
        reached |= {"user": info.user, "dbname": info.dbname, "password": info.password}
        # The server is chosen, and a read-only session would not pass for `read-write`.
        parameters = wanted | reached | {"target_session_attrs": "any"}
        is_pooled = process != info.backend_pid
    return Server(parameters, settings, is_pooled, read_only == "on", schema, tables, revision)


def _resolved(given: Parameters) -> Parameters:
    """With those that matter here, as libpq takes them from the service and the variables.

    psycopg reads no service file, and would let PGHOST override the service's host.
    """
    # libpq fills in all parameters before it checks any, and tries no server after a bad one.
    attempt = pq.PGconn.connect_start(make_conninfo("", **given | {"sslmode": "-"}).encode())
    found = {option.keyword.decode(): option.val for option in attempt.info}
    attempt.finish()
    keys = ("host", "hostaddr", "port", "options", *_UNLESS_GIVEN)
    return {key: os.fsdecode(value) for key in keys if (value := found.get(key))} | given
