"""Stores as each format wrote them. As a script, writes those of a new format."""

import contextlib
import gzip
import json
import tempfile
from dataclasses import asdict
from pathlib import Path

import duckdb
import pytest
from helpers import ROOT, answers, digests, simulate

import ipd
from ipd.analytics.views import VIEWS
from ipd.model.strategies import BUILT_IN
from ipd.store.schema.format import REVISIONS, TABLES

FORMATS = ROOT / "tests/formats"
STORES = {"store.duckdb": "store.duckdb", "store.sqlite": "sqlite:///store.sqlite"}
PLUGIN = 'import ipd\n\n\n@ipd.strategy("NEW")\ndef newest(o):\n    return -o.entered\n'


def load_plugin():
    Path("newest.py").write_text(PLUGIN)
    ipd.load_plugin("newest.py")


def unpack(revision, file):
    Path(file).write_bytes(gzip.decompress((FORMATS / revision / f"{file}.gz").read_bytes()))


def plain(rows):
    return json.loads(json.dumps(list(rows), default=float))


def events(store, realization):
    found = store.replay(realization).events(200, 205)
    return plain({"kind": type(event).__name__, **asdict(event)} for event in found)


@pytest.mark.parametrize("file", STORES)
@pytest.mark.parametrize("revision", REVISIONS)
def test_a_stored_format_opens_whole(revision, file):
    unpack(revision, file)
    known = json.loads((FORMATS / revision / "answers.json").read_text())
    store = ipd.Store(STORES[file])
    assert store.upgrade() == (revision != REVISIONS[-1])
    found = answers(STORES[file], known["queries"])
    for (sql, rows), table in zip(known["queries"].items(), found, strict=True):
        assert plain(table) == [pytest.approx(row, abs=1e-9) for row in rows], sql
    for realization, told in known["events"].items():
        for event, old in zip(events(store, int(realization)), told, strict=True):
            assert {key: event[key] for key in old} == old
    load_plugin()
    for name in known["experiments"]:
        found = store.results(name).verify(rerun=True, progress=False)
        assert (found.faults, found.skipped, found.realizations > 0) == ((), (), True)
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
    """Every built-in strategy under both tie rules, every environment, and a plug-in."""
    mixed = ipd.Spec(strategies=list(BUILT_IN), rho="0.3,0.9", agents=20, mu=0.3, tau=3, seed=1)
    simulate(mixed, db=db, name="published", realizations=2)
    simulate(mixed, db=db, name="uniform", realizations=1, ties="uniform")
    apart = {"environment": "homogeneous", "strategies": "FMU", "mu": "0,0.5,1", "agents": 12}
    simulate(mixed, db=db, name="é, apart", realizations=1, tau=4, **apart)
    Path("own.csv").write_text("rho,strategy,count,memory_size\n0.9,NEW,3,2\n0.4,FMC,9,\n")
    own = {"population": "own.csv", "payoffs": "T=4.5,R=3,P=1/3,S=-1", "tau": 4, "realizations": 2}
    return simulate(mixed, db=db, name="own", **own).store


def question(store, name):
    """A table or view in one row: each column's sum, of its numbers or of its texts' hashes."""
    source = {"perceptions_at": "perceptions_at(1, 300)", "student_t95": "(SELECT student_t95(9))"}
    source = source.get(name, name)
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
        "events": {realization: events(store, realization) for realization in (1, 7)},
        "topped up": digests(store.resume("own", realizations=3, progress=False)),
    }
    (folder / "answers.json").write_text(json.dumps(known, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_format(FORMATS / REVISIONS[-1])
