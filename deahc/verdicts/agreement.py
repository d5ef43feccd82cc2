"""The agreement rule. It was fixed before any result, and is not to be loosened.

docs/method.md states it in words.
"""

import dataclasses
import math
from decimal import Decimal
from fractions import Fraction

import scipy

from deahc.verdicts.published import Printed

VERDICTS = ("agrees", "close", "inconclusive", "differs")
QUOTED, NO_VERDICT = "quoted", "no verdict"
SOLVED = 1e-8  # errors below this are all alike
_LEVEL = 0.01


@dataclasses.dataclass(frozen=True)
class Sample:
    mean: float
    sd: float
    trials: int
    successes: int


@dataclasses.dataclass(frozen=True)
class Judgement:
    verdict: str
    p: float = math.nan
    ratio: float = math.nan


def nearest_in_rounding(printed: str, ours: float) -> float:
    """The number nearest to ours that would have been printed so. 0.00E+00 is exactly 0."""
    number = Decimal(printed)
    half = Fraction(10) ** int(number.as_tuple().exponent) / 2 if number else 0
    low, high = (float(Fraction(number) + sign * half) for sign in (-1, 1))
    return min(max(ours, low), high)


def _welch(mean: float, sd: float, trials: int, ours: Sample) -> float:
    unit = max(sd, ours.sd)  # squares of tiny deviations would underflow
    if not unit:
        return float(mean == ours.mean)
    theirs = (mean / unit, sd / unit, trials)
    our = (ours.mean / unit, ours.sd / unit, ours.trials)
    return float(scipy.stats.ttest_ind_from_stats(*theirs, *our, equal_var=False).pvalue)


def _by_means(paper: Printed, ours: Sample) -> Judgement:
    mean = nearest_in_rounding(paper.mean, ours.mean)
    if mean == ours.mean:
        return Judgement("agrees", 1.0, 1.0)
    if paper.measure == "error" and max(mean, ours.mean) < SOLVED:
        return Judgement("agrees")
    p = _welch(mean, float(paper.sd) if paper.sd else ours.sd, paper.trials, ours)
    smaller, larger = sorted((mean, ours.mean))
    ratio = larger / smaller if smaller > 0 else math.inf
    if p >= _LEVEL:
        return Judgement("agrees" if ratio <= 10 else "inconclusive", p, ratio)
    is_close = ratio <= (1.1 if paper.measure == "evaluations" else 2)
    return Judgement("close" if is_close else "differs", p, ratio)


def _counts_differ(paper: Printed, ours: Sample) -> bool:
    if paper.successes is None:
        return False
    theirs = [paper.successes, paper.trials - paper.successes]
    table = [theirs, [ours.successes, ours.trials - ours.successes]]
    return bool(scipy.stats.fisher_exact(table).pvalue < _LEVEL)


def judge(paper: Printed, ours: Sample) -> Judgement:
    if paper.printed == "-":
        return Judgement("agrees" if 10 * ours.successes <= ours.trials else "differs")
    if not paper.mean:  # one quoted cell has a share of successes and nothing else
        return Judgement("differs" if _counts_differ(paper, ours) else "agrees")
    judgement = _by_means(paper, ours)
    if judgement.verdict == "agrees" and _counts_differ(paper, ours):
        return dataclasses.replace(judgement, verdict="close")
    return judgement
