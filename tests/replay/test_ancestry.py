import json
import re
import shutil

import pytest
from helpers import tamper

import ipd
from ipd.replay import ancestry


@pytest.fixture(scope="module")
def evolved(tmp_path_factory):
    """Two lineages in each of two cells. Returns the store, and the ids of one lineage."""
    store = ipd.evolve(
        agents=8, rho="0.2,0.9", strategies="FMD,FMC", tau=2, mu="0.3,0.6", realizations=2, seed=4,
        generations=70, inherit="strategy,rho", mutation=0.1, progress=False,
        db=tmp_path_factory.mktemp("evolved") / "ipd.duckdb",
    ).store  # fmt: skip
    lineage = "FROM realizations WHERE mu = 0.3 AND replicate = 2 ORDER BY generation"
    return store, store.sql(lineage)["id"]


def test_it_follows_the_births_back_to_the_founder(evolved, monkeypatch):
    monkeypatch.setattr(ancestry, "_ROWS_PER_READ", 8 * 30)
    store, ids = evolved
    births, agents = (
        {(row["realization_id"], row["agent"]): row for row in store.sql(f"FROM {table}")}
        for table in ("births", "agents")
    )
    expected, agent = [], 5
    for generation in range(70, 0, -1):
        key = (ids[generation - 1], agent)
        birth = births.get(key, {"parent": None, "mutated": None})
        expected.insert(0, {"generation": generation, **birth, **agents[key]})
        agent = birth["parent"]
    assert list(store.replay(ids[-1]).ancestry(5)) == expected
    assert store.replay(ids[0]).ancestry(3)["agent"] == [3]
    assert any(row["mutated"] for row in expected)


@pytest.mark.parametrize(("generation", "most"), [(9, 40), (70, 40), (70, 3)])
def test_in_words_every_generation_is_told_or_counted(evolved, cli, monkeypatch, generation, most):
    monkeypatch.setattr(ancestry, "_MOST_TOLD", most)
    store, ids = evolved
    words = ("replay", ids[generation - 1], "--agent", 5, "--ancestry", "--db", store.location)
    text, rows = cli(*words).stdout, json.loads(cli(*words, "--format", "json").stdout)
    assert text.splitlines()[0].endswith(f"lineage 2, generation {generation}")
    told = re.findall(r"(?m)^ *(\d+)  Agent (\d+) \(rho (.*), (\w+)\) in realization (\d+)", text)
    for number, *said in told:
        row = rows[int(number) - 1]
        assert said == [str(row[key]) for key in ("agent", "rho", "strategy", "realization_id")]
    skipped = re.findall(r"\.\.\. (\d+) generations?, (\d*)", text)
    assert len(told) + sum(int(count) for count, _ in skipped) == generation
    mutations = text.count("Mutation redrew") + sum(int(count or 0) for _, count in skipped)
    assert mutations == sum(bool(row["mutated"]) for row in rows)
    assert (len(told) <= most + 2, bool(skipped)) == (True, generation > most)


def test_rescoring_says_that_the_births_stay(evolved, cli):
    store, ids = evolved
    for more in ((), ("--agent", 1, "--ancestry")):
        text = cli("replay", ids[3], "--payoffs", "W=1", "--db", store.location, *more).stdout
        assert "births stay those of the stored payoffs" in text


def test_a_lost_birth_is_named(evolved):
    store, ids = evolved
    shutil.copy(store.location, "ipd.duckdb")
    tamper(None, f"DELETE FROM births WHERE realization_id = {ids[4]}")
    with pytest.raises(ipd.StoreError, match="lacks a generation or a birth"):
        ipd.Store().replay(ids[9]).ancestry(0)
