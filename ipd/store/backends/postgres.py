"""A store in a PostgreSQL database, which many processes may read and write at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote, urlencode

import duckdb
import psycopg
import sqlalchemy as sa

from ipd.display.text import hide_passwords
from ipd.errors import IpdError, StoreError
from ipd.store.backends.backend import Backend
from ipd.store.backends.extras import missing_extra
from ipd.store.backends.postgres_address import read_address, without_secrets
from ipd.store.backends.postgres_server import Connection, Server, find_server
from ipd.store.backends.postgres_writer import PostgresWriter
from ipd.store.reading.connections import Database, literal, quoted, scratch_database
from ipd.store.reading.selection import Selection
from ipd.store.reading.source import Offer, OpenStore, scan
from ipd.store.schema.format import check_format, no_store
from ipd.store.writing.writer import Writer

# What to do about an error of the server, by its SQLSTATE.
_WAYS_OUT = {
    "22P05": "The database's encoding lacks a character of a name or label. Use a UTF8 database.",
    "42501": "Ask its owner for the right, or pick a schema of your own with search_path.",
    "53100": "Its disk is full. All that was committed is kept.",
    "53200": "All that was committed is kept. Fewer --workers take fewer of the server's locks.",
    "55P03": "Raise lock_timeout in `options` or PGOPTIONS, or leave it out.",
    "57014": "All that was committed is kept. Check for statement_timeout in `options`.",
}


class Postgres(Backend):
    bytes_per_event = 75
    events_per_second = 0.6e6

    def __init__(self, address: str) -> None:
        super().__init__()
        self._extension = _find_extension()
        self._settings = read_address(address)
        self.label = without_secrets(self._settings)

    @property
    def address(self) -> str:
        return f"postgresql://?{urlencode(self._settings, quote_via=quote)}"

    def _find(self) -> Server:
        server = find_server(self._settings)
        if server.schema is None:
            raise StoreError(
                f"The search_path for {self.label} names no schema that exists and that you may "
                "use. Create it, or change `options` in the address, the service or PGOPTIONS."
            )
        return server

    def exists(self) -> bool:
        with self.explaining():
            return bool(self._find().tables)

    def _format_of(self, server: Server) -> str:
        if not server.tables:
            raise no_store(self.label)
        return check_format(self.label, server.tables, server.revision)

    @contextmanager
    def _open(self) -> Iterator[OpenStore]:
        revision = self._format_of(server := self._find())
        # Checking the extension's signature takes a quarter of a second at each read. It comes
        # from an installed wheel, so it has the trust that this code has.
        with scratch_database(allow_unsigned_extensions=True) as front:
            front.execute(f"LOAD {literal(self._extension)}")
            # As a secret, the passwords are hidden from queries; in ATTACH they would not be.
            login = literal(server.for_reading)
            front.execute(f"CREATE TEMPORARY SECRET login (TYPE postgres, URI {login})")
            front.execute("ATTACH '' AS store (TYPE postgres, READ_ONLY, SECRET login)")
            # A scan by ranges of pages would visit every range in place of using the index.
            front.execute("SET GLOBAL pg_use_ctid_scan = false")
            yield _OpenSchema(Database(front), revision, f"store.{quoted(server.schema or '')}")

    @contextmanager
    def _write(self, create: bool) -> Iterator[tuple[Writer, str]]:
        server = self._find()
        if server.is_read_only:
            raise StoreError(
                f"{self.label} can only be read: the server is a standby, or sets "
                "default_transaction_read_only. Write to the primary, or with another role."
            )
        with server.connect_to_write() as locks:
            locks.autocommit = True
            writer = PostgresWriter(_engine(server.connect_to_write), self.label, locks)
            if create and not server.tables:
                writer.upgrade()
                server = find_server(server.parameters)
            yield writer, self._format_of(server)

    @contextmanager
    def read_only_engine(self) -> Iterator[sa.Engine]:
        with self.explaining():
            self._format_of(server := self._find())
            yield _engine(server.connect_to_read)

    def explain(self, error: BaseException) -> IpdError | None:
        text = " ".join(str(error).strip().partition("\n")[0].split())
        if way_out := _WAYS_OUT.get(getattr(error, "sqlstate", "")):
            text = f"Cannot use {self.label}: {text}. {way_out}"
        elif isinstance(error, psycopg.OperationalError) and not _is_of_connecting(error):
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


def _is_of_connecting(error: psycopg.Error) -> bool:
    signs = ("connection failed", "connection is bad", "failed to resolve")
    return any(sign in str(error) for sign in signs)


def _engine(connect: Callable[[], Connection]) -> sa.Engine:
    return sa.create_engine("postgresql+psycopg://", creator=connect, poolclass=sa.NullPool)


class _OpenSchema(OpenStore):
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
