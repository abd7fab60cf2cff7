"""The one way out for results, so that each is the same as a table, a data frame or a file."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, count, islice
from pathlib import Path

import pyarrow as pa

from ipd.display.arrays import text_array
from ipd.display.outputs import replacing
from ipd.display.values import plain_text, python_values
from ipd.errors import InputError

SUFFIXES = (".csv", ".json", ".parquet")
# How DuckDB hands over a HUGEINT, which is what every sum of integers is.
_HUGEINT = pa.decimal128(38, 0)
_UHUGEINT = pa.decimal256(39, 0)
_Convert = Callable[[pa.Array], pa.Array]


def tidy(batches: pa.RecordBatchReader) -> pa.RecordBatchReader:
    """The same rows under unique names, in types that pandas, Polars and Parquet all hold.

    Sums of integers become int64 and intervals become durations, if the first batch allows it.
    """
    schema, rest = batches.schema, iter(batches)
    names = unique_names(schema.names)
    if names == schema.names and all(_is_portable(kind) for kind in schema.types):
        return batches
    head = list(islice(rest, 1))
    first = head[0].columns if head else [pa.nulls(0, kind) for kind in schema.types]
    converters, kinds = zip(*map(_converter, first), strict=True)
    tidied = pa.schema(zip(names, kinds, strict=True))

    def converted() -> Iterator[pa.RecordBatch]:
        for batch in chain(head, rest):
            columns = []
            for name, convert, column in zip(names, converters, batch.columns, strict=True):
                try:
                    columns.append(convert(column))
                except ValueError:
                    raise InputError(
                        f"The column {name} outgrows the type that its first rows had. Cast it in "
                        "the query, to DECIMAL(37, 0), DOUBLE or VARCHAR."
                    ) from None
            yield pa.RecordBatch.from_arrays(columns, schema=tidied)

    return pa.RecordBatchReader.from_batches(tidied, converted())


def tidy_table(rows: pa.Table) -> pa.Table:
    """`tidy`, with the types chosen in view of all rows."""
    if len(set(rows.column_names)) == rows.num_columns and all(
        map(_is_portable, rows.schema.types)
    ):
        return rows
    columns = [
        column if _is_portable(column.type) else _converted(column.combine_chunks())
        for column in rows.columns
    ]
    return pa.Table.from_arrays(columns, unique_names(rows.column_names))


def _converted(column: pa.Array) -> pa.Array:
    return _converter(column)[0](column)


def unique_names(names: Sequence[str]) -> list[str]:
    """A second `rho` becomes `rho_1`, as in DuckDB."""
    taken, unique = set(names), dict[str, None]()
    for name in names:
        if name in unique:
            name = next(free for n in count(1) if (free := f"{name}_{n}") not in taken)
            taken.add(name)
        unique[name] = None
    return list(unique)


def _converter(first: pa.Array) -> tuple[_Convert, pa.DataType]:
    """The first way that the sample allows."""
    for convert in (_narrowed, _durations, _kept):
        try:
            return convert, convert(first).type
        except ValueError:
            continue
    return _texts, pa.string()


def _narrowed(column: pa.Array, integer: pa.DataType | None = None) -> pa.Array:
    kind = _portable(column.type, integer or pa.int64())
    named = column.view(_portable(column.type, _HUGEINT)) if column.type.num_fields else column
    return named if named.type == kind else named.cast(kind)


def _kept(column: pa.Array) -> pa.Array:
    return _narrowed(column, _HUGEINT)


def _durations(column: pa.Array) -> pa.Array:
    spans = column.to_pylist() if pa.types.is_interval(column.type) else None
    if spans is None or any(span and span.months for span in spans):
        raise ValueError("no fixed length of time")
    lengths = [s and s.days * 86_400_000_000 + s.nanoseconds // 1000 for s in spans]
    try:
        return pa.array(lengths, pa.duration("us"))
    except OverflowError:
        raise ValueError("too long") from None


def _texts(column: pa.Array) -> pa.Array:
    return text_array([None if v is None else plain_text(v) for v in python_values(column)])


def _is_portable(kind: pa.DataType) -> bool:
    try:
        return bool(_portable(kind, pa.int64()) == kind)
    except ValueError:
        return False


def _portable(kind: pa.DataType, integer: pa.DataType) -> pa.DataType:
    """The type with `integer` for each HUGEINT, and a name for each field of a row."""
    if pa.types.is_union(kind) or pa.types.is_interval(kind) or isinstance(kind, pa.OpaqueType):
        raise ValueError("Parquet and Polars have no such type")
    if pa.types.is_map(kind):
        return pa.map_(_portable(kind.key_type, integer), _portable(kind.item_type, integer))
    if pa.types.is_struct(kind):
        names = unique_names([field.name or f"v{n}" for n, field in enumerate(kind, 1)])
        return pa.struct(zip(names, (_portable(f.type, integer) for f in kind), strict=True))
    if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(_portable(kind.value_type, integer), getattr(kind, "list_size", -1))
    return integer if kind in (_HUGEINT, _UHUGEINT) else kind


def write_file(batches: pa.RecordBatchReader | pa.Table, file: Path) -> None:
    """Stream rows into a file, whole or not at all, in the format that its name gives."""
    # Arrow's kernels and Parquet are slow to import, and every reading command needs `tidy`.
    from ipd.display import writers

    suffix = file.suffix.lower()
    with replacing(file) as draft, draft.open("wb") as sink:
        rows = tidy_table(batches).to_reader() if isinstance(batches, pa.Table) else tidy(batches)
        if suffix == ".parquet":
            writers.write_parquet(rows, sink)
        else:
            chunks = writers.csv_chunks if suffix == ".csv" else writers.json_chunks
            sink.writelines(chunks(rows.schema.names, rows))
