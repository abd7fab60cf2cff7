"""Grace, mercy, trust, advice and rules of one's own, against a separate implementation's means,
against the plain rules event by event, and against exact values."""

import csv
import math
import shlex
from itertools import groupby, product

import numpy as np
import own_rules
import pytest
from helpers import ROOT, SMALL, digests, rows, setup_at, simulate
from reference import World

import ipd
from ipd.kernel.world import play

EXPECTED = ROOT / "tests/expected"
with (EXPECTED / "open_model.csv").open() as file:
    CASES = {key: list(g) for key, g in groupby(csv.DictReader(file), lambda r: r["arguments"])}
SAMPLES = 40
WAYS = ("optimist", "pessimist", "realist", "pooled")


@pytest.fixture(autouse=True)
def _rules(_clean_slate):
    own_rules.load()


def measure_of(words):
    if words.startswith("advantage"):
        return f"SELECT advantage FROM payoff_ratios WHERE strategy = '{words.split()[2]}'"
    if words.endswith(" of all"):
        return "SELECT avg(payoff_per_meeting) FROM agent_stats"
    return f"SELECT payoff_per_meeting FROM kind_ratios WHERE label = '{words.split()[2]}'"


@pytest.mark.parametrize("arguments", CASES, ids=[c[0]["case"] for c in CASES.values()])
def test_a_separate_implementation_gives_the_same_means(arguments):
    _, *words = shlex.split(arguments)
    settings = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    if settings.pop("plugin", None):
        settings["population"] = EXPECTED / settings["population"]
    store = simulate(seed=1, realizations=SAMPLES, **settings).store
    for row in CASES[arguments]:
        bound = 4.5 * float(row["sd"]) * math.sqrt(1 / SAMPLES + 1 / int(row["n"]))
        expected = pytest.approx(float(row["mean"]), abs=bound)
        assert rows(store, measure_of(row["measure"])) == [(expected,)], row


EVERY_KIND = [
    *({"rho": 0.8, "strategy": "FMD", "advice": way, "threshold": 0.4} for way in WAYS),
    *({"play": "TFT", "strategy": "LRU", "advice": way, "grace": 3} for way in WAYS),
    {"rho": 0.2, "strategy": "FOC", "mercy": 0.3, "grace": 2},
    {"rho": 0.4, "strategy": "FADE", "trust": 1, "mercy": 1, "patience": 40},
    {"rho": 0.6, "strategy": "FR", "memory_size": 0, "advice": "pooled"},
    {"rho": 0.5, "strategy": "FMC", "refusal": "WARY", "advice": "realist", "trust": 0},
    {"play": "TWO_TATS", "strategy": "FADE", "refusal": "WARY"},
    {"play": "MAJORITY", "strategy": "FIFO", "threshold": 0},
    {"play": "CONTRITE", "strategy": "FR", "threshold": 0, "memory_size": 18},
    {"play": "CONTRITE", "strategy": "FMU", "hope": 0.1, "mercy": 0.9},
    {"play": "SULKER", "strategy": "FLP", "threshold": 0.2},
    {"play": "SULKER", "strategy": "FOC", "mercy": 1, "memory_size": 18},
]


def assert_frequent_as_due(outcomes):
    """Of probabilities and what came of them, in groups, so that two errors cannot cancel."""
    uncertain = sorted(outcome for outcome in outcomes if 0 < outcome[0] < 1)
    assert len(uncertain) > 500
    for _, group in groupby(uncertain, lambda outcome: int(5 * outcome[0])):
        chances, came = np.array(list(group)).T
        assert abs(came.sum() - chances.sum()) < 4.5 * (chances @ (1 - chances)) ** 0.5 + 1


@pytest.mark.parametrize(
    "settings",
    [
        {"tau": 70, "mu": 0.4},
        {"tau": 60, "mu": 0.5, "network": "small-world:8,0.2", "noise": 0.1, "mercy": 0.2},
    ],
)
def test_the_plain_rules_follow_a_whole_log(settings):
    results = simulate(population=EVERY_KIND, trust=0.7, realizations=1, seed=3, **settings)
    world = World(results, 1, own_rules.PLAIN).run_to(results.spec.rounds)
    assert {world.agents[agent]["advice"] for _, agent in world.asked} == {*WAYS}
    assert_frequent_as_due(world.choices)
    assert_frequent_as_due(world.decisions.values())
    by_round = (list(sides) for _, sides in groupby(world.decisions.items(), lambda d: d[0][0]))
    both = (np.prod([one for _, one in sides], axis=0) for sides in by_round if sides[1:])
    assert_frequent_as_due(map(tuple, both))
    for row, books in zip(results.store.agents(1), world.stats, strict=True):
        assert all(row[name] == books[name] for name in ("payoff", "refusals_made", "forgets"))
    found = results.verify(rerun=True, progress=False)
    assert (found.faults, found.skipped) == ((), ())


