"""Verdicts on made-up data, where the answer is known."""

import numpy as np
import pytest
from helpers import SMALL, simulate
from reference import World
from scipy import stats

import ipd
from ipd.paper.claims import CLAIMS, MEASURES, Cell
from ipd.paper.comparison import Comparison
from ipd.paper.verdicts import as_table, judge, read_data
from ipd.store.backends.location import backend_for
from ipd.store.reading.catalog import entries

SPEC = ipd.Spec(preset="paper", mu="0,0.2,0.5,0.7,0.8,0.95,1", seed=1)


def made_up(mean, n=30, noise=0.01, shared=0.0, seed=0, spec=SPEC):
    random, data = np.random.default_rng(seed), {}
    for environment in spec.environment:
        for mu in spec.mu:
            luck = random.normal(0, shared, n) * (environment == "heterogeneous")
            for strategy in spec.strategies:
                for measure in MEASURES:
                    cell = Cell(environment, mu, strategy, measure)
                    data[cell] = dict(enumerate(mean(cell) + luck + random.normal(0, noise, n), 1))
    return data


def verdicts(data, spec=SPEC):
    return {row["claim"]: row for row in as_table(judge(spec, data))}


def as_in_the_paper(cell):
    environment, mu, strategy, measure = cell
    if measure == "victims":
        return {"FMC": 0.7, "FMP": 0.7, "FMD": 0.3, "FLP": 0.3}.get(strategy, 0.5)
    if environment == "homogeneous":
        late = {"FMC": 1.1, "FMP": 1.1, "FR": 1.3, "FMD": 1.2, "FLP": 1.2, "FMU": 1.4}
        early = {"FMC": 1.3, "FMP": 1.3, "FR": 1.1, "FMD": 0.9, "FLP": 0.93, "FMU": 1.4}
        return (late if mu > 0.75 else early)[strategy]
    edge = {"FMD": 0.25, "FLP": 0.18, "FR": 0.12, "FMU": 0.08, "FMP": 0.025, "FMC": 0}[strategy] * (
        0 < mu < 1
    )
    if measure in ("defector_phi", "at_rho_0"):
        if strategy == "FMD" and edge:
            return 1.42
        return {0: 1.3, 0.2: 1.2, 0.5: 0.6, 0.7: 0.8}.get(mu, 0.4) + edge
    return {0: 0.8, 0.2: 0.8, 0.5: 1, 0.7: 1.2}.get(mu, 1.6) + edge


def test_claims_hold_on_data_made_to_fit_them_and_fail_on_its_mirror():
    fitting = verdicts(made_up(as_in_the_paper))
    mirrored = verdicts(made_up(lambda cell: 2 - as_in_the_paper(cell)))
    for key in (claim.key for claim in CLAIMS if claim.preset == "paper" and claim.key != "H7"):
        assert fitting[key]["verdict"] == "holds", fitting[key]
        # Being close has no direction.
        assert mirrored[key]["verdict"] == ("holds" if key in ("H5", "H6", "X5", "I1") else "fails")
    assert fitting["H7"]["verdict"] == "holds for these mu only"
    assert fitting["H7"]["detail"] == "Holds at mu 0.2–0.7. Contradicted at mu 0.8–0.95."
    assert {fitting[key]["verdict"] for key in ("S1", "S3", "S5")} == {
        "not testable with this experiment"
    }


def test_being_close_needs_evidence_and_can_fail():
    def apart(cell):
        return 1 + 0.08 * (cell.strategy in ("FMC", "FMD"))

    found = verdicts(made_up(apart))
    assert {found[key]["verdict"] for key in ("H5", "H6", "X5", "I1")} == {"fails"}
    assert verdicts(made_up(lambda _: 1, n=4, noise=0.2))["X5"]["verdict"] == "too few realizations"


def test_side_claims_are_judged_on_their_own_experiments():
    spec = ipd.Spec(preset="paper-fc-fd", mu=0.5)
    found = verdicts(made_up(lambda c: {"FC": 1.2, "FD": 0.8}.get(c.strategy, 1), spec=spec), spec)
    assert [found[key]["verdict"] for key in ("S1", "S2")] == ["holds", "fails"]
    assert found["X1"]["verdict"] == "not testable with this experiment"


