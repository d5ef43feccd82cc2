"""The effects that claims are about, as ratios with resamples. docs/method.md defines them.

They can be taken from our trials or from the paper's printed cells. A vector of *draws* holds an
estimate, and then its value in each resample.
"""

import dataclasses
import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy

from deahc.compiled.arrays import Vector
from deahc.compiled.stream import fill_uniform, new_stream
from deahc.problems import catalogue
from deahc.report.agreement import SOLVED
from deahc.report.comparisons import pairs
from deahc.report.published import Printed, published
from deahc.report.results import CellResult, CellResults

RESAMPLES = 2000
_WORDS = {
    "result": "error, or evaluations where both succeed,",
    "error": "error",
    "evaluations": "evaluations",
    "pace": "evaluations to the same error",
    "successes": "share of successes",
}


@dataclasses.dataclass(frozen=True)
class Reported:
    """What the paper prints of one algorithm on one function, in the place of a `CellResult`."""

    problem: str
    algorithm: str
    dimension: int
    population: int | None
    cells: tuple[Printed, ...]
    sweep: str = ""

    @property
    def count(self) -> int:
        return self.cells[0].trials

    @property
    def successes(self) -> int:
        return max(cell.successes or 0 for cell in self.cells)

    def mean_and_sd(self, measure: str) -> tuple[float, float] | None:
        for cell in self.cells:
            mean, sd = float(cell.mean or "nan"), float(cell.sd or 0)
            if cell.measure == measure and cell.mean:
                return mean, sd
            if measure == "evaluations" and cell.printed == "-":
                return 10_000.0 * self.dimension, 0.0
            if measure == "error" and cell.measure == "value":
                problem = catalogue.problem(self.problem)
                return (-mean if problem.maximised else mean) - problem.optimal_value, sd
        return (0.0, 0.0) if measure == "error" and self.successes == self.count else None


def reported(numerals: Iterable[str]) -> CellResults:
    found: dict[Any, list[Printed]] = {}
    for cell in (cell for numeral in numerals for cell in published(numeral)):
        key = (cell.problem, cell.algorithm, cell.dimension, cell.population)
        found.setdefault(key, []).append(cell)
    return CellResults(Reported(*key, tuple(cells)) for key, cells in found.items())  # type: ignore[misc, call-arg]


Source = CellResult | Reported


def _uniform(source: Source, width: int = 1) -> Any:
    """A row for each resample. They are the same on every machine, and differ between cells."""
    name = f"{source.problem} {source.algorithm} {source.dimension} {source.population}"
    numbers = np.empty((RESAMPLES, width))
    fill_uniform(new_stream([zlib.crc32((name + source.sweep).encode())]), numbers.ravel())
    return numbers


def _resampled_mean(result: CellResult, numbers: Vector) -> Vector:
    picks = (_uniform(result, len(numbers)) * len(numbers)).astype(int)
    return np.r_[numbers.mean(), numbers[picks].mean(axis=1)]


def draws(source: Source, measure: str) -> Vector | None:
    """Of the mean "error" or "evaluations", or the share of "successes"; None if not printed."""
    if measure == "successes":  # Jeffreys's, because 50 of 50 would resample to a certainty
        won, lost = source.successes + 0.5, source.count - source.successes + 0.5
        shares = scipy.special.betaincinv(won, lost, _uniform(source).ravel())
        return np.r_[won / (won + lost), shares]
    if isinstance(source, CellResult):
        reached_at, errors = source.trials["reached_at"], np.minimum(source.trials["error"], 1e250)
        if measure == "evaluations":
            return _resampled_mean(source, np.where(reached_at, reached_at, source.cell.budget))
        return _resampled_mean(source, np.maximum(np.rint(errors / SOLVED), 1) * SOLVED)
    if (printed := source.mean_and_sd(measure)) is None:
        return None
    mean, sd = max(printed[0], SOLVED), printed[1] * (printed[1] > SOLVED)
    spread = math.sqrt(math.log1p((sd / mean) ** 2 / source.count))  # of a log-normal mean
    return mean * np.exp(spread * np.r_[0, scipy.special.ndtri(_uniform(source).ravel())])


