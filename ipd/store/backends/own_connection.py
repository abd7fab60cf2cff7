"""Reads a DuckDB file through a connection in which the user has it open."""

import gc
import traceback
from collections.abc import Iterable, Iterator
from contextlib import suppress
from inspect import currentframe
from itertools import chain
from pathlib import Path

import duckdb

from ipd.store.reading.connections import quiet

Connection = duckdb.DuckDBPyConnection
# A longer list holds data, and would take long to go through.
_LONGEST_SEARCHED = 1_000


def borrow(path: Path, connections: Iterable[Connection]) -> tuple[Connection, str] | None:
    """A cursor of the first connection that has this file open, and the file's name there."""
    for connection in connections:
        with suppress(duckdb.Error):
            cursor = quiet(connection.cursor())
            listed = "SELECT database_name, path FROM duckdb_databases() WHERE type = 'duckdb'"
            for name, other in cursor.execute(listed).fetchall():
                with suppress(OSError):
                    if other and path.samefile(other):
                        return cursor, name
            cursor.close()
    return None


def every_connection() -> Iterator[Connection]:
    """For a caller who holds the file, but has not said in which connection.

    To ask DuckDB for it by its path would open and close the file, and so drop the caller's lock,
    if the caller has attached it or has set any option.
    """
    callers = ([*frame.f_locals.values()] for frame, _ in traceback.walk_stack(currentframe()))
    for held in chain(callers, [[duckdb.default_connection()]], _referents()):
        yield from (item for item in held if type(item) is Connection)


def _referents() -> Iterator[list[object]]:
    for holder in gc.get_objects():
        if type(holder) not in (list, tuple, set) or len(holder) < _LONGEST_SEARCHED:
            yield gc.get_referents(holder)
