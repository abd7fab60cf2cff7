"""A query reads only the realizations that it can need, and still gives the plain views' rows."""

import os
import random
import shutil
from collections import Counter

import duckdb
import numpy as np
import pytest
from generated_queries import Queries
from helpers import simulate

import ipd
from ipd.analytics.views import VIEWS
from ipd.store.backends.location import backend_for
from ipd.store.reading import stage
from ipd.store.reading.relations import RELATIONS, signature

SPEC = ipd.Spec(
    name="sweep", seed=3, agents=6, rho="0.2,0.9", strategies="FR,FMD,FMC", mu="0,0.5,1", tau="2,6"
).replace(realizations=2)
ALL = set(range(1, 13))


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("queries")
    found = {"file": folder / "s.duckdb", "shards": f"{folder}/shards/"}
    found["sqlite"] = f"sqlite:///{folder}/s.sqlite"
    for kind, db in found.items():
        simulate(SPEC, db=db, **{"shards": 3} if kind == "shards" else {})
    shutil.copy(found["file"], folder / "plain.duckdb")
    with duckdb.connect(folder / "plain.duckdb", read_only=True) as plain:
        yield found | {"plain": plain}


@pytest.fixture
def in_small_groups(monkeypatch):
    monkeypatch.setattr(stage, "_ROUNDS_PER_GROUP", 1_200)


def bag(rows):
    return Counter(tuple(round(v, 9) if isinstance(v, float) else v for v in row) for row in rows)


def ours(store, sql, **params):
    return bag(row.values() for row in store.sql(sql, **params))


@pytest.mark.parametrize(("kind", "count"), [("file", 70), ("shards", 15), ("sqlite", 15)])
def test_generated_queries_give_the_rows_of_the_plain_views(stores, in_small_groups, kind, count):
    """IPD_TEST_QUERIES=50 tries fifty times as many."""
    filled = 0
    with backend_for(stores[kind]).read() as reader:
        for number in range(count * int(os.environ.get("IPD_TEST_QUERIES", 1))):
            sql = Queries(random.Random(f"{kind} {number}"), len(ALL)).query()
            expected = bag(stores["plain"].execute(sql).fetchall())
            assert bag(reader.rows(sql)) == expected, sql
            filled += bool(expected)
    assert filled >= count / 3


@pytest.mark.parametrize(
    "view", [name for name in VIEWS if name in RELATIONS and not signature(name)]
)
def test_a_view_is_the_same_a_few_realizations_at_a_time(stores, in_small_groups, view):
    plain, store = stores["plain"], ipd.Store(stores["file"])
    keyed = "realization_id" in plain.sql(f"FROM {view}").columns
    sql = f"FROM {view}" + " WHERE realization_id NOT IN (2, 9) AND realization_id > 1" * keyed
    assert ours(store, sql) == bag(plain.execute(sql).fetchall())


def ids_where(test):
    return f"SELECT r.id FROM realizations r JOIN cells c ON c.id = cell_id WHERE {test}"


