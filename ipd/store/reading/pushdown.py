"""Finds out which rows a query can need, by asking DuckDB to plan it over empty tables."""

import json
import re
import threading
from collections.abc import Iterator
from typing import Any

import duckdb

from ipd.store.reading.reader import Reader
from ipd.store.schema.format import LOG_TABLES

_TEST = r'(realization_id|"?round"?)((=|<|>|<=|>=)\d+| IN \(\d+(, \d+)*\))'
_FILTER = re.compile(rf"(?:optional: )?({_TEST}( AND {_TEST})*)")


class Planner:
    def __init__(self, empty_store: duckdb.DuckDBPyConnection) -> None:
        self._twin, self._lock = Reader(empty_store), threading.Lock()
        # The first would see that the tables are empty, and the second adds scans of its own.
        empty_store.execute(
            "SET disabled_optimizers = 'statistics_propagation,late_materialization'"
        )

    def conditions(self, sql: str) -> dict[str, str | None]:
        """For each large table, a condition that every row read from it meets, if there is one."""
        scans: dict[str, set[str | None]] = {table: set() for table in LOG_TABLES}
        for table, condition in _scans(self._plan(sql)):
            scans.get(table, set()).add(condition)
        return {
            table: None if None in found else " OR ".join(f"({c})" for c in found) or None
            for table, found in scans.items()
        }

    def _plan(self, sql: str) -> Any:
        with self._lock:
            try:
                statements = self._twin.connection.extract_statements(sql)
                if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                    return []
                return json.loads(self._twin.rows(f"EXPLAIN (FORMAT json) {sql}")[0][1])
            except duckdb.Error:
                # The query itself will say what is wrong with it, or else will read everything.
                return []


def _scans(nodes: list[dict[str, Any]]) -> Iterator[tuple[str, str | None]]:
    for node in nodes:
        yield from _scans(node["children"])
        details = node["extra_info"]
        if "Table" in details:
            filters = details.get("Filters", [])
            found = map(_FILTER.fullmatch, [filters] if isinstance(filters, str) else filters)
            condition = " AND ".join(match[1] for match in found if match)
            yield (
                details["Table"].split(".")[-1],
                condition if "realization_id" in condition else None,
            )
