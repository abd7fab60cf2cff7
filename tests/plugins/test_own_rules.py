"""Plays, refusal rules and parameters, wherever a strategy works."""

import math
import re
from pathlib import Path

import own_rules
import pytest
from helpers import digests, evolve, rows, simulate
from reference import World

import ipd
from ipd.plugins.registry import available_plugins

POPULATION = [
    {"play": "CONTRITE", "strategy": "FADE", "count": 3, "advice": "pooled"},
    {"play": "SULKER", "strategy": "FOC", "count": 3, "grace": 2, "mercy": 0.25},
    {"rho": 0.4, "strategy": "FADE", "count": 3, "refusal": "WARY", "patience": 9},
    {"play": "CONTRITE", "strategy": "FR", "count": 3, "trust": 0.5, "hope": 0.25},
]
MIXED = {"population": POPULATION, "mu": 0.5, "tau": 10, "noise": 0.05, "seed": 1}
SWEPT = MIXED | {"name": "swept", "param": {"hope": "0.5,1"}, "realizations": 2}


@pytest.fixture(autouse=True)
def _rules(_clean_slate):
    own_rules.load()


def assert_sound(results):
    found = results.verify(rerun=True, progress=False)
    assert (found.faults, found.skipped) == ((), ())


def test_resume_shards_and_a_cluster_give_the_logs_of_one_run():
    from distributed import LocalCluster

    whole = digests(simulate(**SWEPT))
    assert len(set(whole)) == 4
    begun = simulate(**SWEPT | {"realizations": 1}, db="begun.duckdb")
    own_rules.unload()
    with pytest.raises(ipd.InputError, match="This experiment needs the"):
        begun.store.resume(realizations=2, progress=False)
    own_rules.load()
    assert digests(begun.store.resume(realizations=2, progress=False)) == whole

    for shard in ("2/2", "1/2"):
        shared = simulate(**SWEPT, db="shards/", shard=shard)
    assert digests(shared) == whole
    assert_sound(shared)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(processes=False, n_workers=1, **local) as cluster:
        assert digests(simulate(**SWEPT, db="cluster/", scheduler=cluster, shards=1)) == whole


def test_plain_python_gives_the_logs_of_compiled_rules():
    compiled = digests(simulate(**SWEPT))
    ipd.play("CONTRITE")(lambda o, hope=0.75: own_rules.contrite(o, hope))
    ipd.strategy("FADE")(lambda o, patience=0.5: own_rules.fading(o, patience))
    ipd.refusal("WARY")(lambda o: own_rules.wary(o))
    with pytest.warns(ipd.IpdWarning, match="plain Python") as said:
        slow = simulate(**SWEPT | {"name": "slow"})
        assert_sound(slow)
    names = {str(warning.message).partition(" runs")[0] for warning in said}
    assert names == {"Play CONTRITE", "Strategy FADE", "Refusal rule WARY"}
    assert digests(slow) == compiled


@pytest.mark.parametrize(
    "inherit", ["grace,mercy,play,patience", "trust,advice,refusal,strategy,hope"]
)
def test_traits_rules_and_parameters_are_inherited(inherit):
    results = evolve(**MIXED, inherit=inherit, generations=3, realizations=1)
    agents = {(a["realization_id"], a["agent"]): a for a in results.store.sql("FROM agent_traits")}
    births = rows(results.store, "SELECT realization_id, agent, parent FROM births")
    traits = ("grace", "mercy", "trust", "advice", "play", "refusal", "strategy")
    for trait in (*traits, "patience", "hope"):
        passed_on = trait in inherit.split(",")
        for id_, seat, parent in births:
            assert agents[id_, seat][trait] == agents[id_ - 1, parent if passed_on else seat][trait]
        assert passed_on == any(agents[3, n][trait] != agents[1, n][trait] for n in range(12))
    assert all(a["rho"] == a["hope"] for a in agents.values() if a["play"] == "CONTRITE")
    World(results, 3, own_rules.PLAIN).run_to(results.spec.rounds)
    assert_sound(results)


def test_a_given_rho_is_how_a_play_meets_a_stranger():
    population = [{"play": name, "strategy": "FR", "rho": 0} for name in ("TWO_TATS", "SULKER")]
    results = simulate(population=population, mu=1, threshold=0, tau=4, realizations=1)
    moves = "SELECT string_agg(if(cooperated, 'C', 'D'), '' ORDER BY round) FROM moves"
    assert rows(results.store, f"{moves} GROUP BY agent ORDER BY agent") == [("DCDC",), ("DDCD",)]
    assert_sound(results)