def test_strategies_in_one_realization_are_compared_in_pairs():
    data = made_up(lambda cell: 1 + 0.03 * (cell.strategy == "FMD"), shared=0.5)
    row = verdicts(data)["X1"]
    assert row["verdict"] == "holds"
    rival = row["contrast"].split()[2]
    fmd, other = (list(data[Cell("heterogeneous", row["mu"], s)].values()) for s in ("FMD", rival))
    plain = stats.ttest_rel(fmd, other).confidence_interval()
    assert row["effect"] == pytest.approx(np.mean(fmd) - np.mean(other))
    assert 0 < row["ci_low"] < plain.low < plain.high < row["ci_high"]


@pytest.mark.parametrize("n", [2, 5, 40])
def test_pure_noise_shows_no_difference(n):
    """The promise is at most one false finding in twenty reports."""
    alarms = 0
    for seed in range(10):
        judged = judge(SPEC, made_up(lambda _: 1, n=n, noise=0.05, seed=seed))
        directed = [v for v in judged if v.claim.key not in ("H4", "H5", "H6", "X5", "I1")]
        alarms += any(f.outcome in ("for", "against") for v in directed for f in v.findings)
    assert alarms <= 1


def test_one_realization_is_too_few_and_a_sure_tie_is_no_lead():
    one = {row["verdict"] for row in verdicts(made_up(as_in_the_paper, n=1)).values()}
    assert one == {"too few realizations", "not testable with this experiment"}
    tie = verdicts(made_up(lambda _: 1, noise=0.001))["X1"]
    assert (tie["verdict"], tie["detail"]) == ("fails", "No lead at mu 0.2–0.95.")


@pytest.mark.parametrize(
    ("seed", "test"),
    [(1, stats.ttest_rel), (2, lambda b, a: stats.ttest_ind(b, a, equal_var=False))],
)
def test_comparisons_have_scipys_intervals(seed, test):
    a, b = (
        made_up(lambda _: 1, n=8),
        made_up(lambda c: 1 + (c.strategy == "FMU"), n=8, noise=0.03, seed=1),
    )
    table = Comparison(SPEC, a, SPEC.replace(seed=seed), b).table
    assert len(table) == 2 * 7 * 6
    for row in table:
        cell = Cell(row["environment"], row["mu"], row["strategy"])
        expected = test(list(b[cell].values()), list(a[cell].values())).confidence_interval()
        assert (row["ci_low"], row["ci_high"]) == pytest.approx(expected)
        assert row["differs"] == (cell.strategy == "FMU")


def test_one_seed_with_other_agents_is_not_paired_and_keeps_every_replicate():
    a, b = made_up(lambda _: 1, n=3), made_up(lambda _: 1, n=10, seed=1)
    for change in ({"agents": 252}, {"strategies": "FR,FMD"}, {"rho": "0.1,0.5,0.9"}):
        found = Comparison(SPEC, a, SPEC.replace(**change), b)
        assert (found.paired, set(found.table["realizations_b"])) == (False, {10})
    found = Comparison(SPEC, a, SPEC.replace(ties="uniform"), b)
    assert (found.paired, set(found.table["realizations_b"])) == (True, {3})


def test_compare_two_stored_experiments(small, cli):
    other = simulate(SMALL, db="other.duckdb", payoffs="T=4,R=3,P=2,S=0")
    result = cli("compare", "small", "small", "--db-b", "other.duckdb", "--out", "out")
    assert "They differ in: payoffs" in result.stderr
    gaps = np.subtract(other.summary()["phi"], small.summary()["phi"])
    assert np.genfromtxt("out/compare.csv", delimiter=",", names=True)[
        "difference"
    ] == pytest.approx(gaps)
    simulate(SMALL, name="elsewhere", mu=0.1)
    assert "share no" in cli("compare", "small", "elsewhere", code=2).stderr


def test_the_measures_come_from_the_right_agents():
    results = simulate(
        SMALL, environment="heterogeneous,homogeneous", rho="0,0.6,1", mu=0.5, realizations=1
    )
    with backend_for(None).read() as reader:
        data = read_data(reader, entries(reader)[0])
    mixed = World(results, 1).run_to(SMALL.rounds)
    for rho in (0, 1):
        own = [a["agent"] for a in mixed.agents if (a["strategy"], a["rho"]) == ("FMD", rho)]
        found = data[Cell("heterogeneous", 0.5, "FMD", f"at_rho_{rho}")]
        assert found == {1: pytest.approx(mixed.ratio(own))}
    apart = World(results, 2).run_to(SMALL.rounds)
    share = np.mean([apart.agents[victim]["rho"] > 0.5 for victim, _ in apart.evictions])
    assert data[Cell("homogeneous", 0.5, "FR", "victims")] == {1: pytest.approx(share)}