JOINED = "timeline t JOIN realizations r ON r.id = t.realization_id"
HALF, NONE = ids_where("r.mu = 0.5"), ids_where("false")
# Each query, and one that lists the realizations whose events it may read.
PICKS = {
    "FROM timeline WHERE realization_id = 3": "SELECT 3",
    "FROM games WHERE realization_id BETWEEN 3 AND 4 OR realization_id = 9": "VALUES (3), (4), (9)",
    "FROM moves WHERE realization_id IN $ids": "VALUES (2), (11)",
    "FROM moves WHERE realization_id % 5 = 0": "VALUES (5), (10)",
    f"FROM {JOINED} WHERE r.mu = $mu": HALF,
    f"FROM {JOINED} WHERE r.mu = 5e-1": HALF,
    f"FROM {JOINED} WHERE mu = 0.51": NONE,
    f"FROM {JOINED} JOIN cells c ON c.id = cell_id WHERE tau = 6 AND c.mu > 0": ids_where(
        "tau = 6 AND c.mu > 0"
    ),
    f"FROM {JOINED} JOIN experiments e ON e.id = experiment_id WHERE name = 'other'": NONE,
    f"FROM {JOINED} JOIN wrongly_shunned USING (realization_id) WHERE mu = 0.5": HALF,
    "FROM realizations r LEFT JOIN timeline ON realization_id = id WHERE mu = 0.5": HALF,
    "FROM timeline, realizations WHERE realization_id = id AND mu IN (0.5, 0.7)": HALF,
    "FROM timeline JOIN realization_ratios USING (realization_id, strategy) WHERE mu = 0.5": HALF,
    "FROM timeline JOIN unnest([2, 7]) picked(realization_id) USING (realization_id)": (
        "VALUES (2), (7)"
    ),
    "FROM timeline JOIN (VALUES (2), (7)) v(id) ON id = realization_id": "VALUES (2), (7)",
    f"FROM events WHERE realization_id IN ({HALF})": HALF,
    f"FROM moves WHERE realization_id NOT IN ({HALF})": ids_where("r.mu <> 0.5"),
    f"FROM events WHERE realization_id IN ({HALF} ORDER BY 1 LIMIT 2)": "VALUES (2), (5)",
    "FROM events WHERE EXISTS (FROM realizations WHERE id = realization_id AND mu = 0.5)": HALF,
    f"WITH few AS ({HALF}) FROM timeline JOIN few ON id = realization_id": HALF,
    f"WITH few AS ({HALF}) FROM timeline WHERE realization_id IN (FROM few)": HALF,
    f"WITH t AS (SELECT mu, avg(phi) FROM {JOINED} GROUP BY ALL) FROM t WHERE mu = 0.5": HALF,
    f"FROM (SELECT t.* FROM {JOINED} WHERE mu = 0.5) JOIN perceptions USING (realization_id)": HALF,
    "FROM realizations r, perceptions_at(r.id, 9) WHERE mu = 0.5": HALF,
    "SELECT (SELECT count(*) FROM games WHERE realization_id = id) "
    "FROM realizations WHERE mu = 0.5": HALF,
    "FROM realizations WHERE mu = 0.5 AND id IN (SELECT realization_id FROM timeline)": HALF,
    f"PIVOT (SELECT t.strategy, period, phi FROM {JOINED} WHERE mu = 0.5) "
    "ON strategy USING max(phi)": HALF,
    "FROM timeline a JOIN timeline b USING (period) "
    "WHERE a.realization_id = 1 AND b.realization_id = 4": ("VALUES (1), (4)"),
    "FROM moves WHERE realization_id = 2 OR round = 1": ids_where("true"),
    "FROM (FROM timeline ORDER BY ALL DESC LIMIT 9) WHERE realization_id = 2": ids_where("true"),
}


@pytest.mark.parametrize("sql", PICKS)
def test_a_query_reads_the_events_of_its_realizations_alone(stores, monkeypatch, sql):
    read, select = set(), stage.Stage._select

    def spy(self, table, selection):
        if table in ("games", "refusals", "forgets"):
            read.update(id_ for id_ in ALL if id_ in selection.ids)
        return select(self, table, selection)

    monkeypatch.setattr(stage.Stage, "_select", spy)
    params = {name: v for name, v in {"ids": [2, 11], "mu": 0.5}.items() if f"${name}" in sql}
    plain = stores["plain"]
    assert ours(ipd.Store(stores["file"]), sql, **params) == bag(
        plain.execute(sql, params).fetchall()
    )
    assert read == {id_ for (id_,) in plain.execute(PICKS[sql]).fetchall()}


