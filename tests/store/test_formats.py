"""Stores as each format wrote them. As a script, writes those of a new format."""

import contextlib
import gzip
import json
import tempfile
from pathlib import Path

import duckdb
import pytest
from helpers import CALLS, digests, evolve, simulate
from stored_formats import FORMATS, STORES, assert_answers, events, load_plugin, plain, unpack

import ipd
from ipd.analytics.views import VIEWS
from ipd.model.strategies import BUILT_IN
from ipd.store.schema.format import REVISIONS, TABLES


@pytest.mark.parametrize("file", STORES)
@pytest.mark.parametrize("revision", REVISIONS)
def test_a_stored_format_opens_whole(revision, file):
    unpack(revision, file)
    store = ipd.Store(STORES[file])
    assert store.upgrade() == (revision != REVISIONS[-1])
    known = assert_answers(revision, STORES[file])
    assert digests(store.resume("own", realizations=3, progress=False)) == known["topped up"]


def test_a_changed_view_needs_a_revision(small):
    def definitions(file):
        with duckdb.connect(file, read_only=True) as bare:
            return bare.execute("""
                SELECT view_name, sql FROM duckdb_views() WHERE NOT internal UNION ALL
                SELECT function_name, macro_definition FROM duckdb_functions() WHERE NOT internal
                ORDER BY ALL
            """).fetchall()

    unpack(REVISIONS[-1], "store.duckdb")
    stored = definitions("store.duckdb")
    assert len(stored) == len(VIEWS)
    assert definitions("ipd.duckdb") == stored


def fill(db):
    """Every built-in strategy under both tie rules, every environment, every rule, a plug-in, and
    two evolutions."""
    mixed = ipd.Spec(strategies=list(BUILT_IN), rho="0.3,0.9", agents=20, mu=0.3, tau=3, seed=1)
    simulate(mixed, db=db, name="published", realizations=2)
    simulate(mixed, db=db, name="uniform", realizations=1, ties="uniform")
    apart = {"environment": "homogeneous", "strategies": "FMU", "mu": "0,0.5,1", "agents": 12}
    simulate(mixed, db=db, name="é, apart", realizations=1, tau=4, **apart)
    plays = [{"play": play, "strategy": "FMD", "count": 4} for play in ("GTFT", "WSLS", "ALLD")]
    swept = {"threshold": "0.3,0.5", "noise": 0.1, "share": "0.5", "network": "small-world:4,0.2"}
    simulate(mixed, db=db, name="rules", population=plays, payoffs="W=1", realizations=1, **swept)
    two = mixed.replace(strategies="FMC,FMD", agents=8, realizations=2)
    evolve(two, db=db, name="mutants", generations=3, inherit="strategy,rho", mutation=0.2)
    evolve(two, db=db, name="fixing", generations=20, until_fixed=True, network="ring:4")
    Path("own.csv").write_text("rho,strategy,count,memory_size\n0.9,NEW,3,2\n0.4,FMC,9,\n")
    own = {"population": "own.csv", "payoffs": "T=4.5,R=3,P=1/3,S=-1", "tau": 4, "realizations": 2}
    return simulate(mixed, db=db, name="own", **own).store


def question(store, name):
    """A table or view in one row: each column's sum, of its numbers or of its texts' hashes."""
    source = CALLS.get(name, name)
    sums = (
        f"sum(('0x' || md5(\"{column}\")[:6])::INTEGER)"
        if kind == "VARCHAR"
        else f'sum("{column}"::DOUBLE)'
        for column, kind, *_ in (row.values() for row in store.sql(f"DESCRIBE FROM {source}"))
        if column != "created_at"
    )
    columns = ", ".join(f"{total} AS c{place}" for place, total in enumerate(sums, 1))
    return f"SELECT count(*) AS n, {columns} FROM {source}"


def write_format(folder):
    folder.mkdir(parents=True)
    load_plugin()
    for file, db in STORES.items():
        store = fill(db)
        (folder / f"{file}.gz").write_bytes(gzip.compress(Path(file).read_bytes(), mtime=0))
    questions = [question(store, name) for name in (*TABLES, *VIEWS)]
    questions.append(
        "SELECT strategy, phi, ci_low FROM payoff_ratios WHERE experiment_id = 1 ORDER BY ALL"
    )
    known = {
        "experiments": store.experiments()["name"],
        "queries": {sql: plain(store.sql(sql)) for sql in questions},
        "events": {
            id_: events(store, id_) for id_ in (1, store.results("own").realizations()["id"][0])
        },
        "topped up": digests(store.resume("own", realizations=3, progress=False)),
    }
    (folder / "answers.json").write_text(json.dumps(known, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_format(FORMATS / REVISIONS[-1])