def _pace(result: CellResult, level: float) -> Vector:
    """The evaluations that it takes to reach this error, read off the curves' logarithms."""
    curves = np.log(np.clip(result.trials["curve"].astype(float), SOLVED, 1e250))
    marks, goal, times = result.cell.marks, math.log(level), []
    for curve in curves:
        k = int(np.count_nonzero(curve > goal))
        if k in (0, len(marks)):
            times.append(marks[-1 if k else 0])
        else:
            times.append(np.interp(goal, curve[[k, k - 1]], marks[[k, k - 1]]))
    return _resampled_mean(result, np.array(times, dtype=float))


def ratio(a: Source, b: Source, measure: str) -> Vector | None:
    """Draws of a's measure over b's, or None if the case says nothing about it."""
    if measure == "pace":
        if not (isinstance(a, CellResult) and isinstance(b, CellResult)):
            return None
        ends = [float(np.median(result.trials["curve"][:, -1])) for result in (a, b)]
        level = min(max(*ends, a.cell.problem.accuracy, SOLVED), 1e250)
        return _pace(a, level) / _pace(b, level)
    both_succeed = all(2 * source.successes >= source.count for source in (a, b))
    if measure == "result":
        found = ratio(a, b, "evaluations") if both_succeed else None
        if found is not None:
            return found
    elif both_succeed if measure == "error" else not a.successes + b.successes:
        return None
    top, bottom = (draws(source, measure.replace("result", "error")) for source in (a, b))
    if top is None or bottom is None or np.allclose(top, bottom, rtol=1e-9, atol=0):
        return None
    return top / bottom


@dataclasses.dataclass(frozen=True)
class Effects:
    """Draws of a ratio for each case, and the range in which a claim puts that ratio."""

    cases: Mapping[str, Vector]
    what: str
    claimed: tuple[float, float] = (0, 1)

    @property
    def median(self) -> Vector:
        return np.exp(np.median(np.log(list(self.cases.values())), axis=0))

    def __str__(self) -> str:
        return with_interval(self.median) if self.cases else ""


Test = Callable[[CellResults], Effects]


def with_interval(found: Vector) -> str:
    ends = np.quantile(found[1:], [0.005, 0.995])
    numbers = (float(f"{x:.{3 if 1 <= x < 10 else 2}g}") for x in (found[0], *ends))
    return "{:g} ({:g} to {:g})".format(*numbers)


def ratios(
    algorithm: str,
    others: str | Iterable[str],
    measure: str = "result",
    claimed: tuple[float, float] = (0, 1),
) -> Test:
    """The test of one algorithm against others, by default that it is the better."""
    rivals = [others] if isinstance(others, str) else list(others)

    def test(runs: CellResults) -> Effects:
        cases = {
            label + f" against {rival}" * (len(rivals) > 1): found
            for rival in rivals
            for label, (a, b) in pairs(runs, algorithm, rival).items()
            if (found := ratio(a, b, measure)) is not None
        }
        theirs = f"{rivals[0]}'s" if len(rivals) == 1 else "the other's"
        return Effects(cases, f"{algorithm}'s {_WORDS[measure]} over {theirs}", claimed)

    return test


def medians(groups: Mapping[str, Effects], what: str) -> Effects:
    """Each group's median as one case."""
    return Effects({name: each.median for name, each in groups.items() if each.cases}, what)


def growth(test: Test, steps: Iterable[tuple[int, int]]) -> Test:
    """The test that a lead is larger at the second dimension of each step than at the first."""
    pairs_of_sizes = list(steps)

    def compared(runs: CellResults) -> Effects:
        at = {n: test(runs.where(dimension=n)).cases for step in pairs_of_sizes for n in step}
        cases = {
            f"{name}, N = {low} to {high}": at[high][name] / at[low][name]
            for low, high in pairs_of_sizes
            for name in at[low]
            if name in at[high]
        }
        what = test(CellResults()).what
        return Effects(cases, f"{what}, at the higher dimension over the lower,")

    return compared
