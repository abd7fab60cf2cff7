"""Intervals for sums and differences of means over realizations."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

# The chance that any interval of a whole report misses, shared out equally (Bonferroni).
ALPHA = 0.05
# Estimates of the samples needed aim at this chance of a decision, and give up past so many.
_POWER, MOST_SAMPLES = 0.8, 10_000
# One measure in one cell, by replicate.
ByReplicate = Mapping[int, float]


class Mean(NamedTuple):
    mean: float
    standard_error: float
    degrees: float

    def interval(self, alpha: float) -> tuple[float, float]:
        """Two-sided, by Student's t. Unbounded if there is no spread to go by."""
        if not self.degrees:
            return -math.inf, math.inf
        half = float(stdtrit(self.degrees, 1 - alpha / 2)) * self.standard_error
        return self.mean - half, self.mean + half

    def samples_to_clear(self, distance: float, samples: int, alpha: float) -> float:
        """About how many would make the interval clear a line this far from the mean, if the mean
        and the spread of the present `samples` are the true ones."""
        counts = np.unique(np.geomspace(max(samples, 2), MOST_SAMPLES, 100).round())
        reach = stdtrit(counts - 1, 1 - alpha / 2) + ndtri(_POWER)
        enough = counts[reach * self.standard_error * np.sqrt(samples / counts) < distance]
        return float(enough[0]) if enough.size else math.inf


def from_interval(mean: float, high: float, samples: int) -> Mean:
    """`high` is the upper end of the 95 % interval."""
    return Mean(mean, (high - mean) / float(stdtrit(samples - 1, 1 - ALPHA / 2)), samples - 1)


def in_pairs(terms: Sequence[tuple[float, ByReplicate]]) -> list[float]:
    """A weighted sum within each replicate that all the terms have."""
    shared = sorted(set.intersection(*(set(series) for _, series in terms)))
    return [sum(weight * series[replicate] for weight, series in terms) for replicate in shared]


def sum_of_means(samples: Sequence[Sequence[float]]) -> Mean | None:
    """For independent samples, with Welch and Satterthwaite's degrees of freedom."""
    if not all(samples):
        return None
    mean = sum(map(fmean, samples))
    if min(map(len, samples)) < 2:
        return Mean(mean, math.nan, 0)
    variances = [float(np.var(sample, ddof=1)) / len(sample) for sample in samples]
    spread = sum(v**2 / (len(sample) - 1) for v, sample in zip(variances, samples, strict=True))
    return Mean(mean, math.sqrt(sum(variances)), sum(variances) ** 2 / spread if spread else 1)
