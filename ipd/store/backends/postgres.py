"""A store in a PostgreSQL database, which many processes may read and write at once."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from ipd.display.text import hide_passwords
from ipd.errors import InputError, StoreError
from ipd.store.backends.attached import database_with, find_extension
from ipd.store.backends.backend import Backend
from ipd.store.backends.postgres_writer import PostgresWriter
from ipd.store.reading.reader import Reader, literal
from ipd.store.schema.format import TABLES, check_format, no_store
from ipd.store.writing.writer import Writer

_READ_ONLY = " -c default_transaction_read_only=on"


class Postgres(Backend):
    bytes_per_event = 75
    events_per_second = 0.5e6

    def __init__(self, address: str) -> None:
        find_extension("postgres")
        self._settings = _read_address(address)
        self.label = _without_secrets(self._settings)
        if "PGCONNECT_TIMEOUT" not in os.environ:
            self._settings.setdefault("connect_timeout", "10")

    def _options(self, read_only: bool) -> dict[str, str]:
        options = self._settings.get("options", os.environ.get("PGOPTIONS", "")) + _READ_ONLY
        return self._settings | {"options": options} if read_only else self._settings

    def _connect(self, *, read_only: bool) -> psycopg.Connection[Any]:
        return psycopg.connect(make_conninfo("", **self._options(read_only)))

    def _look(self) -> tuple[str, list[str], str | None]:
        """The schema in use, its tables, and their format."""
        with self._connect(read_only=True) as server:
            (schema,) = server.execute("SELECT current_schema()").fetchall()[0]
            found = server.execute(
                "SELECT tablename FROM pg_tables WHERE schemaname = %s", [schema]
            )
            tables, revision = [name for (name,) in found], None
            if "alembic_version" in tables:
                (revision,) = server.execute(
                    "SELECT max(version_num) FROM alembic_version"
                ).fetchall()[0]
        return schema, tables, revision

    def exists(self) -> bool:
        with self.explaining():
            return bool(self._look()[1])

    def _check(self, allow_older: bool) -> str:
        schema, tables, revision = self._look()
        if not tables:
            raise no_store(self.label)
        check_format(self.label, tables, revision, allow_older=allow_older)
        return schema

    @contextmanager
    def _read(self) -> Iterator[Reader]:
        schema = self._check(allow_older=False).replace('"', '""')
        settings = dict(self._options(read_only=True))
        with database_with("postgres") as front:
            # As a secret, the password is hidden from queries; in the address it would not be.
            # An empty one would keep the driver from looking in PGPASSWORD.
            password = settings.pop("password", None)
            login = f", PASSWORD {literal(password)}" if password else ""
            front.execute(f"CREATE TEMPORARY SECRET login (TYPE postgres{login})")
            address = literal(make_conninfo("", **settings))
            front.execute(f"ATTACH {address} AS store (TYPE postgres, READ_ONLY, SECRET login)")
            # A scan by ranges of pages would visit every range in place of using the index.
            front.execute("SET GLOBAL pg_use_ctid_scan = false")
            for table in TABLES:
                front.execute(f'CREATE VIEW {table} AS FROM store."{schema}".{table}')
            yield Reader(front)

    def _engine(self, *, read_only: bool) -> sa.Engine:
        return sa.create_engine(
            "postgresql+psycopg://",
            creator=lambda: self._connect(read_only=read_only),
            poolclass=sa.NullPool,
        )

    @contextmanager
    def _write(self, create: bool, allow_older: bool) -> Iterator[Writer]:

        with self._connect(read_only=False) as locks:
            locks.autocommit = True
            writer = PostgresWriter(self._engine(read_only=False), self.label, locks)
            if create and not self.exists():
                writer.upgrade()
            self._check(allow_older)
            yield writer

    @contextmanager
    def read_only_engine(self) -> Iterator[sa.Engine]:
        with self.explaining():
            self._check(allow_older=False)
            yield self._engine(read_only=True)

    def explain(self, error: BaseException) -> StoreError | None:
        text = " ".join(str(error).strip().partition("\n")[0].split())
        if isinstance(error, psycopg.errors.DiskFull):
            text = f"The disk of {self.label} is full: {text}. All that was committed is kept."
        elif isinstance(error, psycopg.OperationalError) and "connection failed" not in text:
            text = (
                f"The PostgreSQL server of {self.label} went away or does not answer: {text}. "
                "All that was committed is kept."
            )
        elif isinstance(error, psycopg.OperationalError):
            text = (
                f"Cannot reach the PostgreSQL server of {self.label}: {text}. Check that it is "
                "running, that the database exists, and the password (PGPASSWORD or ~/.pgpass)."
            )
        elif isinstance(error, psycopg.Error):
            text = f"Cannot use {self.label}: {text}"
        elif other := super().explain(error):
            text = str(other)
        else:
            return None
        return StoreError(hide_passwords(text))


def _read_address(address: str) -> dict[str, str]:
    rest = address.partition("://")[2]
    # With a stray @ or /, part of the password would be taken for the host, and then be printed.
    login = rest.rpartition("@")[0]
    try:
        if "@" in login or (":" in login and "/" in login):
            raise ValueError
        settings = conninfo_to_dict(f"postgresql://{rest}")
        if not all(port.isdecimal() for port in str(settings.get("port") or "0").split(",")):
            raise ValueError
    except (psycopg.Error, ValueError):
        raise InputError(
            "The PostgreSQL address cannot be read. Write postgresql://USER@HOST:PORT/DATABASE, "
            "and give the password in PGPASSWORD or ~/.pgpass, or else percent-encode it."
        ) from None
    return {key: str(value) for key, value in settings.items()}


def _without_secrets(settings: dict[str, str]) -> str:
    shown = {
        key: quote(value, safe="/,") for key, value in settings.items() if "password" not in key
    }
    user = f"{shown.pop('user')}@" if "user" in shown else ""
    plain = not any(mark in shown.get("host", "/") for mark in "/%,")
    host = shown.pop("host") + (f":{shown.pop('port')}" if "port" in shown else "") if plain else ""
    database = shown.pop("dbname", "")
    query = "&".join(f"{key}={value}" for key, value in shown.items())
    return f"postgresql://{user}{host}/{database}" + (f"?{query}" if query else "")
