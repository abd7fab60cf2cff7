"""Where an experiment can test a claim, and what it lacks where it cannot."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache

from ipd.errors import worded
from ipd.experiment.cells import each
from ipd.experiment.spec import Spec
from ipd.experiment.spec_text import text_of
from ipd.model.numbers import show
from ipd.model.strategies import in_order
from ipd.paper.claims import Claim, Contrast, Point
from ipd.paper.samples import Evidence, forgetting_at

# The paper's step in mu, with room for rounding.
_STEP = 0.05 + 1e-9
_MEASURED_ON = {
    "phi": "agents with rho above 0.5",
    "defector_phi": "agents with rho up to 0.5",
    "at_rho_0": "agents with rho = 0",
    "at_rho_1": "agents with rho = 1",
    "victims": "runs long enough for agents to forget",
}


@cache
def paper_spec(preset: str) -> Spec:
    return Spec(preset=preset)


def testable(claim: Claim, evidence: Evidence) -> dict[float, list[Contrast]]:
    """The claim's contrasts at each mu where the experiment has, or will have, all their terms."""
    spec = evidence.spec

    def can_have(point: Point) -> bool:
        planned = point.environment in spec.environment and point.strategy in spec.strategies
        return planned and point.mu in spec.mu and evidence.data.get(point) != {}

    if other_setting(claim, evidence):
        return {}
    by_mu = {mu: claim.contrasts(mu) for mu in _covered(claim, spec.mu, evidence.forgetting)}
    return {mu: found for mu, found in by_mu.items() if all(map(can_have, _points(found)))}


def what_is_missing(claim: Claim, evidence: Evidence) -> str:
    spec, paper = evidence.spec, paper_spec(claim.preset)
    preset = worded(f"--preset {claim.preset}", f'preset="{claim.preset}"')
    if spec.population:
        return f"It needs the paper's even mix of agents, not a population. {preset} has that."
    in_paper = _covered(claim, paper.mu, forgetting_at(paper.mu, max(each(paper.agents))))
    here = _covered(claim, spec.mu, evidence.forgetting)
    by_mu = [_points(claim.contrasts(mu)) for mu in here or in_paper]
    points = [point for some in by_mu for point in some]
    needs = [other_setting(claim, evidence)]
    if environments := sorted({point.environment for point in points} - set(spec.environment)):
        needs.append(f"{_listed(environments)} runs")
    if strategies := in_order({point.strategy for point in points} - set(spec.strategies)):
        needs.append(f"the strateg{'ies' if strategies[1:] else 'y'} {_listed(strategies)}")
    if not here:
        where = spans(in_paper, paper.mu)
        forgets = " at which agents forget" * any(map(claim.covers, spec.mu))
        needs.append(("a mu among " if in_paper[1:] else "mu = ") + where + forgets)
    elif lacking := min(({point.mu for point in some} - set(spec.mu) for some in by_mu), key=len):
        needs.append(f"mu = {_listed(list(map(show, sorted(lacking))))} to compare with")
    empty = dict.fromkeys(point.measure for point in points if evidence.data.get(point) == {})
    if evidence.undefined and empty.keys() - {"victims"}:
        needs.append("a positive mean payoff, without which phi is undefined")
    else:
        needs += [_MEASURED_ON[measure] for measure in empty]
    return f"It needs {'; '.join(filter(None, needs))}. {preset} has that."


def spans(chosen: Collection[float], grid: Sequence[float]) -> str:
    """A dash joins three or more neighbours of the grid, and none further apart than the paper's
    are. So it never stands for values between which nothing was run."""
    runs: list[list[float]] = [[]]
    for mu in grid:
        if runs[-1] and (mu not in chosen or mu - runs[-1][-1] > _STEP):
            runs.append([])
        if mu in chosen:
            runs[-1].append(mu)
    return ", ".join(
        f"{show(run[0])}–{show(run[-1])}" if run[2:] else ", ".join(map(show, run))
        for run in runs
        if run
    )


def _covered(claim: Claim, grid: Sequence[float], forgetting: Collection[float]) -> list[float]:
    return [
        mu for mu in grid if claim.covers(mu) and (mu in forgetting or not claim.needs_forgetting)
    ]


def _points(contrasts: Iterable[Contrast]) -> list[Point]:
    return [point for contrast in contrasts for _, point in contrast.terms]


def other_setting(claim: Claim, evidence: Evidence) -> str:
    """The setting that a side experiment is about, if this experiment has it otherwise."""
    if not claim.needs:
        return ""
    wanted = getattr(paper_spec(claim.preset), claim.needs)
    if evidence.setting(claim.needs) == wanted:
        return ""
    return f"{'N' if claim.needs == 'agents' else claim.needs} = {text_of(claim.needs, wanted)}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