@pytest.mark.parametrize(
    "picking",
    [
        "SELECT id FROM realizations ORDER BY random() LIMIT 3",
        "SELECT id FROM realizations USING SAMPLE 3",
    ],
)
def test_a_random_choice_is_made_once(stores, picking):
    counted = "SELECT count(DISTINCT realization_id) AS n FROM timeline"
    with ipd.Store(stores["file"]) as store:
        for sql in (
            f"{counted} WHERE realization_id IN ({picking})",
            f"WITH c AS ({picking}) {counted} JOIN c ON id = realization_id WHERE id IN (FROM c)",
        ) * 2:
            assert store.sql(sql)["n"] == [3]


@pytest.mark.parametrize(
    "sql",
    [
        "WITH games AS (FROM games WHERE round < 9) FROM games WHERE realization_id = 2",
        "WITH realizations AS (SELECT 4 AS id, 0 AS mu) FROM " + JOINED + " WHERE mu = 0",
        "WITH games AS (SELECT 1) FROM wrongly_shunned, games WHERE realization_id = 5",
        "WITH RECURSIVE games AS (SELECT max(round) AS n FROM games UNION SELECT n // 2 FROM games)"
        " FROM games",
        "WITH t AS (FROM timeline) SELECT count(*), (SELECT count(*) FROM (FROM t PIVOT "
        "(max(phi) FOR strategy IN ('FR')))) FROM t WHERE realization_id = 2",
        "SELECT count(*), (SELECT count(*) FROM main.games) FROM games WHERE realization_id = 2",
        "SELECT count(*), (SELECT count(*) FROM query_table('ga' || 'mes')) FROM games "
        "WHERE realization_id = 2",
        "FROM games g(round, realization_id) WHERE realization_id = 2 AND round < 5",
        "SELECT 3 AS realization_id, round FROM games WHERE realization_id = 2",
        "FROM forgets f ASOF JOIN games g ON g.realization_id <= f.realization_id - 1 "
        "AND g.round = f.round WHERE f.realization_id = 8",
        "SELECT column_name, min, max FROM (SUMMARIZE FROM games WHERE realization_id = 3)",
        "PIVOT wrongly_shunned ON strategy USING sum(shunned)",
    ],
)
def test_names_mean_what_they_do_to_duckdb(stores, sql):
    expected = bag(stores["plain"].execute(sql).fetchall())
    for kind in ("file", "sqlite"):
        assert ours(ipd.Store(stores[kind]), sql) == expected


def test_a_view_or_macro_that_the_user_stored_sees_every_row(stores):
    shutil.copy(stores["file"], "mine.duckdb")
    with duckdb.connect("mine.duckdb") as mine:
        mine.execute("CREATE VIEW mine AS SELECT count(*) AS n FROM games")
        mine.execute("CREATE MACRO total() AS (SELECT count(*) FROM games)")
        ((total,),) = mine.execute("FROM mine").fetchall()
    for sql in ("SELECT max(n) AS n FROM games, mine", "SELECT max(total()) AS n FROM games"):
        assert ipd.Store("mine.duckdb").sql(f"{sql} WHERE realization_id = 2")["n"] == [total]


def test_parameters_are_bound_and_never_pasted(stores, cli):
    store, text = ipd.Store(stores["file"]), "'; DROP TABLE games; -- $mu"
    assert store.sql("SELECT $text AS t", text=text)["t"] == [text]
    sql = "SELECT count(*) AS n FROM realizations WHERE mu = $mu AND id IN $path"
    for mu, ids in ((np.float32(0.5), np.arange(13)), (0.5, range(13))):
        assert store.sql(sql, mu=mu, PATH=ids)["n"] == [4]
    words = ["query", sql, "--db", stores["file"], "--format", "csv", "--param", "mu=.5"]
    assert cli(*words, "--param", f"path={sorted(ALL)}").stdout == "n\n4\n"
    assert "$path has no value" in cli(*words, code=2).stderr
    assert "NAME=VALUE" in cli(*words, "--param", "path", code=2).stderr
    with pytest.raises(ipd.InputError, match=r"no parameter \$muu. Did you mean mu"):
        store.sql("SELECT $mu", muu=1)
