"""One value as CSV and as JSON. Both keep every digit."""

import json
import math
import re
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from typing import Any

import pyarrow as pa

# A cell that a spreadsheet would evaluate. A plain signed number is harmless.
_FORMULA, _NUMBER = re.compile(r"\s*[=+@-]|[\t\r]"), re.compile(r"[+-]?[0-9]*\.?[0-9]+")
_NEEDS_QUOTES = re.compile(r'[",\n\r]|^\Z')


def python_values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    try:
        if getattr(column.type, "type_name", None) == "bignum":
            return [None if data is None else _bignum(data) for data in column.to_pylist()]
        if pa.types.is_time(column.type):
            return [_python_value(item) for item in column]
        return list(column.to_pylist())
    except (OverflowError, ValueError):
        return [_python_value(item) for item in column]


def _bignum(data: bytes) -> int:
    """DuckDB's layout: three bytes of header, and all bits inverted if the number is negative."""
    number = int.from_bytes(data[3:])
    return number if data[0] & 0x80 else number + 1 - 256 ** (len(data) - 3)


def written_values(column: pa.Array) -> list[Any]:
    """For text. A map, such as `histogram` gives, is an object if its keys allow it."""
    with suppress(OverflowError, TypeError, ValueError, KeyError):
        if column.type.num_fields:
            return list(column.to_pylist(maps_as_pydicts="strict"))
    return python_values(column)


def shown_values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    """For a table that people read: spans of time and bytes as they are written to files."""
    spelt = (bytes, timedelta, pa.MonthDayNano)
    return [plain_text(v) if isinstance(v, spelt) else v for v in python_values(column)]


def _python_value(item: pa.Scalar) -> Any:
    if item.is_valid and isinstance(item, pa.StructScalar):
        return {name: _python_value(part) for name, part in item.items()}
    if item.is_valid and isinstance(item, pa.ListScalar):
        return python_values(item.values)
    # Python would start the day anew.
    if item.is_valid and item.type == pa.time64("us") and item.value == 86_400_000_000:
        return "24:00:00"
    try:
        return item.as_py()
    except OverflowError:
        # DuckDB has infinite dates, and years past Python's 9999.
        if abs(item.value) >= 2 ** (item.type.bit_width - 1) - 1:
            return "infinity" if item.value > 0 else "-infinity"
        return _far_date(item)


def _far_date(item: pa.Scalar) -> str:
    """Arrow's own text wraps round past the year 32767. As in ISO 8601, the year 0 is 1 BC."""
    import numpy as np

    unit: Any = getattr(item.type, "unit", "D")
    text = str(np.datetime64(item.value, unit)).replace("T", " ")
    return f"{text}+00:00" if getattr(item.type, "tz", None) else text


def plain_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, bytes):
        return "".join(chr(b) if 32 <= b < 127 and b != 92 else f"\\x{b:02X}" for b in value)
    if isinstance(value, pa.MonthDayNano):
        rest = _duration(value.days * 86_400_000_000 + value.nanoseconds // 1000)
        return f"{value.months} months {rest}" if value.months else rest
    if isinstance(value, timedelta):
        return _duration(value // timedelta(microseconds=1))
    return json_value(value) if isinstance(value, list | tuple | dict) else str(value)


def _duration(microseconds: int) -> str:
    """As DuckDB and pandas read it."""
    sign, (days, rest) = "-" * (microseconds < 0), divmod(abs(microseconds), 86_400_000_000)
    size = timedelta(microseconds=rest)
    clock = f"{size.seconds // 3600:02}:{size.seconds // 60 % 60:02}:{size.seconds % 60:02}"
    clock += f".{size.microseconds:06}".rstrip("0").rstrip(".")
    return (f"{sign}{days} days " if days else "") + sign + clock


def csv_value(value: object) -> str:
    """NULL is nothing, and empty text is `""`. An apostrophe keeps a formula from running."""
    if value is None:
        return ""
    text = plain_text(value)
    if isinstance(value, str | bytes) and _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def json_value(value: object) -> str:
    """In ASCII, so that it reads the same in any locale. JSON has no NaN or infinity."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "null"
    if isinstance(value, int | float | Decimal):
        return plain_text(value)
    if isinstance(value, dict):
        pairs = (f"{json.dumps(plain_text(k))}: {json_value(v)}" for k, v in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple) and not isinstance(value, pa.MonthDayNano):
        return f"[{', '.join(map(json_value, value))}]"
    return json.dumps(plain_text(value))
