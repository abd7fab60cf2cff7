"""Users' own SQL: checked to be one statement that only reads, then streamed or saved."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from ipd.display.outputs import replacing
from ipd.display.text import csv_text, csv_text_sql, hide_passwords
from ipd.errors import InputError, IpdError
from ipd.store.reading.reader import Reader, literal

FILE_FORMATS = {
    ".csv": "FORMAT csv, HEADER",
    ".json": "FORMAT json, ARRAY",
    ".parquet": "FORMAT parquet, COMPRESSION zstd",
}
_READ_ONLY = (
    "Only a query that reads can be run here: SELECT, FROM, WITH, PIVOT, DESCRIBE, SUMMARIZE or "
    "EXPLAIN. To save a result use --output, and to remove an experiment, `ipd-db delete`."
)
# Faults of the store or the disk, as against faults of the query.
_NOT_THE_QUERY = (duckdb.FatalException, duckdb.SerializationException, duckdb.InterruptException)


@contextmanager
def blaming_the_query() -> Iterator[None]:
    try:
        yield
    except (duckdb.Error, OSError) as error:
        text = str(error).strip()
        about_store = text.startswith("IO Error") and "No files found" not in text
        if isinstance(error, (*_NOT_THE_QUERY, BrokenPipeError)) or about_store:
            raise
        hint = "\n`ipd-db schema` lists the tables and columns."
        named = isinstance(error, duckdb.CatalogException | duckdb.BinderException)
        raise InputError(hide_passwords(text) + (hint if named else "")) from None


def checked(reader: Reader, sql: str) -> str:
    """The query. A read-only database is not enough: COPY could still write over its file."""
    statements = reader.connection.extract_statements(sql)
    # PIVOT expands into statements of DuckDB's own making, which have no text.
    written = [s for s in statements[:-1] if s.query.strip()] + statements[-1:]
    if not written:
        raise InputError('There is no SQL to run. Try: ipd-db query "FROM payoff_ratios"')
    for statement in written:
        if statement.type == duckdb.StatementType.EXPLAIN:
            inner = re.match(r"(?is)\s*explain\s+(?:analy[sz]e\s+)?(.*)", _bare(statement.query))
            checked(reader, inner[1] if inner else "")
        elif statement.type != duckdb.StatementType.SELECT:
            raise InputError(_READ_ONLY)
    if len(written) > 1:
        raise InputError(f"Give one query at a time, not {len(written)}.")
    # It may list the views, or build a view's name as it runs.
    reader.add_views()
    return _bare(sql)


def _bare(sql: str) -> str:
    """Without the comments before it, or the semicolon after it."""
    data = sql.encode()
    starts = [start for start, _ in duckdb.tokenize(sql)]
    words = [start for start in starts if data[start : start + 1] != b";"]
    end = next((start for start in starts if start > words[-1]), len(data))
    return data[words[0] : end].decode()


def save(reader: Reader, sql: str, file: Path) -> None:
    """Stream a query into a file, in the format that its name gives."""
    suffix = file.suffix.lower()
    reader.prepare(sql)
    relation = reader.connection.sql(sql)
    columns = []
    for place, (name, kind) in enumerate(zip(relation.columns, relation.types, strict=True), 1):
        value = f"#{place}"
        if suffix == ".csv":
            name = csv_text(name)
            if kind.id in ("varchar", "enum"):
                value = csv_text_sql(f"{value}::VARCHAR")
        elif suffix == ".json" and kind.id in ("double", "float"):
            # JSON has no NaN or infinity.
            value = f"if(isfinite({value}), {value}, NULL)"
        columns.append(f'{value} AS "{name.replace(chr(34), chr(34) * 2)}"')
    with replacing(file) as draft:
        select = f"SELECT {', '.join(columns)} FROM (\n{sql}\n)"
        try:
            reader.connection.execute(
                f"COPY ({select}) TO {literal(draft)} ({FILE_FORMATS[suffix]}, USE_TMP_FILE false)"
            )
        except duckdb.IOException as error:
            if draft.name not in str(error):
                raise
            raise IpdError(f"Cannot write {file}: {str(error).rpartition(': ')[2]}.") from None
