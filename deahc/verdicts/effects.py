"""The effects that claims are about, as ratios with resamples. docs/method.md defines them.

They can be taken from our trials or from the paper's printed cells. A vector of *draws* holds an
estimate, and then its value in each resample.
"""

import dataclasses
import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from deahc import checks
from deahc.compiled.arrays import Vector
from deahc.compiled.stream import new_stream, uniforms
from deahc.problems import catalogue
from deahc.verdicts.agreement import SOLVED
from deahc.verdicts.published import Printed, published
from deahc.verdicts.results import HEADING, CellResult, CellResults, grouped
from deahc.words import listed

RESAMPLES = 2000
TAILS = (0.005, 0.995)  # the ends of a 99% interval
SIMILAR = (0.8, 1.25)  # "no difference", wherever the paper says so: the usual equivalence margin
FINEST_PACE = 0.02  # a curve has 50 steps, so it cannot show a smaller share of the evaluations
_TINY = 1e-200  # stands in for an exact error of 0
_HUGE = 1e250  # stands in for an infinite error


class Wording(NamedTuple):
    """How to say that a ratio is below 1, above it, or near it. With no words for near it, the
    ratio's size means nothing to a reader, and only the count of cases is given."""

    subject: str = "The ratio"
    lower: str = "is below 1"
    higher: str = "is above 1"
    level: str = "The two are typically equal"


# measure: what it is, and what is said of the algorithm whose measure is the lower, or the higher
_MEASURES = {
    "result": ("error (or evaluations, where both succeed)", "does better", "does worse"),
    "error": ("error", "has a smaller error", "has a larger error"),
    "exact error": ("error (however small)", "has a smaller error", "has a larger error"),
    "evaluations": ("evaluations", "is faster", "is slower"),
    "speed": ("evaluations in successful trials", "is faster", "is slower"),
    "pace": ("evaluations to the same error", "reaches the same error sooner", "is slower"),
    "successes": ("share of successes", "succeeds less often", "succeeds more often"),
}


@dataclasses.dataclass(frozen=True)
class Reported:
    """What the paper prints of one algorithm on one function, in the place of a `CellResult`."""

    problem: str
    algorithm: str
    dimension: int
    population: int | None
    cells: list[Printed]
    sweep: str = ""

    @property
    def count(self) -> int:
        return self.cells[0].trials

    @property
    def successes(self) -> int:
        return max(cell.successes or 0 for cell in self.cells)

    def mean_and_sd(self, measure: str) -> tuple[float, float] | None:
        for cell in self.cells:
            mean = float(cell.mean or "nan")
            sd = float(cell.sd or 0)
            if cell.measure == measure and cell.mean:
                return mean, sd
            if measure == "evaluations" and cell.printed == "-":
                return 10_000.0 * self.dimension, 0.0
            if measure == "error" and cell.measure == "value":
                problem = catalogue.problem(self.problem)
                return (-mean if problem.maximised else mean) - problem.optimal_value, sd
        return (0.0, 0.0) if measure == "error" and self.successes == self.count else None


def reported(numerals: str) -> CellResults:
    cells = (cell for numeral in numerals.split() for cell in published(numeral))
    groups = grouped(cells, *HEADING)
    return CellResults(Reported(*key, some) for key, some in groups.items())  # type: ignore[misc, call-arg]


Source = CellResult | Reported


def _uniform(source: Source, width: int = 1) -> Any:
    """A row for each resample. They are the same on every machine, and differ between cells."""
    name = f"{source.problem} {source.algorithm} {source.dimension} {source.population}"
    seed = zlib.crc32((name + source.sweep).encode())
    return uniforms(new_stream([seed]), RESAMPLES, width)


def _resampled_mean(result: CellResult, numbers: Vector) -> Vector:
    if len(numbers) == 1:  # which says nothing of the spread
        return np.r_[numbers, np.full(RESAMPLES, np.nan)]
    picks = (_uniform(result, len(numbers)) * len(numbers)).astype(int)
    return np.r_[numbers.mean(), numbers[picks].mean(axis=1)]


def share(source: Source, count: int) -> Vector:
    """Draws of the share that `count` trials are: Jeffreys's, as 50 of 50 would resample alike."""
    among, rest = count + 0.5, source.count - count + 0.5
    shares = scipy.special.betaincinv(among, rest, _uniform(source).ravel())
    return np.r_[among / (among + rest), shares]


