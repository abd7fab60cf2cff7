"""Reads a realization's stored events back, a window of rounds at a time."""

from collections.abc import Iterator

import numpy as np

from ipd.model.log import EVENT_TABLES, Chunk, column_type
from ipd.store.reading.reader import Reader

WINDOW = 2**20


def read_chunk(reader: Reader, realization: int, rounds: str, agents: str = "") -> Chunk:
    """The events whose round meets a condition, in order.

    `agents` is a further condition, on `{0}` and `{1}`: the two agents that an event names.
    """
    tables = []
    for name, table in EVENT_TABLES.items():
        columns = reader.execute(f"""
            SELECT {", ".join(table._fields)} FROM {name}
            WHERE realization_id = {realization:d} AND {rounds}
                AND {agents.format(*table._fields[1:3]) or "true"}
        """).fetchnumpy()
        arrays = [
            np.require(columns[field], column_type(field), ["C", "W"]) for field in table._fields
        ]
        # Rows nearly always come in order, so checking is far cheaper than ORDER BY.
        key = arrays[0].astype(np.int64) << 31 | arrays[1]
        if (key[1:] < key[:-1]).any():
            order = np.argsort(key, kind="stable")
            arrays = [array[order] for array in arrays]
        tables.append(table._make(arrays))
    return Chunk._make(tables)


def read_log(
    reader: Reader, realization: int, rounds: int, window: int = WINDOW
) -> Iterator[Chunk]:
    """Every stored event, even one that lies before the first round or after the last."""
    for first in range(1, rounds + 1, window):
        after = f"round >= {first}" if first > 1 else "true"
        before = f"round < {first + window}" if first + window <= rounds else "true"
        yield read_chunk(reader, realization, f"{after} AND {before}")
