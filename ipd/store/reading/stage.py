"""Sets a connection up for one query after another.

Each table or view that a query names is hidden behind a temporary view of the same name, which
holds the rows that the query can need. The query runs as it was written.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, count
from typing import TYPE_CHECKING, Any

import duckdb

from ipd.analytics import views
from ipd.analytics.views import needed_by
from ipd.store.reading import relations
from ipd.store.reading.connections import literal, quoted
from ipd.store.reading.job import Job
from ipd.store.reading.lookup import STEADY, Lookup
from ipd.store.reading.needs import Needs
from ipd.store.reading.relations import FUNCTIONS, RELATIONS, is_heavy, read_by, signature, text_of
from ipd.store.reading.scopes import Binder
from ipd.store.reading.selection import NONE, Selection, is_keyed
from ipd.store.reading.source import Rows, Source
from ipd.store.reading.syntax import Node, name_of, readable_parts, reads_unnamed_columns, walk
from ipd.store.schema.format import TABLES
from ipd.store.schema.older import OF_MEETINGS

if TYPE_CHECKING:
    import pyarrow as pa

Params = Mapping[str, Any]
# Two groups of this size are sorted at once within the usual memory limit.
_ROUNDS_PER_GROUP = 1_000_000
_ROWS_PER_BATCH = 122_880
_OURS = "_ipd_"
_HARMLESS = {*STEADY, *FUNCTIONS, "unnest", "count_star", "count", "sum", "avg", "min", "max"}
_WIDE = getattr(views, "WIDE", ())
_columns: dict[str, list[str]] = {}


class Stage:
    def __init__(
        self, source: Source, payoffs: Mapping[str, float], job: Job | None = None
    ) -> None:
        self.source, self.payoffs = source, payoffs
        self.connection = source.connect()
        self.job = job or Job(self.connection)
        # Whether the query may read from a stream.
        self.streams = False
        self._counts_meetings = True
        # Names that the query is to find the user's own under.
        self.left_alone: frozenset[str] = frozenset()
        self._shown: dict[str, str] = {}
        self._offered: dict[object, tuple[str, str]] = {}
        self._wanted: set[object] = set()
        self._pins: list[str] = []
        self._names = (f"{_OURS}{number}" for number in count())

    def prepare(self, sql: str, params: Params) -> str:
        """Returns the query to run, which differs only where a subquery has been run already."""
        for table in self._pins:
            self.connection.execute(f"DROP TABLE {table}")
        self._pins.clear()
        self._wanted.clear()
        sql = self._present(sql, params, look_up=True)
        for key in self._offered.keys() - self._wanted:
            self._withdraw(key)
        self.streams = any(kind == "VIEW" for kind, _ in self._offered.values())
        return sql

    def show_all(self) -> None:
        """Every table and view as it is defined, for a query that cannot be foreseen."""
        self._define(FUNCTIONS)
        self._counts_meetings = True
        for name in RELATIONS:
            self._show(name, Selection(), stream=False)

    def _present(self, sql: str, params: Params, *, look_up: bool) -> str:
        words = set(re.findall(r"\w+", sql.lower()))
        self._define([name for name in needed_by(sql) if name in FUNCTIONS])
        trees, rest = readable_parts(self.connection, sql)
        unread = set(re.findall(r"\w+", rest.lower()))
        if self._is_open_ended(trees, unread):
            self.show_all()
            return sql
        named = {name_of(node) for node in walk(trees)} | unread
        needs = {name: Selection() for name in RELATIONS if name in named}
        of_events = any(map(self.reads_events, needs))
        # A part that could not be read may give another meaning to a name in those that could.
        hidden = "with" in unread and not unread.isdisjoint(RELATIONS)
        if (of_events or "where" in words) and not hidden and "rowid" not in words:
            active = look_up and (of_events or not self.source.is_current)
            lookup = Lookup(self, sql, params, active=active)
            found: dict[str, Selection] = dict.fromkeys(unread, Selection())
            for tree in trees:
                for name, selection in Needs(Binder(self.columns_of), lookup).of(tree).items():
                    found[name] = found.get(name, selection).joined(selection)
            sql, needs = lookup.sql, {name: found[name] for name in needs if name in found}
        self._counts_meetings = not self.source.is_current and self._may_use_meetings(
            words, needs, shows_all=bool(unread) or reads_unnamed_columns(trees)
        )
        # A folder takes its experiments from the shards that the other names have opened.
        for name in sorted(needs, key=lambda name: name in TABLES and not is_keyed(name)):
            self._show(name, needs[name], stream=True)
        return sql

    def _may_use_meetings(self, words: set[str], names: Iterable[str], *, shows_all: bool) -> bool:
        """An older store counts them from its refusals, even for a query that then drops them."""
        counted = (n for n in names if "agent_counts" in (n, *read_by(self.connection, n)))
        columns = (column for name in counted for column in self.columns_of(name) or ())
        mentioned = chain(words, columns if shows_all else ())
        return bool(self.payoffs.get("refusal")) or any(map(OF_MEETINGS.search, mentioned))

    def _is_open_ended(self, trees: list[Node], unread: set[str]) -> bool:
        """Whether a query may reach a table or a view other than by its plain name."""
        nodes = list(walk(trees))
        tables = {name_of(node) or "" for node in nodes if node.get("type") == "BASE_TABLE"}
        functions = {
            str(n["function_name"]).lower() for n in nodes if n.get("is_operator") is False
        }
        tables, functions = tables | unread, functions | unread
        if any(
            n.get("schema_name") or (n.get("type") == "SHOW_REF" and not n.get("query"))
            for n in nodes
        ) or any(
            re.match(r"query|json_execute|for_realizations|duckdb_|pragma_|sqlite_|pg_", name)
            for name in tables | functions
        ):
            return True
        # A DuckDB file may hold views and macros of the user's own.
        others = {n for n in tables - ({*RELATIONS} - self.left_alone) if not n.startswith(_OURS)}
        lists = {"view": others, "function": functions - _HARMLESS - {*RELATIONS}}
        return bool(self.source.catalog) and any(
            self.connection.execute(f"""
                FROM duckdb_{kind}s() WHERE NOT internal AND database_name <> 'temp'
                    AND lower({kind}_name) IN ({", ".join(map(literal, names))})
            """).fetchall()
            for kind, names in lists.items()
            if names
        )

    def _define(self, functions: Sequence[str]) -> None:
        for name in functions:
            self._create(name, f"MACRO {signature(name)} AS {text_of(name)}")

    def _create(self, name: str, what: str) -> None:
        if self._shown.get(name) != what:
            self.connection.execute(f"CREATE OR REPLACE TEMP {what}")
            self._shown[name] = what

    def _show(self, name: str, selection: Selection, *, stream: bool) -> None:
        is_whole = name in TABLES and selection.condition(name) == "true"
        is_rescored = self.payoffs and name in ("experiments", "cell_values")
        is_plain = self.source.is_current and name not in self.source.users_names
        if name in self.left_alone or (is_whole and is_plain and not is_rescored):
            if self._shown.pop(name, None):
                self.connection.execute(f"DROP VIEW temp.{name}")
            return
        groups = self._groups(selection) if stream and is_heavy(name) else None
        if groups is not None and len(groups) > 1:
            sql = self._streamed(name, [selection._replace(ids=ids) for ids in groups])
        else:
            few = selection if groups is None else selection._replace(ids=[*groups, NONE][0])
            sql = self._expanded(name, few, bounded=groups is not None)
        head = signature(name)
        self._create(name, f"MACRO {head} AS TABLE {sql}" if head else f"VIEW {name} AS {sql}")

    def _expanded(self, name: str, selection: Selection, *, bounded: bool = False) -> str:
        once = bounded and self.source.is_remote
        parameters = self._parameters() if name in _WIDE else []
        return relations.expanded(
            self.connection, name, selection, self._select, fetch_once=once, parameters=parameters
        )

    def _parameters(self) -> list[str]:
        values = self._select("cell_values", Selection())
        sql = f"WITH cell_values AS ({values}) {views.PARAMETERS}"
        return [name for (name,) in self.connection.execute(sql).fetchall()]

    def _select(self, table: str, selection: Selection) -> str:
        if table == "agent_counts" and not self._counts_meetings:
            # No round's refusals, which leaves `meetings` too high in an older store.
            selection = selection._replace(round=NONE)
        sql = self.source.select(table, selection, self._offer)
        if table == "experiments" and self.payoffs:
            changes = (f"'{value!r}'::DOUBLE AS {column}" for column, value in self.payoffs.items())
            return f"SELECT * REPLACE ({', '.join(changes)}) FROM ({sql})"
        if table == "cell_values" and self.payoffs:
            names = (literal(c.replace("refusal", "refusal_payoff")) for c in self.payoffs)
            return f"FROM ({sql}) WHERE name NOT IN ({', '.join(names)})"
        return sql

    def _groups(self, selection: Selection) -> list[frozenset[int]]:
        """The selection's realizations, in groups that are small enough to sort."""
        ids = Selection(selection.ids)
        if len(ids.ids) <= 1:
            return [frozenset(ids.ids)]
        rounds = dict(
            self.connection.execute(f"""
                SELECT id, rounds + 4::BIGINT * n_agents FROM ({self._select("realizations", ids)})
                WHERE {ids.condition("realizations")} ORDER BY id
            """).fetchall()
        )
        # The first are small, so that a LIMIT is soon met and a few realizations use every core.
        groups: list[list[int]] = []
        room = 0
        for id_ in sorted(rounds, key=self.source.place_of):
            if rounds[id_] > room:
                room = _ROUNDS_PER_GROUP * min(len(groups) + 2, 8) // 8
                groups.append([])
            groups[-1].append(id_)
            room -= rounds[id_]
        return [frozenset(group) for group in groups]

    def _streamed(self, name: str, groups: list[Selection]) -> str:
        from ipd.store.reading.streams import in_order

        columns, payoffs = self.columns_of(name) or [], self.payoffs

        def compute(job: Job, group: Selection, wanted: Sequence[str]) -> Iterator[pa.RecordBatch]:
            stage = Stage(self.source, payoffs, job)
            with job.using(stage.connection):
                stage._define([macro for macro in needed_by(name) if macro in FUNCTIONS])
                sql = relations.filtered(stage._expanded(name, group, bounded=True), group, columns)
                job.check()
                stage.connection.execute(f"SELECT {', '.join(map(quoted, wanted))} FROM ({sql})")
                yield from stage.connection.to_arrow_reader(_ROWS_PER_BATCH)

        def batches(wanted: Sequence[str]) -> Iterator[pa.RecordBatch]:
            tasks = [partial(compute, self.job, group, wanted) for group in groups]
            return in_order(self.job, tasks, self.source.database.threads)

        none = self.connection.execute(f"FROM ({self._expanded(name, Selection(NONE))}) LIMIT 0")
        return self._offer(Rows(object(), none.to_arrow_table().schema, batches, many=True))

    def _offer(self, rows: Rows) -> str:
        from ipd.store.reading.streams import Stream

        key = rows.key, rows.many
        self._wanted.add(key)
        if key not in self._offered:
            kind, name = "VIEW", next(self._names)
            self.connection.register(name, Stream(rows, lambda: self.job))
            if not rows.many:
                stream, kind, name = name, "TABLE", next(self._names)
                self.connection.execute(f"CREATE TEMP TABLE {name} AS FROM {stream}")
                self.connection.unregister(stream)
            self._offered[key] = kind, name
        kind, name = self._offered[key]
        if kind == "TABLE":
            return f"FROM {name}"
        # DuckDB hands no filter on through an expression, and Arrow lacks some that joins make.
        columns = ", ".join(f"coalesce({c}, {c}) AS {c}" for c in map(quoted, rows.schema.names))
        # The second half gives no row, but is taken for many. DuckDB takes a stream for one row,
        # and would build a join's hash table from it.
        return f"""SELECT {columns} FROM {name}
            UNION ALL SELECT {", ".join(["NULL"] * len(rows.schema))}
            FROM range(1000000000), (SELECT 1 WHERE random() > 2 LIMIT 1)"""

    def _withdraw(self, key: object) -> None:
        kind, name = self._offered.pop(key)
        if kind == "VIEW":
            self.connection.unregister(name)
        else:
            self.connection.execute(f"DROP TABLE {name}")

    # What a lookup needs.

    reads_events = staticmethod(relations.reads_events)

    def columns_of(self, name: str) -> list[str] | None:
        if name in self.left_alone:
            return None
        is_known = name in _columns and name not in _WIDE
        if name in RELATIONS and not is_known and name != "for_realizations":
            self._define([macro for macro in needed_by(name) if macro in FUNCTIONS])
            sql = self._expanded(name, Selection(NONE))
            if head := signature(name):
                self._create(name, f"MACRO {head} AS TABLE {sql}")
                sql = f"FROM {name}({', '.join('1' for _ in head.split(','))})"
            _columns[name] = self.connection.sql(sql).columns
        return _columns.get(name)

    def numbers(self, sql: str, params: Params) -> frozenset[int]:
        found = self.execute(self._present(sql, params, look_up=False), params).fetchall()
        return frozenset(number for (number,) in found)

    def pin(self, sql: str, params: Params) -> str:
        sql, table = self._present(sql, params, look_up=False), next(self._names)
        self.execute(f"CREATE TEMP TABLE {table} AS {sql}", params)
        self._pins.append(table)
        return table

    def execute(self, sql: str, params: Params) -> duckdb.DuckDBPyConnection:
        """With those of the parameters that the statement has."""
        if not params:
            return self.connection.execute(sql)
        names = self.connection.extract_statements(sql)[-1].named_parameters
        return self.connection.execute(sql, {name: params[name.lower()] for name in names})
