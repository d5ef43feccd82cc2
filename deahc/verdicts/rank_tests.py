"""Tests on ranks, whose p is that of the permutation test, and a correction for many of them."""

import functools
import math
from typing import Any

import numpy as np
import scipy

from deahc.compiled.arrays import Matrix, Vector

SHUFFLES = 50_000  # Friedman's p is exact up to so many orders, and else from so many at random
# Beyond these the exact test overflows or is slow, and there the normal one is as good.
_MOST_SCORES = 1000
_MOST_STEPS = 10**9


def holm(p: Vector) -> Vector:
    """p-values adjusted by Holm's step-down method."""
    p = np.asarray(p)
    order = np.argsort(p, kind="stable")
    scaled = p[order] * np.arange(len(p), 0, -1)
    rising = np.maximum.accumulate(scaled).clip(max=1)
    return rising[np.argsort(order)]


def smallest_p(count: int) -> float:
    """The chance that all of one algorithm's trials end on one side of as many of another's."""
    return 2 / math.comb(2 * count, count)


@functools.lru_cache(maxsize=256)
def _chances_of_sums(scores: tuple[int, ...], zeros: int, count: int) -> tuple[Any, Any]:
    """Each sum and its chance, when `count` are drawn from these rising scores and the zeros."""
    heights = np.subtract(scores, scores[0])
    drawn = np.arange(min(count, len(scores)) + 1)
    ways = np.zeros((len(drawn), heights[-count:].sum() + 1))  # by how many, and their sum
    ways[0, 0] = 1
    for place, height in enumerate(heights):
        most = min(place + 1, count)
        reach = heights[place + 1 - most : place].sum() + 1
        ways[1 : most + 1, height : height + reach] += ways[:most, :reach]
    shares = scipy.stats.hypergeom.pmf(drawn, len(scores) + zeros, len(scores), count)
    chances = ways * (shares / ways.sum(axis=1))[:, None]
    sums = np.add.outer(drawn * scores[0], np.arange(ways.shape[1])).ravel()
    return np.arange(sums.min(), sums.max() + 1), np.bincount(sums - sums.min(), chances.ravel())


def rank_test(a: Vector, b: Vector) -> tuple[float, float]:
    """Vargha and Delaney's A12, the chance that a's trial is the lower, and Mann-Whitney's p."""
    ranks = scipy.stats.rankdata(np.r_[a, b])
    if not np.ptp(ranks):
        return 0.5, 1.0
    a12 = (ranks[len(a) :].mean() - (len(b) + 1) / 2) / len(a)
    scores = (2 * ranks).astype(int)
    scores -= np.bincount(scores).argmax()  # so the largest tie takes no work, whatever its size
    scores //= np.gcd.reduce(scores)
    others = np.sort(scores[scores != 0])
    steps = len(others) * min(len(a), len(others)) * float((others - others[0])[-len(a) :].sum())
    if len(others) > _MOST_SCORES or steps > _MOST_STEPS:
        return a12, scipy.stats.mannwhitneyu(a, b, method="asymptotic").pvalue
    sums, chances = _chances_of_sums(tuple(others), len(scores) - len(others), len(a))
    observed = scores[: len(a)].sum()
    return a12, min(2 * chances[sums <= observed].sum(), 2 * chances[sums >= observed].sum(), 1.0)


def friedman_p(ranks: Matrix) -> float:
    """Of a row of ranks for each function. For two algorithms it is the sign test's."""
    if len(ranks) < 2:
        return math.nan
    if ranks.shape[1] == 2:
        first, second = np.count_nonzero(ranks == 1, axis=0)
        return float(scipy.stats.binomtest(first, first + second).pvalue) if first + second else 1.0

    def spread(*columns: Matrix, axis: int) -> Any:
        return sum(column.sum(axis) ** 2 for column in columns)

    test = scipy.stats.permutation_test(
        list(ranks.T),
        spread,
        permutation_type="samples",
        n_resamples=SHUFFLES,
        alternative="greater",
        rng=0,
    )
    return float(test.pvalue)
