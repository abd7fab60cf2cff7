"""A store in a PostgreSQL database, which many processes may read and write at once."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import duckdb
import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from ipd.display.text import hide_passwords
from ipd.errors import InputError, IpdError, StoreError
from ipd.store.backends.backend import Backend
from ipd.store.backends.extras import missing_extra
from ipd.store.backends.postgres_writer import PostgresWriter
from ipd.store.reading.connections import Database, literal, quoted, scratch_database
from ipd.store.reading.selection import Selection
from ipd.store.reading.source import Offer, OpenStore, scan
from ipd.store.schema.format import check_format, no_store
from ipd.store.writing.writer import Writer

_READ_ONLY = " -c default_transaction_read_only=on"


class Postgres(Backend):
    bytes_per_event = 75
    events_per_second = 0.6e6

    def __init__(self, address: str) -> None:
        super().__init__()
        self._extension = _find_extension()
        self._settings = _read_address(address)
        self.label = _without_secrets(self._settings)
        if "PGCONNECT_TIMEOUT" not in os.environ:
            self._settings.setdefault("connect_timeout", "10")
        # DuckDB takes all text for UTF-8, whatever the database holds.
        self._settings["client_encoding"] = "UTF8"
        options = self._settings.get("options", os.environ.get("PGOPTIONS", "")) + _READ_ONLY
        self._for_reading = self._settings | {"options": options}

    @property
    def address(self) -> str:
        return f"postgresql://?{urlencode(self._settings, quote_via=quote)}"

    def _connect(self, *, read_only: bool) -> psycopg.Connection[Any]:
        if not read_only:
            return psycopg.connect(make_conninfo("", **self._settings))
        try:
            server = psycopg.connect(make_conninfo("", **self._for_reading))
        except psycopg.OperationalError as error:
            # PgBouncer takes no options. Each transaction is still begun as read-only.
            if "unsupported startup parameter" not in str(error):
                raise
            server, self._for_reading = self._connect(read_only=False), self._settings
        server.read_only = True
        return server

    def _look(self) -> tuple[str, list[str], str | None]:
        """The schema in use, its tables, and their format."""
        with self._connect(read_only=True) as server:
            # DuckDB has a libpq of its own, which would look for a socket in another folder.
            info = server.info
            self._reached = {"host": info.host, "port": str(info.port), "user": info.user}
            self._reached |= {"hostaddr": info.hostaddr} if "hostaddr" in self._settings else {}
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

    def _check(self) -> tuple[str, str]:
        """The store's schema, and its format."""
        schema, tables, revision = self._look()
        if not tables:
            raise no_store(self.label)
        return schema, check_format(self.label, tables, revision)

    @contextmanager
    def _open(self) -> Iterator[OpenStore]:
        schema, revision = self._check()
        settings = self._for_reading | self._reached
        # Checking the extension's signature takes a quarter of a second at each read. It comes
        # from an installed wheel, so it has the trust that this code has.
        with scratch_database(allow_unsigned_extensions=True) as front:
            front.execute(f"LOAD {literal(self._extension)}")
            # As a secret, the password is hidden from queries; in the address it would not be.
            # An empty one would keep the driver from looking in PGPASSWORD.
            password = settings.pop("password", None)
            login = f", PASSWORD {literal(password)}" if password else ""
            front.execute(f"CREATE TEMPORARY SECRET login (TYPE postgres{login})")
            address = literal(make_conninfo("", **settings))
            front.execute(f"ATTACH {address} AS store (TYPE postgres, READ_ONLY, SECRET login)")
            # A scan by ranges of pages would visit every range in place of using the index.
            front.execute("SET GLOBAL pg_use_ctid_scan = false")
            yield _ServerSource(Database(front), revision, f"store.{quoted(schema)}")

    def _engine(self, *, read_only: bool) -> sa.Engine:
        return sa.create_engine(
            "postgresql+psycopg://",
            creator=lambda: self._connect(read_only=read_only),
            poolclass=sa.NullPool,
        )

    @contextmanager
    def _write(self, create: bool) -> Iterator[tuple[Writer, str]]:
        with self._connect(read_only=False) as locks:
            locks.autocommit = True
            writer = PostgresWriter(self._engine(read_only=False), self.label, locks)
            if create and not self.exists():
                writer.upgrade()
            yield writer, self._check()[1]

    @contextmanager
    def read_only_engine(self) -> Iterator[sa.Engine]:
        with self.explaining():
            self._check()
            yield self._engine(read_only=True)

    def explain(self, error: BaseException) -> IpdError | None:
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
            return type(other)(hide_passwords(str(other)))
        else:
            return None
        return StoreError(hide_passwords(text))


class _ServerSource(OpenStore):
    is_remote = True

    def __init__(self, database: Database, revision: str, schema: str) -> None:
        super().__init__(database, revision)
        self._schema = schema

    def stored(self, table: str, selection: Selection, offer: Offer) -> str:
        return scan(f"{self._schema}.{table}", table, selection)


def _find_extension() -> Path:
    package = find_spec("duckdb_extension_postgres_scanner")
    if package and package.origin:
        folder = Path(package.origin).parent / "extensions" / f"v{duckdb.__version__}"
        if (file := folder / "postgres_scanner.duckdb_extension").exists():
            return file
    raise missing_extra("postgres")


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