def failing(known, late=0.0):
    """Sound at its default. Each other value picks a way to fail from round 40 on."""
    if known.now < 40 or late == 0:
        return 0.5
    return 1 / (late - 1) if late < 2 else math.nan if late == 2 else 1.5 if late == 3 else -0.25


@pytest.mark.filterwarnings("ignore:.*is unfinished")
@pytest.mark.parametrize(
    ("decision", "outcomes"),
    [
        ("play", {1: "raised ZeroDivisionError", 3: "returned 1.5"}),
        ("refusal", {2: "returned nan", 4: "returned -0.25"}),
    ],
)
def test_a_failing_rule_ends_the_run_and_finished_realizations_stay(decision, outcomes):
    getattr(ipd, decision)("MINE")(failing)
    population = [{"rho": 0.5, "strategy": "FR", "count": 4, decision: "MINE"}]
    for late, outcome in outcomes.items():
        given = rf"Opponent\(cooperations=\d+, .*now=4\d.* with late={late}\. It must return a prob"
        with pytest.raises(ipd.StrategyError, match=f"MINE {outcome}.* for .*{given}"):
            simulate(population=population, mu=1, param={"late": [0, late]}, workers=1, seed=1)
    assert ipd.Store().experiments()["realizations"] == [1, 1]


@pytest.mark.filterwarnings("ignore:.*is unfinished")
def test_the_events_of_the_realization_that_failed_leave_every_store(db, monkeypatch):
    monkeypatch.setattr("ipd.kernel.world.rounds_per_call", lambda *_: 10)
    mine = ipd.refusal("MINE")(failing)
    with pytest.raises(ipd.StrategyError):
        simulate(agents=6, rho=0.5, mu=0.5, refusal=mine, param={"late": "0,3"}, db=db)
    store = ipd.Store(db)
    assert rows(store, "SELECT DISTINCT realization_id FROM events") == [(1,)]
    assert not store.results().verify(progress=False).faults


def test_all_three_sorts_are_listed_and_only_an_idle_one_gets_a_note(cli):
    listed = {row["strategy"]: (row["decision"], row["parameters"]) for row in ipd.strategies()}
    assert [listed[name] for name in ("FR", "FADE", "CONTRITE", "SULKER", "WARY")] == [
        *(("strategy", ""), ("strategy", "patience=0.5")),
        *(("play", "hope=0.75"), ("play", ""), ("refusal", "")),
    ]
    assert "will not play" not in cli("simulate", "--refusal", "WARY", "--dry-run").stderr
    assert "WARY, SULKER will not play" in cli("simulate", "--dry-run").stderr
    own_rules.unload()
    assert ipd.strategies().columns == ["strategy", "origin", "rule"]


@pytest.mark.parametrize(
    ("rule", "flags", "message"),
    [
        ("lambda o, patience=1: 0", "--param patiense=2", "parameter patiense. Did you mean"),
        ("lambda o: 0", "--param patience=2", "No rule in use has a parameter patience"),
        ("lambda o, mercy=1: 0", "", "parameter mercy of .*MINE is named like a setting"),
        ("lambda o, Tau=1: 0", "", "parameter Tau of .*MINE is named like a setting"),
        (
            "lambda o: 0); ipd.machine('M', [(1, 'C', 1, 'C')], 1, 'C'",
            "",
            "1 after their D is miss",
        ),
    ],
)
def test_these_are_refused_before_anything_is_written(cli, rule, flags, message):
    Path("mine.py").write_text(f"import ipd\nipd.refusal('MINE')({rule})")
    said = cli("simulate", "--plugin", "mine.py", "--refusal", "MINE", *flags.split(), code=2)
    assert re.search(message, " ".join(said.stderr.split()))
    assert not Path("ipd.duckdb").exists()


def test_a_presets_rule_needs_no_file_and_keeps_its_hash():
    own_rules.unload()
    small = {"tau": 2, "realizations": 1, "mu": 0.1, "trust": 1, "advice": "realist"}
    results = simulate(preset="cinar", **small)
    World(results, 1, {"OLDEST_COOPERATOR": own_rules.oldest_friend}).run_to(results.spec.rounds)
    (plugin,) = available_plugins(results.spec.strategies).values()
    assert plugin.hash == "b7bc79e7c89b20fafbfbab7011d2d4bfae22f5c0a80c01937c72643979db0c2c"
