"""Arrow arrays from plain values. `pyarrow.array` imports pandas, which takes longer than most
commands do, so the four common types are laid out here."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import Any

import pyarrow as pa

_BATCH_ROWS = 2_000


def array_of(values: Sequence[Any]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if not kinds:
        return pa.nulls(len(values))
    if kinds == {str}:
        return text_array(values)
    if kinds == {bool}:
        kind, data = pa.bool_(), _bits(values)
    elif kinds == {int}:
        kind, data = pa.int64(), array("q", [value or 0 for value in values]).tobytes()
    elif kinds <= {int, float}:
        kind, data = pa.float64(), array("d", [0 if v is None else v for v in values]).tobytes()
    else:
        return pa.array(values)
    return _from_buffers(kind, values, data)


def text_array(values: Sequence[str | None]) -> pa.Array:
    encoded = [(value or "").encode(errors="backslashreplace") for value in values]
    ends = array("i", accumulate(map(len, encoded), initial=0))
    return _from_buffers(pa.string(), values, ends.tobytes(), b"".join(encoded))


def _from_buffers(kind: pa.DataType, values: Sequence[object], *buffers: bytes) -> pa.Array:
    present = _bits([value is not None for value in values])
    return pa.Array.from_buffers(kind, len(values), list(map(pa.py_buffer, (present, *buffers))))


def _bits(flags: Sequence[object]) -> bytes:
    digits = "".join(["1" if flag else "0" for flag in reversed(flags)])
    return int(digits or "0", 2).to_bytes(len(flags) // 8 + 1, "little")


def batch_of(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> pa.RecordBatch:
    arrays = [array_of([row[place] for row in rows]) for place in range(len(columns))]
    return pa.RecordBatch.from_arrays(arrays, list(columns))


def batches_of(
    columns: Sequence[str], rows: Iterable[Sequence[object]]
) -> Iterator[pa.RecordBatch]:
    """Each batch takes its types from its own rows."""
    rest = iter(rows)
    while some := list(islice(rest, _BATCH_ROWS)):
        yield batch_of(columns, some)