def _printed_draws(source: Reported, measure: str, floor: float) -> Vector | None:
    if (printed := source.mean_and_sd(measure)) is None:
        return None
    mean = max(printed[0], floor)
    sd = printed[1] if printed[1] > floor else 0.0
    spread = math.sqrt(math.log1p((sd / mean) ** 2 / source.count))  # of a log-normal mean
    normals = scipy.special.ndtri(_uniform(source).ravel())
    return np.r_[mean, mean * np.exp(spread * normals)]


def draws(source: Source, measure: str) -> Vector | None:
    """Of the mean "error" or "evaluations", the mean evaluations of the successful trials
    ("speed"), or the share of "successes" or "early failures". None if the paper lacks it."""
    if measure == "successes":
        return share(source, source.successes)
    floor = _TINY if measure == "exact error" else SOLVED
    if isinstance(source, Reported):
        return _printed_draws(source, measure.removeprefix("exact "), floor)
    reached_at = source.trials["reached_at"]
    if measure == "early failures":
        is_early = source.trials["evaluations"] < source.cell.budget
        return share(source, int(np.sum(is_early & (reached_at == 0))))
    if measure == "evaluations":
        return _resampled_mean(source, np.where(reached_at, reached_at, source.cell.budget))
    if measure == "speed":
        return _resampled_mean(source, reached_at[reached_at > 0])
    steps = np.rint(np.minimum(source.trials["error"], _HUGE) / floor)
    return _resampled_mean(source, np.maximum(steps, 1) * floor)


def _evaluations_to(result: CellResult, error: float) -> Vector:
    """Draws of the mean evaluations to reach this error, read off the curves' logarithms."""
    curves = np.log(np.clip(result.trials["curve"].astype(float), SOLVED, _HUGE))
    marks = result.cell.marks[::-1]  # read backwards, a curve rises, as np.interp needs
    times = [np.interp(math.log(error), curve[::-1], marks) for curve in curves]
    return _resampled_mean(result, np.array(times))


def _pace(a: Source, b: Source) -> Vector | None:
    if isinstance(a, Reported) or isinstance(b, Reported):
        return None
    ends = [float(np.median(result.trials["curve"][:, -1])) for result in (a, b)]
    error = min(max(*ends, a.cell.problem.accuracy, SOLVED), _HUGE)
    found = _evaluations_to(a, error) / _evaluations_to(b, error)
    return np.clip(found, FINEST_PACE, 1 / FINEST_PACE)


def usually_succeeds(source: Source) -> bool:
    return 2 * source.successes >= source.count


def ratio(a: Source, b: Source, measure: str, level: float | None = None) -> Vector | None:
    """Draws of a's measure over b's, or None if the case says nothing about it."""
    if measure == "pace":
        return _pace(a, b)
    both_succeed = usually_succeeds(a) and usually_succeeds(b)
    if measure == "result":
        found = ratio(a, b, "evaluations", level) if both_succeed else None
        return ratio(a, b, "error", level) if found is None else found
    if measure == "speed" and not both_succeed:
        return None
    if not measure.endswith("error") and not a.successes + b.successes:
        return None
    top, bottom = draws(a, measure), draws(b, measure)
    if top is None or bottom is None:
        return None
    if level:
        t = scipy.stats.t.isf(level / 2, max(a.count + b.count - 2, 1))
        top = top + t * np.std(top[1:] - bottom[1:])
    return np.ones_like(top) if np.allclose(top, bottom, rtol=1e-9, atol=0) else top / bottom


def interval(found: Vector) -> tuple[float, float, float]:
    """The estimate, and the ends of its 99% interval."""
    low, high = np.quantile(found[1:], TAILS)
    return float(found[0]), float(low), float(high)


def rounded(ratio: float) -> str:
    digits = 3 if 1 <= ratio < 10 else 2
    return f"{float(f'{ratio:.{digits}g}'):g}"


