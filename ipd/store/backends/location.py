"""Picks the kind of store from what the user gave as --db."""

import os
import shlex
from importlib.util import find_spec
from pathlib import Path

from ipd.errors import InputError
from ipd.store.backends.attached import missing_extra
from ipd.store.backends.backend import Backend
from ipd.store.backends.duckdb_file import DuckDBFile
from ipd.store.backends.shards import Shards

Location = str | os.PathLike[str]


def backend_for(db: Location | None) -> Backend:
    address = (os.environ.get("IPD_DB") or "ipd.duckdb") if db is None else os.fspath(db)
    scheme, is_url, rest = address.partition("://")
    kind = scheme.lower().partition("+")[0] if is_url else None
    if kind in ("postgresql", "postgres"):
        if not find_spec("psycopg"):
            raise missing_extra("postgres")
        from ipd.store.backends.postgres import Postgres

        return Postgres(address)
    path = rest[1:] if is_url and rest.startswith("/") else "" if is_url else address
    # The address is not repeated: a mistyped one may hold a password.
    if kind not in (None, "duckdb", "sqlite") or path in ("", ":memory:") or _is_mistyped(path):
        raise InputError(
            "--db takes a DuckDB file, a folder of shards (DIR/), sqlite:///FILE or "
            "postgresql://USER@HOST/DATABASE."
        )
    if kind == "sqlite":
        from ipd.store.backends.sqlite import SQLiteFile

        return SQLiteFile(Path(path))
    if path.endswith(("/", os.sep)) or Path(path).expanduser().is_dir():
        return Shards(Path(path))
    if path.endswith((".sqlite", ".sqlite3")) and not is_url:
        raise InputError(f"For a SQLite store, write --db sqlite:///{path}")
    return DuckDBFile(Path(path))


def _is_mistyped(path: str) -> bool:
    return path.lower().startswith(("postgresql:", "postgres:", "sqlite:")) or "password=" in path


def arguments_for(name: str, label: str) -> str:
    """The words that pick an experiment and its store on a command line."""
    words = ["--db", label, "--", name] if name.startswith("-") else [name, "--db", label]
    return shlex.join(words)
