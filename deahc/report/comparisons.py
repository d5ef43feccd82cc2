"""One algorithm against another: rank tests, effect sizes, and a correction for many cases.

This is the only test of significance between algorithms: it decides the tables' bold entries too.
"""

import collections
import dataclasses
import functools
import itertools
import math
import sys

import numpy as np
import pandas as pd
import scipy

from deahc.compiled.arrays import Vector
from deahc.report.agreement import SOLVED
from deahc.report.published import published
from deahc.report.results import CellResult, CellResults

LEVEL = 0.05
TEST = "a two-sided Mann-Whitney test at 5%, with Holm's correction over the rows"
_ROUNDING = 64 * sys.float_info.epsilon  # what a sum of some hundred terms may lose
# Beyond these the exact test overflows or is slow, and there the normal one is as good.
_MOST_TRIALS = 1000
_MOST_STEPS = 10**9
_COLUMNS = ["result", "problem", "dimension", "population"]
_COLUMNS += ["mean", "other_mean", "ratio", "a12", "p_unadjusted"]


def holm(p: Vector) -> Vector:
    """p-values adjusted by Holm's step-down method."""
    order = np.argsort(p, kind="stable")
    scaled = p[order] * np.arange(len(p), 0, -1)
    rising = np.maximum.accumulate(scaled).clip(max=1)
    return rising[np.argsort(order)]


def smallest_p(count: int, other_count: int) -> float:
    """The chance that all of one algorithm's trials end on one side of all the other's."""
    return float(2 / scipy.special.comb(count + other_count, count))


@functools.lru_cache(maxsize=256)
def _chances_of_sums(scores: tuple[int, ...], count: int) -> Vector:
    """The chance of each sum, when `count` of these rising scores are drawn at random."""
    ways = np.zeros((count + 1, sum(scores[-count:]) + 1))  # by how many are drawn, and their sum
    ways[0, 0] = 1
    for place, score in enumerate(scores):
        fewest = max(count - (len(scores) - place), 0)  # or too few would be left to draw
        most = min(place + 1, count)
        reach = sum(scores[place + 1 - most : place]) + 1
        ways[fewest + 1 : most + 1, score : score + reach] += ways[fewest:most, :reach]
    return ways[count] / ways[count].sum()


def rank_test(a: Vector, b: Vector) -> tuple[float, float]:
    """Vargha and Delaney's A12, the chance that a's trial is the lower, and Mann-Whitney's p,
    which is that of the permutation test, with ties or without."""
    ranks = scipy.stats.rankdata(np.r_[a, b])
    if not np.ptp(ranks):
        return 0.5, 1.0
    a12 = (ranks[len(a) :].mean() - (len(b) + 1) / 2) / len(a)
    scores = (2 * (ranks - ranks.min())).astype(int)
    scores //= np.gcd.reduce(scores)
    rising = tuple(sorted(scores.tolist()))
    if len(ranks) > _MOST_TRIALS or len(ranks) * len(a) * sum(rising[-len(a) :]) > _MOST_STEPS:
        return a12, scipy.stats.mannwhitneyu(a, b, method="asymptotic").pvalue
    chances = _chances_of_sums(rising, len(a))
    observed = scores[: len(a)].sum()
    return a12, min(2 * chances[: observed + 1].sum(), 2 * chances[observed:].sum(), 1.0)


def levelled(errors: Vector, result: CellResult) -> Vector:
    """Errors on this result's problem, with those that differ only by rounding made equal. A value
    near 0 may be what is left of larger terms, whose size is judged by the values on the way."""
    cancelled = min(_ROUNDING * abs(result.trials["curve"]).max(initial=0), SOLVED)
    rising = np.unique(errors)
    margins = _ROUNDING * abs(rising + result.cell.problem.optimal_value)
    if not result.has_errors:
        margins += cancelled
    levels = rising[np.r_[True, np.diff(rising) > margins[:-1]]]
    return levels[np.searchsorted(levels, errors, "right") - 1]


def decided(tests: pd.DataFrame) -> pd.DataFrame:
    """Rank tests that were made together, with `p` adjusted over them all, and each `outcome`."""
    p = holm(tests.p_unadjusted.to_numpy(float))
    side = np.where(tests.a12 > 0.5, "better", "worse")
    return tests.assign(p=p, outcome=np.where(p < LEVEL, side, "tie"))


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """One algorithm against another, with a row for each case."""

    frame: pd.DataFrame

    def only(self, *problems: str) -> "Comparison":
        return Comparison(self.frame[self.frame.problem.isin(problems)])

    @property
    def better(self) -> "pd.Series[bool]":
        return self.frame.outcome == "better"

    @property
    def worse(self) -> "pd.Series[bool]":
        return self.frame.outcome == "worse"

    @property
    def tie(self) -> "pd.Series[bool]":
        return self.frame.outcome == "tie"

    @property
    def lower_mean(self) -> "pd.Series[bool]":
        return self.frame["mean"] < self.frame.other_mean

    @property
    def ratio(self) -> float:
        """The median, over the cases, of the first algorithm's mean over the other's."""
        return float(self.frame.ratio.median()) if len(self.frame) else math.nan

    def __repr__(self) -> str:
        counts = f"better in {self.better.sum()}, worse in {self.worse.sum()}"
        return f"{counts}, no difference in {self.tie.sum()}; median ratio {self.ratio:.2g}"


