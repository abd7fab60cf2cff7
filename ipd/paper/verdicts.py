"""Decides each claim from the realizations' payoff ratios."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ipd.paper.claims import CLAIMS, HOM, MARGIN, Claim, Contrast
from ipd.paper.samples import Data, Evidence
from ipd.paper.testable import spans, testable, what_is_missing
from ipd.summaries.intervals import ALPHA, Mean, in_pairs, sum_of_means

# A lead that cannot be told from zero, and is surely below this, counts as no lead.
NEGLIGIBLE = 0.01
# From worst to best for the claim.
OUTCOMES = AGAINST, NO_LEAD, UNDECIDED, FOR = ("against", "no lead", "undecided", "for")
HOLDS, PARTLY, FAILS = "holds", "holds for these mu only", "fails"
TOO_FEW, NOT_TESTABLE = "too few realizations", "not testable with this experiment"


class Finding(NamedTuple):
    mu: float
    contrast: str
    effect: float | None
    ci_low: float | None
    ci_high: float | None
    outcome: str
    # How far the effect is from the line that it has to clear.
    slack: float

    @property
    def estimate(self) -> str:
        if self.effect is None:
            return "no data yet"
        if self.ci_low is None:
            return f"{self.effect:+.3f} (no interval)"
        return f"{self.effect:+.3f} [{self.ci_low:+.3f}, {self.ci_high:+.3f}]"

    def __str__(self) -> str:
        return f"at mu {self.mu:g}: {self.contrast} = {self.estimate}"


class Verdict(NamedTuple):
    claim: Claim
    verdict: str
    detail: str
    # At each mu, the contrast that does worst.
    findings: Sequence[Finding]

    @property
    def weakest(self) -> Finding | None:
        return min(self.findings, key=_strength, default=None)


def judge(evidence: Mapping[str, Evidence]) -> list[Verdict]:
    """Each claim on the evidence that stands under the name of its preset."""
    tests = [testable(claim, evidence[claim.preset]) for claim in CLAIMS]
    alpha = ALPHA / max(1, sum(len(contrasts) for by_mu in tests for contrasts in by_mu.values()))
    return [
        _verdict(claim, by_mu, evidence[claim.preset], alpha)
        for claim, by_mu in zip(CLAIMS, tests, strict=True)
    ]


def _effect(contrast: Contrast, data: Data) -> Mean | None:
    """Terms from the same realizations are combined within each one. The rest are independent."""
    by_run = defaultdict(list)
    for weight, point in contrast.terms:
        run = (point.environment, point.mu, point.strategy if point.environment == HOM else None)
        by_run[run].append((weight, data.get(point, {})))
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


def _verdict(
    claim: Claim, by_mu: Mapping[float, Sequence[Contrast]], evidence: Evidence, alpha: float
) -> Verdict:
    if not by_mu:
        return Verdict(claim, NOT_TESTABLE, what_is_missing(claim, evidence), [])
    findings = [
        min((_finding(mu, contrast, evidence.data, alpha) for contrast in contrasts), key=_strength)
        for mu, contrasts in by_mu.items()
    ]
    outcomes, grid = {finding.outcome for finding in findings}, evidence.spec.mu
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
        f"{word} at mu {spans({f.mu for f in findings if f.outcome == outcome}, grid)}."
        for outcome, word in words.items()
        if outcome in outcomes
    )
    return Verdict(claim, verdict, detail, findings)
