"""Batches of rows as CSV, JSON and Parquet, in flat memory.

Text is made a column at a time, and is what `values` gives for each value.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ipd.display.arrays import array_of, text_array
from ipd.display.values import csv_value, json_value, written_values

_TEXT_ROWS = 16_384
_GROUP_ROWS, _GROUP_BYTES = 1_000_000, 32_000_000
_Spell = Callable[[object], str]


def csv_chunks(names: Sequence[str], batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    yield f"{','.join(map(csv_value, names))}\n".encode()
    # Readers skip an empty line, which a lone NULL would be.
    null = '""' if len(names) == 1 else ""
    for batch in _slices(batches):
        *cells, last = (_texts(column, csv_value, null) for column in batch.columns)
        yield _joined([*cells, _join([last, "\n"])], ",")


def json_chunks(names: Sequence[str], batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    """An array of objects, one a line."""
    keys = [(", " if place else ",\n{") + f"{json_value(n)}: " for place, n in enumerate(names)]
    yield b"["
    for index, batch in enumerate(_slices(batches)):
        cells = (_texts(column, json_value, "null") for column in batch.columns)
        text = _joined([*(part for pair in zip(keys, cells, strict=True) for part in pair), "}"])
        yield text if index else text[1:]
    yield b"\n]\n"


def _slices(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        yield from (batch.slice(start, _TEXT_ROWS) for start in range(0, len(batch), _TEXT_ROWS))


def _scalar(value: str | float) -> pa.Scalar:
    return array_of([value])[0]


def _join(parts: Sequence[pa.Array | str], gap: str = "") -> pa.Array:
    return pc.binary_join_element_wise(
        *(_scalar(part) if isinstance(part, str) else part for part in (*parts, gap))
    )


def _joined(parts: Sequence[pa.Array | str], gap: str = "") -> bytes:
    lines = _join(parts, gap)
    _, ends, data = lines.buffers()
    return bytes(data[: memoryview(ends).cast("i")[len(lines)]])


def _texts(column: pa.Array, spell: _Spell, null: str) -> pa.Array:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        texts = column.cast(pa.string())
    elif pa.types.is_floating(kind):
        texts = _float_texts(column, spell)
    elif pa.types.is_string(kind) or pa.types.is_dictionary(kind):
        coded = column.dictionary_encode()
        texts = _one_by_one(coded.dictionary, spell).take(coded.indices)
    else:
        texts = _one_by_one(column, spell)
    return pc.coalesce(texts, _scalar(null)) if texts.null_count else texts


def _one_by_one(column: pa.Array, spell: _Spell) -> pa.Array:
    return text_array([None if v is None else spell(v) for v in written_values(column)])


def _float_texts(column: pa.Array, spell: _Spell) -> pa.Array:
    """Arrow has Python's digits, but drops the `.0`, and turns to exponents elsewhere."""
    texts = column.cast(pa.string())
    doubles = column if pa.types.is_float64(column.type) else texts.cast(pa.float64())
    texts = pc.if_else(pc.equal(doubles, pc.trunc(doubles)), _join([texts, ".0"]), texts)
    size = pc.abs(doubles)
    small = pc.and_(pc.greater(size, _scalar(0.0)), pc.less(size, _scalar(1e-4)))
    unusual = pc.or_(small, pc.invert(pc.less(size, _scalar(1e9))))
    return pc.replace_with_mask(texts, unusual, _one_by_one(doubles.filter(unusual), spell))


def write_parquet(batches: pa.RecordBatchReader, sink: BinaryIO) -> None:
    groups = _row_groups(batches)
    group = next(groups)
    # Rounds and ids rise in small steps, which take far less room than their values.
    rising = [name for name in group.column_names if _rises(group[name])]
    with (
        pq.ParquetWriter(
            sink,
            batches.schema,
            compression="zstd",
            use_dictionary=[name for name in group.column_names if name not in rising],
            column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
            store_decimal_as_integer=True,
        ) as writer,
        ThreadPoolExecutor(1) as pool,
    ):
        writing = pool.submit(writer.write_table, group)
        for group in groups:
            writing.result()
            writing = pool.submit(writer.write_table, group)
        writing.result()


def _rises(column: pa.ChunkedArray) -> bool:
    if not pa.types.is_signed_integer(column.type) or len(column) < _TEXT_ROWS:
        return False
    return bool((pc.mean(pc.less_equal(column[:-1], column[1:])).as_py() or 0) > 0.99)


def _row_groups(batches: pa.RecordBatchReader) -> Iterator[pa.Table]:
    """At least one."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        if rows >= _GROUP_ROWS or size >= _GROUP_BYTES:
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
        held.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
    yield pa.Table.from_batches(held, batches.schema)
