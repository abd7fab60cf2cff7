"""Opens the stores under formats/, and holds them to the answers that their release gave."""

import gzip
import json
from dataclasses import asdict
from pathlib import Path

import pytest
from helpers import ROOT, answers

import ipd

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


def assert_answers(revision, db):
    known, store = json.loads((FORMATS / revision / "answers.json").read_text()), ipd.Store(db)
    for (sql, rows), table in zip(
        known["queries"].items(), answers(db, known["queries"]), strict=True
    ):
        assert plain(table) == [pytest.approx(row, abs=1e-9) for row in rows], sql
    load_plugin()
    with store:
        for realization, told in known["events"].items():
            for event, old in zip(events(store, int(realization)), told, strict=True):
                assert {key: event[key] for key in old} == old
        for name in known["experiments"]:
            found = store.results(name).verify(rerun=True, progress=False)
            assert (found.faults, found.skipped, found.realizations > 0) == ((), (), True)
    return known
