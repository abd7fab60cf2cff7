"""Reads realizations' stored events back, a window of rounds at a time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ipd.analytics.views import among
from ipd.model.log import EVENT_TABLES, Chunk, column_type
from ipd.store.reading.reader import Reader
from ipd.store.reading.realization import Stored, batches

WINDOW = 2**20


def read_chunk(reader: Reader, realization: int, rounds: str, agents: str = "") -> Chunk:
    """The events whose round meets a condition, in order.

    `agents` is a further condition, on `{0}` and `{1}`: the two agents that an event names.
    """
    return read_chunks(reader, [realization], rounds, agents)[0]


def read_chunks(reader: Reader, ids: Sequence[int], rounds: str, agents: str = "") -> list[Chunk]:
    """The same for each of several realizations."""
    tables = []
    for name, table in EVENT_TABLES.items():
        fields = [*table._fields, "realization_id"] if ids[1:] else table._fields
        columns = reader.execute(f"""
            SELECT {", ".join(fields)} FROM {name}
            WHERE {among(ids)} AND {rounds} AND {agents.format(*table._fields[1:3]) or "true"}
        """).fetchnumpy()
        arrays = [np.require(columns[field], column_type(field), ["C", "W"]) for field in fields]
        if ids[1:]:
            arrays = _sorted(arrays, arrays[-1])
            ends = (arrays[-1].searchsorted(ids, side) for side in ("left", "right"))
            parts = [[a[start:end] for a in arrays[:-1]] for start, end in zip(*ends, strict=True)]
        else:
            parts = [arrays]
        tables.append([table._make(_in_order(p)) for p in parts])
    return list(map(Chunk._make, zip(*tables, strict=True)))


def _in_order(columns: list[Any]) -> list[Any]:
    """By round and agent. Only in a fork can one agent forget several in a round."""
    key = columns[0].astype(np.int64) << 31 | columns[1]
    if (key[1:] > key[:-1]).all():
        return columns
    order = np.lexsort((columns[2], key))
    return [column[order] for column in columns]


def _sorted(arrays: list[Any], key: Any) -> list[Any]:
    # Rows nearly always come in order, so checking is far cheaper than ORDER BY.
    if (key[1:] >= key[:-1]).all():
        return arrays
    order = np.argsort(key, kind="stable")
    return [array[order] for array in arrays]


def read_logs(
    reader: Reader, realizations: Sequence[Stored], window: int = WINDOW
) -> Iterator[Iterable[Chunk]]:
    """Each one's log, as `read_log` gives it. Small ones are fetched together."""
    for batch in batches(realizations, min(window, WINDOW // 4)):
        if batch[1:]:
            yield from ([chunk] for chunk in read_chunks(reader, [one.id for one in batch], "true"))
        else:
            yield read_log(reader, batch[0].id, batch[0].rounds, window)


def read_log(
    reader: Reader, realization: int, rounds: int, window: int = WINDOW
) -> Iterator[Chunk]:
    """Every stored event, even one that lies before the first round or after the last."""
    for first in range(1, rounds + 1, window):
        after = f"round >= {first}" if first > 1 else "true"
        before = f"round < {first + window}" if first + window <= rounds else "true"
        yield read_chunk(reader, realization, f"{after} AND {before}")
