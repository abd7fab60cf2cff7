"""A realization's events in memory, as columns, and their digest."""

import sys
from typing import Any, NamedTuple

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


class Chunk(NamedTuple):
    """The events of a run of consecutive rounds, ordered by round, and forgets then by agent."""

    games: Games
    refusals: Refusals
    forgets: Forgets

    @property
    def rounds(self) -> int:
        return len(self.games.round) + len(self.refusals.round)

    @property
    def events(self) -> int:
        return self.rounds + len(self.forgets.round)


# The columns of `agent_counts`, after its key.
COUNTS = (
    *("temptations", "rewards", "punishments", "suckers"),
    *("refusals_made", "refusals_received", "forgets", "times_forgotten", "meetings"),
)
# [agent, column of COUNTS]
Counts = NDArray[np.int32]

EVENT_TABLES: dict[str, Any] = {"games": Games, "refusals": Refusals, "forgets": Forgets}


def column_type(name: str) -> type[np.bool_ | np.int32]:
    return np.bool_ if name.startswith(("a_", "b_")) else np.int32


class Digest:
    """XXH3-128 of the thirteen columns' own XXH3-128 hashes, so chunk sizes cannot move it.

    Numbers are hashed as little-endian 32-bit integers and flags as one byte each.
    """

    def __init__(self) -> None:
        self._columns = [xxhash.xxh3_128() for t in EVENT_TABLES.values() for _ in t._fields]

    def add(self, chunk: Chunk) -> None:
        columns = (column for table in chunk for column in table)
        for state, column in zip(self._columns, columns, strict=True):
            state.update(np.ascontiguousarray(column if _LITTLE else column.byteswap()))  # type: ignore[arg-type]

    def text(self) -> str:
        return xxhash.xxh3_128_hexdigest(b"".join(state.digest() for state in self._columns))
