"""What SQLite and PostgreSQL share: DuckDB attaches them, through an extension from a wheel."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import duckdb

from ipd.errors import StoreError
from ipd.store.reading.reader import literal, scratch_database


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


@contextmanager
def database_with(extra: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """An empty DuckDB database that can attach a store of this kind."""
    # Checking the file's signature takes a quarter of a second at each read. It comes from an
    # installed wheel, so it has the trust that this code has.
    with scratch_database(allow_unsigned_extensions=True) as connection:
        connection.execute(f"LOAD {literal(find_extension(extra))}")
        yield connection
