import json
import re
import shutil
from pathlib import Path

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


def test_an_update_by_steps_is_told_by_its_births(open_model, cli, play):
    folder = Path(open_model.location).parent
    ipd.load_plugin(folder / "rules.py")
    store = ipd.evolve(
        agents=6, rho=0.8, strategies="FR,FMD", refusal="WARY", tau=1, mu=0.5, realizations=1,
        generations=60, update="fermi", inherit="strategy,nerve", step="nerve=0.1", mutation=0.4,
        seed=2, progress=False,
    ).store  # fmt: skip
    born = {
        (row["realization_id"], row["agent"]): row
        for row in store.sql("FROM births JOIN agent_traits USING (realization_id, agent)")
    }
    text, agent, line = cli("replay", 60, "--agent", 0, "--ancestry").stdout, 0, []
    for generation in range(60, 1, -1):
        line.insert(0, row := born[generation, agent])
        said = re.search(rf"(?m)^ *{generation}  Agent {agent} .*", text)
        is_born, mutated = row["parent"] != agent, row["mutated"] or ""
        assert bool(said) == bool(is_born or mutated or generation == 60)
        if said:
            assert f"{row['strategy']}, nerve {row['nerve']:.6g}" in said[0]
            assert (f"child of {row['parent']}." if is_born else "still in its seat.") in said[0]
            assert ("redrew: strategy." in said[0]) == ("strategy" in mutated)
            assert ("took a step in: nerve." in said[0]) == ("nerve" in mutated)
        agent = row["parent"]
    assert all(words in text for words in ("child of", "took a step", "in the same seat"))
    assert store.replay(60).ancestry(0)["nerve"][1:] == [row["nerve"] for row in line]

    newest = next(row for row in reversed(line) if row["parent"] != row["agent"])
    page = play(store.replay(newest["realization_id"]))
    for agent in range(6):
        page.fill("#agent", str(agent))
        parent = born[newest["realization_id"], agent]["parent"]
        origin = "It had this seat" if parent == agent else f"Its parent is agent {parent} "
        assert origin in page.inner_text("#facts")


def test_a_whole_kind_is_traced_by_its_label(cli):
    kinds = ("kind,0.9,FR,3,4", "mean,0.1,FR,,2", "new,0.5,FR,2,0")
    Path("who.csv").write_text("\n".join(["label,rho,strategy,grace,count", *kinds]))
    store = ipd.evolve(
        population="who.csv", update="birth-death", turnover=9, tau=1, mu=0.5, realizations=1,
        generations=36, inherit="all", mutation=0.8, seed=2, progress=False,
    ).store  # fmt: skip
    text = cli("replay", 36, "--agent", 0, "--ancestry").stdout
    words = {"kind": "rho 0.9, FR, grace 3", "mean": "rho 0.1, FR", "new": "rho 0.5, FR, grace 2"}
    labels = store.replay(36).ancestry(0)["label"]
    assert re.findall(r"\((\w+): (.*)\)", text) == [(label, words[label]) for label in labels]
    assert (set(labels), "redrew: the whole kind" in text) == (set(words), True)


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
