"""Sets a connection up for one query after another.

Each table or view that a query names is hidden behind a temporary view of the same name, which
holds the rows that the query can need. The query runs as it was written.
"""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import duckdb

from ipd.analytics.views import OF_SHUNNING
from ipd.store.reading.arrow_tables import ArrowTables
from ipd.store.reading.execution import Execution
from ipd.store.reading.groups import grouped, streamed
from ipd.store.reading.lookup import Lookup
from ipd.store.reading.narrowing import narrowed
from ipd.store.reading.reach import is_open_ended
from ipd.store.reading.relations import (
    FUNCTIONS,
    RELATIONS,
    Relations,
    is_heavy,
    read_by,
    reads_events,
    signature,
    words_of,
)
from ipd.store.reading.selection import EVERY, NONE, Numbers, Selection, condition, either, is_keyed
from ipd.store.reading.source import OpenStore
from ipd.store.reading.syntax import Statement, parse
from ipd.store.schema.format import TABLES
from ipd.store.schema.older import OF_MEETINGS

Params = Mapping[str, Any]


class TempViews:
    def __init__(self, store: OpenStore) -> None:
        self.connection = store.connect()
        self.execution = Execution(self.connection)
        self.arrow_tables = ArrowTables(self.connection, lambda: self.execution)
        self.relations = Relations(store, self.connection, self.arrow_tables.offer)
        self._store = store
        self._shown: dict[str, str] = {}
        # The names that mean our tables and views to the present query.
        self._ours = set(RELATIONS)
        # The realizations whose measures of shunning the present query may read.
        self._measured: Numbers = NONE

    def prepare(self, sql: str, params: Params, *, is_users: bool) -> None:
        """A user's query finds the user's own table or view under a name that we use too."""
        self._ours = set(RELATIONS) - (self._store.users_names if is_users else set())
        for name in self._shown.keys() - self._ours:
            self._drop(name)
        self._measured = NONE
        statement, rest = self._parts(sql, params)
        whole = None if rest else statement
        if is_open_ended(self.connection, sql, whole, self._ours, is_users=is_users):
            self._show_all()
            self._measured = EVERY if words_of(sql).intersection(OF_SHUNNING) else NONE
        else:
            self._show_needed(sql, params, statement, rest, look_up=True)
        self.arrow_tables.drop_unused()

    def show_all(self) -> None:
        """For queries of the user's that cannot be foreseen."""
        self._ours = set(RELATIONS) - self._store.users_names
        self._show_all()

    def _show_all(self) -> None:
        self.relations.define_macros(FUNCTIONS)
        self.relations.counts_meetings = True
        for name in RELATIONS:
            if name in self._ours:
                self._show(name, Selection(), in_groups=False)

    def _parts(self, sql: str, params: Params) -> tuple[Statement | None, str]:
        """The query's tree, and the text that it leaves out. Only a PIVOT's source has one."""
        if statement := parse(self.connection, sql, params):
            return statement, ""
        if start := re.match(r"(?i)\s*pivot\s*\(", sql):
            for end in re.finditer(r"(?i)\)\s*(on|as|using|group)\b", sql):
                if statement := parse(self.connection, sql[start.end() : end.start()], params):
                    return statement, sql[end.start() :]
        return None, sql

    def _show_needed(
        self, sql: str, params: Params, statement: Statement | None, rest: str, *, look_up: bool
    ) -> None:
        words = words_of(sql)
        self.relations.define_macros(words)
        needs = dict.fromkeys(statement.tables.values() if statement else (), Selection())
        # Where the tables are at hand, DuckDB itself is quick enough with all but events.
        is_costly = any(map(reads_events, needs)) or not self._store.is_current
        if statement and (is_costly or "realization_id" in words) and "rowid" not in words:
            run = partial(self._look_up, params=params) if look_up and is_costly else None
            needs = narrowed(statement, Lookup(statement, self._columns, run))
        needs |= dict.fromkeys(words_of(rest), Selection())
        names = [name for name in RELATIONS if name in needs and name in self._ours]
        shows_all = not statement or bool(rest) or statement.reads_unnamed_columns
        self.relations.counts_meetings = not self._store.is_current and self._may_use_meetings(
            words, names, shows_all=shows_all
        )
        # A folder takes its experiments from the shards that the other names have opened.
        for name in sorted(names, key=lambda name: name in TABLES and not is_keyed(name)):
            self._show(name, needs[name], in_groups=is_heavy(name))
            if name in OF_SHUNNING:
                self._measured = either(self._measured, needs[name].ids)

    def leaves_out_agents(self) -> bool:
        """Whether the present query measures shunning where an agent has a refusal rule."""
        if not self._measured:
            return False
        values = self.relations.sql("agent_values", Selection(self._measured))
        among = condition("realization_id", self._measured)
        sql = f"FROM ({values}) WHERE name = 'refusal' AND {among} LIMIT 1"
        return bool(self.connection.execute(sql).fetchall())

    def _columns(self, name: str) -> list[str] | None:
        return self.relations.columns(name) if name in self._ours else None

    def _look_up(self, sql: str, params: Params) -> duckdb.DuckDBPyConnection:
        self._show_needed(sql, params, *self._parts(sql, params), look_up=False)
        return self.execute(sql, params)

    def _may_use_meetings(self, words: set[str], names: Iterable[str], *, shows_all: bool) -> bool:
        """Format 0001 counts them from its refusals, even for a query that then drops them."""
        counted = (n for n in names if "agent_counts" in (n, *read_by(self.connection, n)))
        columns = (column for name in counted for column in self.relations.columns(name) or ())
        return bool(
            self.relations.payoffs.get("refusal")
            or any(map(OF_MEETINGS.search, words))
            or (shows_all and any(map(OF_MEETINGS.search, columns)))
        )

    def _show(self, name: str, selection: Selection, *, in_groups: bool) -> None:
        if self.relations.is_as_stored(name, selection):
            self._drop(name)
            return
        if not in_groups:
            sql = self.relations.sql(name, selection)
        else:
            groups = [selection._replace(ids=ids) for ids in grouped(self.relations, selection.ids)]
            if groups[1:]:
                rows = streamed(self.relations, name, groups, lambda: self.execution)
                sql = self.arrow_tables.offer(rows)
            else:
                sql = self.relations.sql(name, groups[0], few=True)
        if self._shown.get(name) != sql:
            head = f"MACRO {signature(name)} AS TABLE" if signature(name) else f"VIEW {name} AS"
            self.connection.execute(f"CREATE OR REPLACE TEMP {head} {sql}")
            self._shown[name] = sql

    def _drop(self, name: str) -> None:
        if self._shown.pop(name, None):
            self.connection.execute(
                f"DROP {'MACRO TABLE' if signature(name) else 'VIEW'} temp.{name}"
            )

    def execute(self, sql: str, params: Params) -> duckdb.DuckDBPyConnection:
        """With those of the parameters that the statement has."""
        if not params:
            return self.connection.execute(sql)
        names = self.connection.extract_statements(sql)[-1].named_parameters
        return self.connection.execute(sql, {name: params[name.lower()] for name in names})