def test_the_plain_rules_follow_a_log_without_advice_or_a_refusal_rule():
    settings = {"grace": 2, "mercy": 0.3, "trust": 0.5}
    results = simulate(SMALL, mu=0.5, realizations=1, **settings)
    assert_frequent_as_due(World(results, 1).run_to(SMALL.rounds).decisions.values())


def games_of_two(rho, **settings):
    """How many games two agents play in each of some realizations."""
    population = [{"rho": value, "strategy": "FR"} for value in rho]
    spec = ipd.Spec(population=population, seed=1, **{"mu": 1, "tau": 200} | settings)
    logs = (next(play(setup_at(spec, place), {})) for place in range(100))
    return np.array([len(log.games.round) for log in logs])


@pytest.mark.parametrize("grace", [1, 2, 7, 200])
def test_a_defector_is_played_for_the_games_of_grace(grace):
    assert set(games_of_two((1, 0), grace=grace)) == {grace}


@pytest.mark.parametrize(
    ("rho", "settings", "mean"),
    [
        ((1, 0), {"mercy": 0.25, "grace": 4}, 4 + 196 * 0.25),
        ((0, 0), {"mercy": 0.25}, 1 + 199 * 0.25**2),
        ((1, 1), {"trust": 0.6, "mu": 0}, 200 * 0.6**2),
        # They wait for a first game, and then are strangers no more.
        ((1, 1), {"trust": 0.2}, sum(1 - (1 - 0.2**2) ** n for n in range(1, 201))),
        ((1, 1), {"trust": 0}, 0),
    ],
)
def test_mercy_and_trust_give_the_games_that_they_should(rho, settings, mean):
    games = games_of_two(rho, **settings)
    assert games.mean() == pytest.approx(mean, abs=4.5 * games.std() / len(games) ** 0.5)


def test_the_defaults_spelt_out_and_a_copy_of_the_threshold_are_the_papers_rules(small):
    usual = {"grace": 1, "mercy": 0, "trust": 1, "advice": "none", "refusal": "none"}
    assert digests(simulate(SMALL, name="spelt out", **usual)) == digests(small)
    copy = ipd.refusal("COPY")(lambda o: o.games > 0 and o.perceived_ratio <= 0.5)
    assert digests(simulate(SMALL, name="copy", refusal=copy)) == digests(small)


def test_cells_that_differ_in_these_traits_or_in_parameters_have_the_same_meetings():
    sweeps = {"grace": "1,3", "mercy": "0,0.5", "trust": "0.5,1", "advice": "none,realist"}
    population = [{"play": "CONTRITE", "strategy": "FADE", "count": 4}]
    results = simulate(
        population=population, mu=0.5, tau=5, realizations=1, refusal="none,WARY",
        param={"hope": "0.2,1"}, **sweeps,
    )  # fmt: skip
    meetings = """SELECT list((round, agent_a, agent_b) ORDER BY round) AS met
        FROM (FROM games UNION ALL FROM refusals) GROUP BY realization_id"""
    assert rows(results.store, f"SELECT count(*), count(DISTINCT met) FROM ({meetings})") == [
        (64, 1)
    ]
    had = "SELECT DISTINCT grace, mercy, trust, advice, refusal, hope, rho FROM agent_traits"
    swept = product((1, 3), (0, 0.5), (0.5, 1), ("none", "realist"), (None, "WARY"), (0.2, 1))
    assert set(rows(results.store, had)) == {(*cell, cell[-1]) for cell in swept}


# The cooperators' phi from the programs of the two papers on recommendations, in one cell each.
@pytest.mark.parametrize(
    ("settings", "phi"),
    [
        ({"preset": "cinar", "mu": 0.1, "trust": 0.5, "advice": "optimist"}, 1.114),
        ({"preset": "gorkem", "mu": 0.3, "threshold": 0.4999}, 1.219),
    ],
)
def test_the_presets_agree_with_the_programs_of_their_authors(settings, phi):
    store = simulate(realizations=2, seed=1, **settings).store
    found = rows(store, "SELECT phi FROM kind_ratios WHERE label = 'cooperators'")
    assert found == [(pytest.approx(phi, abs=0.04),)]
