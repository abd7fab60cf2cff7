"""What every kind of store offers. Reading goes through DuckDB, writing through SQLAlchemy."""

from __future__ import annotations

import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from ipd.errors import StoreBusyError, StoreError
from ipd.store.reading.reader import Reader

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from ipd.store.writing.writer import Writer


class Backend(ABC):
    # What the user would pass to --db, less any password.
    label: str
    # A folder on the disk that fills as the store grows, if that disk is at hand.
    folder: Path | None = None
    # Costs per event of the paper's experiment on two cores, for estimates.
    bytes_per_event: float
    events_per_second: float

    @abstractmethod
    def exists(self) -> bool:
        """Whether anything is there yet."""

    @abstractmethod
    def _read(self) -> AbstractContextManager[Reader]: ...

    @abstractmethod
    def _write(self, create: bool, allow_older: bool) -> AbstractContextManager[Writer]: ...

    @contextmanager
    def read(self) -> Iterator[Reader]:
        with self.explaining(), self._read() as reader:
            yield reader

    @contextmanager
    def write(self, *, create: bool = False, allow_older: bool = False) -> Iterator[Writer]:
        with self.explaining(), self._write(create, allow_older) as writer:
            yield writer

    @contextmanager
    def read_only_engine(self) -> Iterator[Engine]:
        from duckdb_sqlalchemy import ConnectionWrapper
        from sqlalchemy import NullPool, create_engine

        with self.read() as reader:
            reader.add_views()
            cursor = reader.connection.cursor
            yield create_engine(
                "duckdb://", creator=lambda: ConnectionWrapper(cursor()), poolclass=NullPool
            )

    def identity(self) -> object:
        """Equal for two backends that are one store."""
        return self.label if self.folder is None else self.folder / Path(self.label).name

    def files(self) -> list[Backend]:
        """The stores that take this one's writes."""
        return [self]

    def explain(self, error: BaseException) -> StoreError | None:
        """The message for a failure of the database or the disk. None for any other error."""
        if isinstance(error, BrokenPipeError) or not isinstance(
            error, duckdb.Error | sqlite3.Error | OSError
        ):
            return None
        text = str(error).strip().partition("\n")[0]
        if any(sign in text for sign in _LOCKED):
            return self.busy()
        if any(sign in text for sign in _FULL):
            return StoreError(
                f"There is no room to write more to {self.label} ({text}). "
                "All that was committed is kept. Free some disk space first."
            )
        if any(sign in text for sign in _DAMAGED):
            return StoreError(
                f"{self.label} is damaged or cut off ({text}). Restore it from a copy."
            )
        return StoreError(f"Cannot use {self.label}: {text}")

    def busy(self) -> StoreBusyError:
        return StoreBusyError(
            f"{self.label} is in use: such a file has one writer or many readers, never both. "
            "Wait for the run to end, or close the notebook or client that holds it. "
            "A PostgreSQL store or a folder of shards can be read during a run."
        )

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # DuckDB reports Ctrl-C during a query as an error of its own.
            if isinstance(error.__cause__, KeyboardInterrupt):
                raise error.__cause__ from None
            explained = self.explain(getattr(error, "orig", None) or error)
            if explained is None:
                raise
            for note in getattr(error, "__notes__", ()):
                explained.add_note(note)
            raise explained from None


_LOCKED = (
    "Could not set lock",
    "database is locked",
    "different configuration",
    "file handle conflict",
    "used by another process",
)
_FULL = ("No space left", "File too large", "disk is full", "quota exceeded", "disk I/O error")
_DAMAGED = ("Corrupt database", "Could not read enough", "malformed", "Serialization Error")