def pairs(
    runs: CellResults, algorithm: str, other: str
) -> dict[str, tuple[CellResult, CellResult]]:
    """The two algorithms' results on each case, under a name that tells the cases apart."""
    found = {}
    mine = runs.where(algorithm=algorithm)
    theirs = runs.where(algorithm=other)
    for a in mine:
        rivals = theirs.where(problem=a.problem, dimension=a.dimension, sweep=[a.sweep, ""])
        if len(rivals) > 1:
            rivals = rivals.where(population=a.population)
        details = [a.sweep] if a.sweep else []
        if len(mine.where(problem=a.problem, sweep=a.sweep)) > 1:
            details.insert(0, f"N = {a.dimension}, P = {a.population}")
        name = f"{a.problem} ({', '.join(details)})" if details else a.problem
        for b in rivals:
            found[name] = a, b
    return found


def contest(a: CellResult, b: CellResult, measure: str) -> tuple[float, float, float, float]:
    """The two means, A12 and p. "overall" puts the trials that succeeded first, by their speed,
    and the rest after them, by their error."""
    errors = steps = levelled(np.r_[a.measured("error"), b.measured("error")], a)
    if a.has_errors:
        is_exact = a.is_built_in and a.cell.problem.accuracy < SOLVED  # as in Table XI
        errors = np.maximum(errors, sys.float_info.min if is_exact else SOLVED)
        steps = errors if is_exact else np.rint(errors / SOLVED)
    counts = np.r_[a.measured("evaluations"), b.measured("evaluations")]
    solved = np.r_[a.trials["reached_at"], b.trials["reached_at"]]
    if measure == "evaluations":
        order = np.where(solved, counts, np.inf)
    elif measure == "overall":
        order = np.where(solved, counts, a.cell.budget + scipy.stats.rankdata(steps))
    else:
        order = steps
    is_count = measure == "evaluations" or (measure == "overall" and solved.all())
    ours, theirs = np.split(counts if is_count else errors, [a.count])
    return ours.mean(), theirs.mean(), *rank_test(*np.split(order, [a.count]))


def compare(runs: CellResults, algorithm: str, other: str, measure: str = "overall") -> Comparison:
    """Compare by "error" (to the nearest 1e-8), by "evaluations" (where either ever succeeded),
    or "overall"."""
    rows = {}
    for label, (a, b) in pairs(runs, algorithm, other).items():
        if measure != "evaluations" or a.successes + b.successes:
            with np.errstate(all="ignore"):
                mean, other_mean, a12, p = contest(a, b, measure)
                rows[label] = (a, *a.case[:3], mean, other_mean, mean / other_mean, a12, p)
    frame = pd.DataFrame(list(rows.values()), list(rows), _COLUMNS)
    return Comparison(decided(frame))


def winners(runs: CellResults, measure: str) -> set[CellResult]:
    """The results that `compare` puts ahead of every other algorithm's on their case."""
    wins: collections.Counter[CellResult] = collections.Counter()
    for algorithm, other in itertools.permutations(runs.algorithms, 2):
        found = compare(runs, algorithm, other, measure)
        wins.update(found.frame.result[found.better])
    return {result for result in wins if wins[result] == len(runs.algorithms) - 1}


def effect_sizes(comparisons: dict[str, Comparison]) -> pd.DataFrame:
    """A column for each comparison, of its outcomes with their A12, and a tally below."""
    columns = {}
    for name, found in comparisons.items():
        rows = found.frame.iterrows()
        columns[name] = {case: f"{row.outcome} (A12 {row.a12:.2f})" for case, row in rows}
        columns[name]["better : worse"] = f"{found.better.sum()} : {found.worse.sum()}"
    return pd.DataFrame(columns).reset_index(names="problem")


def beats_quoted(numeral: str, runs: CellResults) -> dict[str, bool]:
    """For each run, whether its mean is better than the one that the table quotes from a rival."""
    wins = {}
    for cell in published(numeral):
        if not cell.is_quoted or not cell.mean:
            continue
        for result in runs.where(problem=cell.problem):
            lead = float(cell.mean) - result.sample(cell.measure).mean
            wins[cell.problem] = lead < 0 if result.is_maximised else lead > 0
    return wins
