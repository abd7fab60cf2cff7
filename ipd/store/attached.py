"""What SQLite and PostgreSQL share: DuckDB attaches them, through an extension from a wheel."""

from importlib.util import find_spec
from pathlib import Path

import duckdb

from ipd.errors import StoreError
from ipd.store.reader import literal


def missing_extra(extra: str) -> StoreError:
    return StoreError(
        f"This needs ipd-db's `{extra}` extra. In the folder that you installed ipd-db from, "
        f'run: pip install ".[{extra}]"'
    )


def find_extension(extra: str) -> Path:
    package = find_spec(f"duckdb_extension_{extra}_scanner")
    if package and package.origin:
        folder = Path(package.origin).parent / "extensions" / f"v{duckdb.__version__}"
        file = folder / f"{extra}_scanner.duckdb_extension"
        if file.exists():
            return file
    raise missing_extra(extra)


def load_extension(connection: duckdb.DuckDBPyConnection, extra: str) -> None:
    connection.execute(f"LOAD {literal(find_extension(extra))}")
