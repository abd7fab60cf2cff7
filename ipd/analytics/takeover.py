"""From the gaps in fitness at each count of invaders to who takes over, and who abounds.

All is in logarithms: a probability may be far too small for a double, and still decide an
abundance.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipd.model.draws import uniforms
from ipd.model.setup import Reals

RESAMPLES = 1_000
_NORMAL_95 = 1.959963984540054
_NUMBERS_AT_ONCE = 1_000_000


class Estimate(NamedTuple):
    """Logarithms, with the ends of their 95 % intervals. Those are NaN with one replicate."""

    value: Reals
    low: Reals
    high: Reals


def _log_sum(terms: Reals) -> Reals:
    """Over the last axis."""
    top = terms.max(axis=-1)
    return np.asarray(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)))


def log_fixation(gaps: Reals, selection: float) -> Reals:
    """That one invader takes over. The last axis has Δ(1) to Δ(N − 1)."""
    sums = np.cumsum(np.insert(gaps, 0, 0, axis=-1), axis=-1)
    return -_log_sum(-selection * sums)


def log_moves(gaps: Reals, selection: float) -> Reals:
    """[..., resident, invader], from [..., pair, k]. The pairs are in the order of `combinations`,
    and a pair's gaps are those of k agents of its first kind."""
    kinds = (1 + math.isqrt(1 + 8 * gaps.shape[-2])) // 2
    first, second = np.triu_indices(kinds, 1)
    moves = np.zeros((*gaps.shape[:-2], kinds, kinds))
    moves[..., second, first] = log_fixation(gaps, selection)
    moves[..., first, second] = log_fixation(-gaps[..., ::-1], selection)
    return moves


def log_abundances(moves: Reals) -> Reals:
    """The chain's stationary distribution, by the elimination of Grassmann, Taksar and Heyman.
    It never subtracts, so rates of any size keep their precision."""
    rates, kinds = moves.copy(), moves.shape[-1]
    for last in range(kinds - 1, 0, -1):
        rates[..., :last, last] -= _log_sum(rates[..., last, :last])[..., None]
        through = rates[..., :last, last, None] + rates[..., None, last, :last]
        rates[..., :last, :last] = np.logaddexp(rates[..., :last, :last], through)
    shares = np.zeros(moves.shape[:-1])
    for kind in range(1, kinds):
        shares[..., kind] = _log_sum(shares[..., :kind] + rates[..., :kind, kind])
    # The largest is made 0 first, since beside a huge logarithm that of the sum would be lost.
    shares -= shares.max(axis=-1, keepdims=True)
    return np.asarray(shares - _log_sum(shares)[..., None])


def _resampled(gaps: Reals, student_t: float) -> Iterator[Reals]:
    """Means of whole replicates, which keeps whatever their cells have in common.

    Such means scatter too little when replicates are few. So they are spread out to where a mean
    has Student's interval.
    """
    count, mean = len(gaps), gaps.mean(axis=0)
    spread = (gaps - mean).reshape(count, -1) * (student_t / _NORMAL_95 / (count**2 - count) ** 0.5)
    step = max(1, _NUMBERS_AT_ONCE // max(spread.shape))
    for start in range(0, RESAMPLES, step):
        size = min(step, RESAMPLES - start)
        picks = (uniforms(b"resample", str(start), size * count) * count).astype(np.intp)
        times = np.bincount(picks + np.arange(size).repeat(count) * count, minlength=size * count)
        yield mean + (times.reshape(size, count) @ spread).reshape(size, *mean.shape)


def estimates(gaps: Reals, selection: float, student_t: float | None) -> tuple[Estimate, Estimate]:
    """The probabilities by [resident, invader], and the abundances, from [replicate, pair, k]."""
    moves = log_moves(gaps.mean(axis=0), selection)
    shares = log_abundances(moves)
    if student_t is None:
        return _with_interval(moves, moves[None] * np.nan), _with_interval(
            shares, shares[None] * np.nan
        )
    drawn = np.concatenate([log_moves(some, selection) for some in _resampled(gaps, student_t)])
    return _with_interval(moves, drawn), _with_interval(shares, log_abundances(drawn))


def _with_interval(value: Reals, drawn: Reals) -> Estimate:
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    return Estimate(value, np.minimum(low, value), np.maximum(high, value))


def outcomes(experiment_id: int) -> str:
    """What the fitness of each kind in each realization is made of."""
    played = ("temptations", "rewards", "punishments", "suckers")
    shares = {name: name for name in played} | {"refused": f"(meetings - {' - '.join(played)})"}
    means = "".join(
        f"    avg(({count} / greatest(meetings, 1))::DECIMAL(18, 16)) AS {name},\n"
        for name, count in shares.items()
    )
    return f"""-- Each kind's share of meetings that paid T, R, P, S and W, and its memory size.
SELECT cell_id, replicate, v.text = s.invader AS invades,
{means}    avg(memory_size) AS memory_size
FROM agent_counts
JOIN agents USING (realization_id, agent)
JOIN (FROM agent_values WHERE name = 'label') v USING (realization_id, agent)
JOIN realization_settings s USING (realization_id)
WHERE experiment_id = {experiment_id}
GROUP BY ALL"""
