"""Decides each claim from the realizations' payoff ratios."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from ipd.analytics import queries
from ipd.display.table import Table, table_of
from ipd.experiment.population import memory_size
from ipd.experiment.spec import Spec
from ipd.model.numbers import show
from ipd.paper.claims import CLAIMS, HOM, MARGIN, Cell, Claim, Contrast
from ipd.paper.intervals import Effect, Series, in_pairs, sum_of_means
from ipd.store.reading.catalog import Entry
from ipd.store.reading.reader import Reader

# The chance that any interval in a whole report misses, shared out equally (Bonferroni).
ALPHA = 0.05
# A lead that cannot be told from zero, and is surely below this, counts as no lead.
NEGLIGIBLE = 0.01
# From worst to best for the claim.
OUTCOMES = AGAINST, NO_LEAD, UNDECIDED, FOR = ("against", "no lead", "undecided", "for")
HOLDS, PARTLY, FAILS = "holds", "holds for these mu only", "fails"
TOO_FEW, NOT_TESTABLE = "too few realizations", "not testable with this experiment"

Data = Mapping[Cell, Series]


class Finding(NamedTuple):
    mu: float
    contrast: str
    effect: float | None
    ci_low: float | None
    ci_high: float | None
    outcome: str
    # How far the effect is from the line that it has to clear.
    slack: float


class Verdict(NamedTuple):
    claim: Claim
    verdict: str
    detail: str
    # At each mu, the contrast that does worst.
    findings: Sequence[Finding]

    @property
    def weakest(self) -> Finding | None:
        return min(self.findings, key=_strength, default=None)


def read_data(reader: Reader, entry: Entry) -> Data:
    data: dict[Cell, dict[int, float]] = defaultdict(dict)
    for sql in queries.samples(entry.id):
        result = reader.execute(sql)
        measures = [column[0] for column in result.description[4:]]
        for environment, mu, strategy, replicate, *values in result.fetchall():
            for measure, value in zip(measures, values, strict=True):
                # A cell that was run but has no value stays empty: no more runs would fill it.
                series = data[Cell(environment, mu, strategy, measure)]
                if value is not None:
                    series[replicate] = value
    return dict(data)


def judge(spec: Spec, data: Data) -> list[Verdict]:
    testable = [_testable(claim, spec, data) for claim in CLAIMS]
    alpha = ALPHA / max(
        1, sum(len(contrasts) for by_mu in testable for contrasts in by_mu.values())
    )
    return [
        _verdict(
            claim,
            [
                min((_finding(mu, c, data, alpha) for c in contrasts), key=_strength)
                for mu, contrasts in by_mu.items()
            ],
            spec,
        )
        for claim, by_mu in zip(CLAIMS, testable, strict=True)
    ]


def _testable(claim: Claim, spec: Spec, data: Data) -> dict[float, list[Contrast]]:
    def can_have(cell: Cell) -> bool:
        planned = cell.environment in spec.environment and cell.strategy in spec.strategies
        return planned and cell.mu in spec.mu and data.get(cell) != {}

    def forgets(mu: float) -> bool:
        return 0 < memory_size(mu, spec.agents) < spec.agents - 1

    scope = [
        mu for mu in spec.mu if claim.scope(mu) and (forgets(mu) or not claim.needs_forgetting)
    ]
    by_mu = {mu: claim.contrasts(mu) for mu in scope if claim.applies(spec)}
    return {
        mu: cs for mu, cs in by_mu.items() if all(can_have(cell) for c in cs for _, cell in c.terms)
    }


def _effect(contrast: Contrast, data: Data) -> Effect | None:
    """Terms from the same realizations are combined within each one. The rest are independent."""
    by_run = defaultdict(list)
    for weight, cell in contrast.terms:
        run = (cell.environment, cell.mu, cell.strategy if cell.environment == HOM else None)
        by_run[run].append((weight, data.get(cell, {})))
    return sum_of_means([in_pairs(terms) for terms in by_run.values()])


def _finding(mu: float, contrast: Contrast, data: Data, alpha: float) -> Finding:
    effect = _effect(contrast, data)
    if effect is None:
        return Finding(mu, contrast.label, None, None, None, UNDECIDED, math.inf)
    floor = 0 if contrast.test == "above zero" else -MARGIN
    ceiling = MARGIN if contrast.test == "within the margin" else math.inf
    slack = min(effect.mean - floor, ceiling - effect.mean)
    if not effect.standard_error > 0:
        return Finding(mu, contrast.label, effect.mean, None, None, UNDECIDED, slack)
    low, high = effect.interval(alpha)
    if floor < low and high < ceiling:
        outcome = FOR
    elif high < floor or low > ceiling:
        outcome = AGAINST
    else:
        outcome = NO_LEAD if floor == 0 and high < NEGLIGIBLE else UNDECIDED
    return Finding(mu, contrast.label, effect.mean, low, high, outcome, slack)


def _strength(finding: Finding) -> tuple[int, float]:
    return OUTCOMES.index(finding.outcome), finding.slack


def _verdict(claim: Claim, findings: Sequence[Finding], spec: Spec) -> Verdict:
    outcomes = {finding.outcome for finding in findings}
    if not findings:
        return Verdict(claim, NOT_TESTABLE, f"--preset {claim.preset} has what it needs.", [])
    if FOR in outcomes:
        verdict = HOLDS if outcomes == {FOR} else PARTLY
    else:
        verdict = TOO_FEW if outcomes == {UNDECIDED} else FAILS
    words = {
        FOR: "Holds",
        AGAINST: "Contradicted",
        NO_LEAD: "No lead",
        UNDECIDED: "Too few realizations",
    }
    detail = " ".join(
        f"{word} at mu {_spans({f.mu for f in findings if f.outcome == outcome}, spec.mu)}."
        for outcome, word in words.items()
        if outcome in outcomes
    )
    return Verdict(claim, verdict, detail, findings)


def _spans(chosen: set[float], grid: Sequence[float]) -> str:
    runs = [list(run) for inside, run in groupby(grid, chosen.__contains__) if inside]
    return ", ".join(show(run[0]) + f"–{show(run[-1])}" * (len(run) > 1) for run in runs)


def as_table(verdicts: Sequence[Verdict]) -> Table:
    """Each claim, with the effect and the interval of the contrast that does worst for it."""
    columns = ("claim", "statement", "verdict", "detail", *Finding._fields[:5])
    rows = ((*v.claim[:2], v.verdict, v.detail, *(v.weakest or [None] * 5)) for v in verdicts)
    return table_of(columns, rows)
