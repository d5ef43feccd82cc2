"""One algorithm against another: rank tests, effect sizes, and a correction for many cases."""

import dataclasses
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
_COLUMNS = ["problem", "dimension", "population", "mean", "other_mean", "ratio", "a12", "p"]


def holm(p: Vector) -> Vector:
    """p-values adjusted by Holm's step-down method."""
    order, adjusted = np.argsort(p, kind="stable"), np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def rank_test(a: Vector, b: Vector) -> tuple[float, float]:
    """Vargha and Delaney's A12, the chance that a's trial is the lower, and Mann-Whitney's p."""
    if min(a.min(), b.min()) == max(a.max(), b.max()):
        return 0.5, 1.0
    test = scipy.stats.mannwhitneyu(b, a, method="asymptotic")
    return float(test.statistic) / (len(a) * len(b)), float(test.pvalue)


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """One algorithm against another, with a row for each case. `p` is adjusted by Holm's method
    over the cases that were compared together."""

    frame: pd.DataFrame

    def only(self, *problems: str) -> "Comparison":
        return Comparison(self.frame[self.frame.problem.isin(problems)])

    @property
    def better(self) -> "pd.Series[bool]":
        return (self.frame.p < LEVEL) & (self.frame.a12 > 0.5)

    @property
    def worse(self) -> "pd.Series[bool]":
        return (self.frame.p < LEVEL) & (self.frame.a12 < 0.5)

    @property
    def tie(self) -> "pd.Series[bool]":
        return self.frame.p >= LEVEL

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
    found, mine, theirs = {}, runs.where(algorithm=algorithm), runs.where(algorithm=other)
    for a in mine:
        rivals = theirs.where(problem=a.problem, dimension=a.dimension, sweep=[a.sweep, ""])
        for b in rivals.where(population=a.population) if len(rivals) > 1 else rivals:
            is_alone = len(mine.where(problem=a.problem, sweep=a.sweep)) == 1
            details = ["" if is_alone else f"N = {a.dimension}, P = {a.population}", a.sweep]
            detail = ", ".join(filter(None, details))
            found[f"{a.problem} ({detail})" if detail else a.problem] = a, b
    return found


def contest(a: CellResult, b: CellResult, measure: str) -> tuple[float, float, float, float]:
    """The two means, A12 and p. "overall" puts the trials that succeeded first, by their speed,
    and the rest after them, by their error."""
    errors = steps = np.r_[a.measured("error"), b.measured("error")]
    if a.has_errors:
        is_exact = a.cell.problem.accuracy < SOLVED  # as in Table XI
        errors = np.maximum(errors, sys.float_info.min if is_exact else SOLVED)
        steps = errors if is_exact else np.rint(errors / SOLVED)
    counts = np.r_[a.measured("evaluations"), b.measured("evaluations")]
    solved = np.r_[a.trials["reached_at"], b.trials["reached_at"]]
    failures = np.inf if measure == "evaluations" else a.cell.budget + scipy.stats.rankdata(steps)
    order = steps if measure in ("error", "value") else np.where(solved, counts, failures)
    is_count = measure == "evaluations" or (measure == "overall" and solved.all())
    mean, other_mean = (part.mean() for part in np.split(counts if is_count else errors, [a.count]))
    return mean, other_mean, *rank_test(*np.split(order, [a.count]))


def compare(runs: CellResults, algorithm: str, other: str, measure: str = "overall") -> Comparison:
    """Compare by "error" (to the nearest 1e-8), by "evaluations" (where either ever succeeded),
    or "overall"."""
    rows = {}
    for label, (a, b) in pairs(runs, algorithm, other).items():
        if measure != "evaluations" or a.successes + b.successes:
            with np.errstate(all="ignore"):
                mean, other_mean, a12, p = contest(a, b, measure)
                rows[label] = (*a.case[:3], mean, other_mean, mean / other_mean, a12, p)
    frame = pd.DataFrame(list(rows.values()), list(rows), _COLUMNS)
    return Comparison(frame.assign(p=holm(frame.p.to_numpy(float))))


def effect_sizes(comparisons: dict[str, Comparison]) -> pd.DataFrame:
    """A column of A12 for each comparison, starred where it is significant, with a tally below."""
    columns = {}
    for name, c in comparisons.items():
        entries = {k: f"{row.a12:.2f}" + "*" * (row.p < LEVEL) for k, row in c.frame.iterrows()}
        columns[name] = entries | {"better : worse": f"{c.better.sum()} : {c.worse.sum()}"}
    return pd.DataFrame(columns).reset_index(names="problem")


def beats_quoted(numeral: str, runs: CellResults) -> dict[str, bool]:
    """For each run, whether its mean is better than the one that the table quotes from a rival."""
    wins = {}
    for cell in published(numeral):
        for result in runs.where(problem=cell.problem) if cell.is_quoted and cell.mean else []:
            ours, theirs = result.sample(cell.measure).mean, float(cell.mean)
            wins[cell.problem] = ours > theirs if result.is_maximised else ours < theirs
    return wins
