"""Whether a query may reach a table or a view other than by its plain name."""

import duckdb

from ipd.store.reading.relations import FUNCTIONS, words_of
from ipd.store.reading.syntax import REPEATABLE, Statement

# Table functions that read nothing of a store, and the one whose reading is known.
_SELF_CONTAINED = frozenset(
    """generate_series glob json_each json_tree perceptions_at range read_csv read_csv_auto
    read_json read_json_auto read_parquet read_text repeat unnest""".split()  # noqa: SIM905
)


def is_open_ended(
    connection: duckdb.DuckDBPyConnection,
    sql: str,
    statement: Statement | None,
    ours: set[str],
    *,
    is_users: bool,
) -> bool:
    """As through `query_table`, DuckDB's own catalog, or a view or a macro of the user's.

    `ours` are the names that mean our own tables and views.
    """
    if statement is None:
        tables = functions = words_of(sql)
    elif statement.looks_in_schemas or statement.table_functions - _SELF_CONTAINED:
        return True
    else:
        tables, functions = set(statement.tables.values()), statement.functions
    if not is_users or "pragma" in tables:
        return is_users
    harmless = {*REPEATABLE, *FUNCTIONS, *_SELF_CONTAINED}
    tables, functions = tables - ours - _SELF_CONTAINED, functions - harmless
    lists = ["SELECT view_name FROM duckdb_views() WHERE database_name <> 'temp' OR internal"]
    lists = lists if tables else []
    if functions:
        lists.append(f"""
            SELECT function_name FROM duckdb_functions()
            WHERE NOT internal AND database_name <> 'temp' OR starts_with(function_name, 'pg_')
                OR {statement is None} AND function_type LIKE 'table%'
        """)
    found = {name.lower() for sql in lists for (name,) in connection.execute(sql).fetchall()}
    if statement is None:
        # A quoted name may be several words.
        return any(words_of(name) <= words_of(sql) for name in found - ours - harmless)
    return not found.isdisjoint(tables | functions)
