"""A realization's events in memory, as columns, and their digest."""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import xxhash
from numpy.typing import NDArray

Numbers = NDArray[np.int32]
Flags = NDArray[np.bool_]
_LITTLE = sys.byteorder == "little"


class Games(NamedTuple):
    round: Numbers
    agent_a: Numbers
    agent_b: Numbers
    a_cooperated: Flags
    b_cooperated: Flags


class Refusals(NamedTuple):
    round: Numbers
    agent_a: Numbers
    agent_b: Numbers
    a_refused: Flags
    b_refused: Flags


class Forgets(NamedTuple):
    round: Numbers
    agent: Numbers
    forgotten: Numbers


class Askings(NamedTuple):
    round: Numbers
    agent: Numbers
    about: Numbers
    answers: Numbers
    ratio: NDArray[np.float64]


def column_type(name: str) -> Any:
    return (
        np.bool_ if name.startswith(("a_", "b_")) else np.float64 if name == "ratio" else np.int32
    )


def empty(table: Any, rows: int = 0) -> Any:
    return table._make(np.empty(rows, column_type(name)) for name in table._fields)


class Chunk(NamedTuple):
    """The events of a run of consecutive rounds, ordered by round and then by the agents.

    This is the table of the kinds of event: a field is named for its table in a store, and its
    type gives the columns. The first three of those are the round and the two agents named.
    """

    games: Games
    refusals: Refusals
    forgets: Forgets
    advice: Askings = empty(Askings)

    @property
    def rounds(self) -> int:
        return len(self.games.round) + len(self.refusals.round)

    @property
    def events(self) -> int:
        return sum(len(table[0]) for table in self)


NO_EVENTS = Chunk(empty(Games), empty(Refusals), empty(Forgets))


def cut(chunk: Chunk, last: int) -> tuple[Chunk, Chunk]:
    """The events up to the end of a round, and the later ones."""
    tables: list[Any] = [(t, t[0].searchsorted(np.int32(last), "right")) for t in chunk]
    return (
        Chunk._make(table._make(column[:rows] for column in table) for table, rows in tables),
        Chunk._make(table._make(column[rows:] for column in table) for table, rows in tables),
    )


def joined(chunks: Iterable[Chunk]) -> Chunk:
    tables: Any = zip(NO_EVENTS, *chunks, strict=True)
    return Chunk._make(t[0]._make(map(np.concatenate, zip(*t, strict=True))) for t in tables)


# The columns of `agent_counts`, after its key.
COUNTS = (
    *("temptations", "rewards", "punishments", "suckers"),
    *("refusals_made", "refusals_received", "forgets", "times_forgotten", "meetings"),
)
# [agent, column of COUNTS]
Counts = NDArray[np.int32]

EVENT_TABLES: dict[str, Any] = get_type_hints(Chunk)
# A later kind of event enters a digest only where there is one, so released digests stay.
_ALWAYS_HASHED = ("games", "refusals", "forgets")


class Digest:
    """XXH3-128 of the columns' own XXH3-128 hashes, so chunk sizes cannot move it.

    Numbers are hashed little-endian, as 32-bit integers or doubles, and flags as one byte each.
    """

    def __init__(self) -> None:
        self._tables: dict[str, list[Any]] = {}

    def add(self, chunk: Chunk) -> None:
        for name, table in zip(EVENT_TABLES, chunk, strict=True):
            if len(table[0]):
                if name not in self._tables:
                    self._tables[name] = [xxhash.xxh3_128() for _ in table]
                for state, column in zip(self._tables[name], table, strict=True):
                    state.update(np.ascontiguousarray(column if _LITTLE else column.byteswap()))

    def text(self) -> str:
        states = (
            state
            for name, table in EVENT_TABLES.items()
            if name in self._tables or name in _ALWAYS_HASHED
            for state in self._tables.get(name) or [xxhash.xxh3_128()] * len(table._fields)
        )
        return xxhash.xxh3_128_hexdigest(b"".join(state.digest() for state in states))


def digest_of(log: Chunk) -> str:
    digest = Digest()
    digest.add(log)
    return digest.text()