@dataclasses.dataclass(frozen=True)
class Effects:
    """Draws of a ratio for each case, and the range in which a claim puts that ratio."""

    cases: Mapping[str, Vector]
    what: str
    claimed: tuple[float, float] = (0, 1)
    wording: Wording = Wording()  # noqa: RUF009
    missing: tuple[str, ...] = ()  # the parts that it should have had cases of
    silent: tuple[str, ...] = ()  # cases that were run and give no ratio, as when neither succeeds

    @property
    def median(self) -> Vector:
        return np.exp(np.median(np.log(list(self.cases.values())), axis=0))

    @property
    def median_over_cases(self) -> Vector:
        """Its draws resample the cases and not the trials, for what other such cases would give."""
        logs = np.log([found[0] for found in self.cases.values()])
        picks = (uniforms(new_stream([0]), RESAMPLES, len(logs)) * len(logs)).astype(int)
        return np.exp(np.r_[np.median(logs), np.median(logs[picks], axis=1)])

    @property
    def measured(self) -> "Effects":
        """Without the silent cases, which a claim may count as ties."""
        cases = {name: found for name, found in self.cases.items() if name not in self.silent}
        return dataclasses.replace(self, cases=cases)

    def __str__(self) -> str:
        if not self.cases:
            return ""
        if math.isnan(self.median[1]):
            return rounded(self.median[0])
        if math.isclose(self.median[0], FINEST_PACE):
            return f"below {FINEST_PACE}"
        return "{} ({} to {})".format(*map(rounded, interval(self.median)))


Test = Callable[[CellResults], Effects]


def pairs(runs: CellResults, algorithm: str, other: str) -> dict[str, tuple[Source, Source]]:
    """The two algorithms' results on each case, under a name that tells the cases apart."""
    found: dict[str, tuple[Source, Source]] = {}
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


def ratios(
    algorithm: str,
    others: str | Iterable[str],
    measure: str = "result",
    claimed: tuple[float, float] = (0, 1),
    significant_at: float | None = None,
) -> Test:
    """The test of one algorithm against others, by default that it is the better. With
    `significant_at`, it must be so by as much as a two-tailed t-test at that level demands."""
    rivals = [others] if isinstance(others, str) else list(others)
    measure = checks.one_of("measure", measure, _MEASURES)
    quantity, lower, higher = _MEASURES[measure]
    opponent = rivals[0] if len(rivals) == 1 else "the other"
    lower, higher = (f"{words} than {listed(rivals or [opponent])}" for words in (lower, higher))
    what = f"{algorithm}'s {quantity} over {opponent}'s"
    level = f"{algorithm} typically matches {opponent} in its {quantity}"
    if significant_at:
        what += ", raised by the margin that a t-test needs"
        lower += " by a significant margin"
        level = ""

    def test(runs: CellResults) -> Effects:
        cases, silent = {}, []
        for rival in rivals:
            for label, (a, b) in pairs(runs, algorithm, rival).items():
                case = f"{label} against {rival}" if rivals[1:] else label
                if (found := ratio(a, b, measure, significant_at)) is None:
                    silent.append(case)
                else:
                    cases[case] = found
        missing = tuple(rival for rival in rivals if rival not in runs.algorithms)
        wording = Wording(algorithm, lower, higher, level)
        return Effects(cases, what, claimed, wording, missing, tuple(silent))

    return test


def medians(groups: Mapping[str, Effects], what: str, subject: str = "") -> Effects:
    """Each group's median as one case."""
    cases = {name: each.median for name, each in groups.items() if each.cases}
    wording = next((each.wording for each in groups.values()), Wording())
    wording = wording._replace(subject=subject or wording.subject)
    return Effects(cases, what, wording=wording, missing=tuple(sorted(groups.keys() - cases)))


def growth(test: Test, steps: Iterable[tuple[int, int]]) -> Test:
    """The test that a lead is larger at the second dimension of each step than at the first."""
    pairs_of_sizes = list(steps)

    def compared(runs: CellResults) -> Effects:
        cases = {}
        for low, high in pairs_of_sizes:
            before, after = (test(runs.where(dimension=n)).cases for n in (low, high))
            for name in before:
                if name in after:
                    cases[f"{name}, N = {low} to {high}"] = after[name] / before[name]
        lead = test(runs)
        what = f"{lead.what}, at the higher dimension over the lower"
        wording = Wording(f"{lead.wording.subject}'s lead", "grows", "shrinks")
        return Effects(cases, what, wording=wording, missing=lead.missing)

    return compared
