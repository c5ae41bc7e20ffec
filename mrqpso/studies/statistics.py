"""The statistics of a comparison. Lower values are better, and +inf is a valid, worst one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats


class Statistics(NamedTuple):
    """`std` divides by n − 1. It is NaN for one value, or if any is infinite."""

    runs: int
    best: float
    worst: float
    mean: float
    median: float
    std: float


class RankSum(NamedTuple):
    p: float
    first_is_lower: bool


class Friedman(NamedTuple):
    """The test needs three algorithms and two problems; with fewer there are only the ranks."""

    mean_ranks: list[float]
    statistic: float | None
    p: float | None


class Nemenyi(NamedTuple):
    critical_difference: float  # of mean ranks
    p: list[list[float]]  # for each pair of algorithms


def summarize(values: Sequence[float]) -> Statistics:
    sample = np.array(values, float)
    # Squares of 1e-200 or 1e200 are out of range. Scaling by a power of two changes no digit.
    _, exponent = np.frexp(np.abs(sample[np.isfinite(sample)]).max(initial=0))
    scaled = np.ldexp(sample, -exponent)
    if sample.min() == sample.max():  # where rounding would show a spread that is not there
        mean, std = sample[0], 0.0
    else:
        with np.errstate(invalid="ignore"):
            mean, std = np.ldexp([scaled.mean(), scaled.std(ddof=1)], exponent)
    if len(sample) == 1 or not np.isfinite(mean):
        std = math.nan
    middle = np.sort(sample)[[(len(sample) - 1) // 2, len(sample) // 2]]
    median = middle[0] if middle[0] == middle[1] else (middle / 2).sum()
    return Statistics(len(sample), *map(float, (sample.min(), sample.max(), mean, median, std)))


def rank_sum(first: Sequence[float], second: Sequence[float]) -> RankSum:
    """Wilcoxon's two-sided test.

    Exact if a sample has at most 8 values and nothing ties; otherwise normal, corrected for ties and
    for continuity.
    """
    ranks = stats.rankdata([*first, *second])
    if ranks.min() == ranks.max():
        return RankSum(1.0, False)
    test = stats.mannwhitneyu(ranks[: len(first)], ranks[len(first) :], alternative="two-sided")
    return RankSum(float(test.pvalue), bool(test.statistic < len(first) * len(second) / 2))


def least_rank_sum_p(first: int, second: int) -> float:
    """What samples of these sizes give when they do not overlap and nothing ties."""
    return rank_sum(range(first), range(first, first + second)).p


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, in the given order."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return list(np.minimum(adjusted, 1).tolist())


def nemenyi(mean_ranks: Sequence[float], problems: int, alpha: float) -> Nemenyi:
    """The post-hoc test of all pairs, as in Demšar (2006), section 3.2.2."""
    count = len(mean_ranks)
    spread, law = math.sqrt(count * (count + 1) / (12 * problems)), stats.studentized_range(count, np.inf)
    p = law.sf(np.abs(np.subtract.outer(mean_ranks, mean_ranks)) / spread)
    return Nemenyi(float(law.isf(alpha) * spread), p.tolist())


def friedman(rows: Sequence[Sequence[float]]) -> Friedman:
    """One row per problem and one column per algorithm. Equal values share their ranks."""
    ranks = stats.rankdata(rows, axis=1)
    mean_ranks = ranks.mean(axis=0).tolist()
    if ranks.shape[0] < 2 or ranks.shape[1] < 3:
        return Friedman(mean_ranks, None, None)
    if ranks.min() == ranks.max():
        return Friedman(mean_ranks, 0.0, 1.0)
    test = stats.friedmanchisquare(*ranks.T)
    return Friedman(mean_ranks, float(test.statistic), float(test.pvalue))
