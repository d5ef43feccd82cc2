"""A cell with its trials, and the one frame of trials that tests, ranks and figures are made of."""

import dataclasses
import math
import operator
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.engine.plain import PlainFunction
from deahc.compiled.arrays import Vector
from deahc.problems.problem import Benchmark, accuracy_of, has_known_optimum, is_bounded, scale_of
from deahc.trials.cell import Cell, Trials
from deahc.trials.identity import key_of, method_in_words
from deahc.verdicts import caveats
from deahc.verdicts.agreement import SOLVED, Sample

ROUNDING = 64 * sys.float_info.epsilon  # what a sum of some hundred terms may lose
HEADING = ["problem", "algorithm", "dimension", "population"]  # these name a cell in a table
PROTOCOL = ["sweep", "reading", "F", "Cr", "boundary", "budget", "seed"]
OUTCOME = ["trial", "error", "reached_at", "evaluations"]
DETAILS = ["x", "seconds", "climb_evaluations"]  # only in `compare`
SIZES = dict.fromkeys(["population", "place", "block"], "Int64")  # each may be missing


def grouped(things: Iterable[Any], *names: str) -> dict[Any, list[Any]]:
    """Lists of the things that share these attributes, in the order of their first members."""
    key = operator.attrgetter(*names)
    groups: dict[Any, list[Any]] = {}
    for thing in things:
        groups.setdefault(key(thing), []).append(thing)
    return groups


def mean_and_sd(numbers: Vector) -> tuple[float, float]:
    """Sums are exact, so that the tables have the same digits on every machine."""
    count = len(numbers)
    if not np.isfinite(numbers).all():
        return math.inf, math.nan
    mean = float(numbers[0]) + math.fsum((numbers - numbers[0]) / count)
    return mean, math.hypot(*(numbers - mean)) / math.sqrt(count - 1) if count > 1 else math.nan


@dataclasses.dataclass(frozen=True, eq=False)
class CellResult:
    algorithm: str  # its label in tables
    cell: Cell
    trials: Trials
    population: int | None = None  # as a table gives it; the cell has the one that ran
    place: int | None = None  # the experiment's P, which an algorithm need not follow
    block: int | None = None  # the one of `compare`'s dimensions that it was run for
    swept: Mapping[str, float] = dataclasses.field(default_factory=dict)  # its place in a sweep
    reading: str = "printed"
    settings: str = ""  # the parameters that the user changed
    departures: str = ""  # from the paper's settings, in words
    fault: str = ""  # what is wrong with it, in words

    @property
    def problem(self) -> str:
        return self.cell.problem.name

    @property
    def dimension(self) -> int:
        return self.cell.problem.dimension

    @property
    def sweep(self) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.swept.items())

    @property
    def case(self) -> tuple[str, int, int | None, str]:
        """What the results that are compared with one another share."""
        return self.problem, self.dimension, self.place, self.sweep

    @property
    def heading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in HEADING}

    @property
    def count(self) -> int:
        return len(self.trials)

    @property
    def has_errors(self) -> bool:
        """False if the optimum is not known, so that there are only values."""
        return has_known_optimum(self.cell.problem)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.cell.problem, Benchmark)

    @property
    def successes(self) -> int:
        return int(np.count_nonzero(self.trials["reached_at"]))

    @property
    def stopped_early(self) -> int:
        return int(np.count_nonzero(self.trials["evaluations"] < self.cell.budget))

    @property
    def tie(self) -> float:
        """Errors below this are all alike, and so are values that differ by less. A number near 0
        may be what is left of larger terms, whose size is judged by the values on the way."""
        problem = self.cell.problem
        cancelled = ROUNDING * float(abs(self.trials["curve"]).max(initial=0))
        if self.is_built_in:
            return SOLVED if problem.accuracy >= SOLVED else 0.0  # Table XI's errors are exact
        finest = max(cancelled, accuracy_of(problem) * self.has_errors)
        return min(SOLVED * scale_of(problem), finest)

    @property
    def copies(self) -> Any:
        """Whether each trial is the same as an earlier one."""
        if not self.cell.users_code or self.trials["noisy"].any():
            return np.zeros(self.count, bool)
        runs = [trial["x"].tobytes() + trial["curve"].tobytes() for trial in self.trials]
        return pd.Index(runs).duplicated()

    @property
    def caveats(self) -> list[str]:
        if not self.cell.users_code:
            return []
        is_search = isinstance(self.cell.algorithm, PlainFunction)
        applies = {
            caveats.OUTSIDE: is_search and not is_bounded(self.cell.problem),
            caveats.EARLY: is_search and self.stopped_early,
            caveats.REPAIRED: self.trials["repaired"].any(),
            caveats.CARELESS: self.trials["careless"].any(),
            caveats.UNREPEATABLE: self.trials["unrepeatable"].any(),
            caveats.NOISY: self.trials["noisy"].any(),
            caveats.COPIES: self.copies.any() and not self.fault,
        }
        return [caveat for caveat in applies if applies[caveat]]

    @property
    def facts(self) -> dict[str, Any]:
        """The columns that its trials share."""
        cell, problem, de = self.cell, self.cell.problem, self.cell.algorithm
        facts = self.heading | {"sweep": self.sweep, "reading": self.reading, "F": None, "Cr": None}
        if isinstance(de, DifferentialEvolution) and de.control == "fixed":
            facts["F"] = de.mutation if isinstance(de.mutation, float) else str(de.mutation)
            facts["Cr"] = de.recombination
        centre = problem.bounds.mean(axis=1)
        is_centred = problem.optimum is not None and np.allclose(problem.optimum, centre, 0, 1e-12)
        return facts | {
            "boundary": cell.boundary,
            "budget": cell.budget,
            "seed": cell.seed,
            "marks": cell.marks,
            "place": self.place,
            "block": self.block,
            "method": method_in_words(cell, is_brief=True),
            "optimal_value": problem.optimal_value if self.has_errors else math.nan,
            "accuracy": accuracy_of(problem),
            "tie": self.tie,
            "is_built_in": self.is_built_in,
            "is_centred": is_centred,
            "signs": "".join(caveats.SIGNS[caveat] for caveat in self.caveats),
            "fault": self.fault,
        }

    def measured(self, measure: str) -> Vector:
        """Each trial's "error", "value" or "evaluations". As in the paper, a trial that never
        reached the accuracy level counts with all the evaluations that it made."""
        trials, problem = self.trials, self.cell.problem
        if measure == "evaluations":
            return np.where(trials["reached_at"], trials["reached_at"], trials["evaluations"]) * 1.0
        if measure == "error":
            return trials["error"]
        values = trials["error"] + problem.optimal_value
        return -values if isinstance(problem, Benchmark) and problem.maximised else values

    def sample(self, measure: str = "error") -> Sample:
        return Sample(*mean_and_sd(self.measured(measure)), self.count, self.successes)


def trials_of(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a user sees. `reached_at` is missing for a trial that did not succeed."""
    rows = frame.filter([*HEADING, *OUTCOME, *PROTOCOL, *DETAILS])
    return rows.assign(reached_at=rows.reached_at.astype("Int64").replace(0, pd.NA))


def curves_of(frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each trial at each count of evaluations."""
    rows = frame.loc[frame.index.repeat(frame.marks.map(len)), [*HEADING, *OUTCOME, *PROTOCOL]]
    rows["evaluations"] = np.concatenate(frame.marks.tolist())
    rows["error"] = np.concatenate(frame.curve.tolist())
    return rows[[*HEADING, "trial", "evaluations", "error", *PROTOCOL]].reset_index(drop=True)


class CellResults(list[CellResult]):
    def __add__(self, other: Iterable[CellResult]) -> "CellResults":  # type: ignore[override]
        return CellResults.join([self, other])

    @staticmethod
    def join(parts: Iterable[Iterable[CellResult]]) -> "CellResults":
        """All the results, with those of the same cell under the same label once."""
        everything = (result for part in parts for result in part)
        return CellResults({(r.algorithm, r.case, key_of(r.cell)): r for r in everything}.values())

    def where(self, **wanted: Any) -> "CellResults":
        """Those with the given problem, algorithm, dimension or population, or one in a list."""
        lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in wanted.items()}
        return CellResults(r for r in self if all(getattr(r, k) in v for k, v in lists.items()))

    def without(self, *algorithms: str) -> "CellResults":
        return CellResults(result for result in self if result.algorithm not in algorithms)

    @property
    def algorithms(self) -> list[str]:
        return list(grouped(self, "algorithm"))

    def frame(self) -> pd.DataFrame:
        """A row for each trial: its cell's `facts`, and its own record."""
        cells = pd.DataFrame(result.facts for result in self).astype(SIZES)
        rows = cells.loc[cells.index.repeat([r.count for r in self])].reset_index(drop=True)
        details = DETAILS if self[0].cell.is_detailed else []
        for field in [*OUTCOME, "curve", *details]:
            rows[field] = [value for result in self for value in result.trials[field]]
        if details:
            rows["climb_evaluations"] = rows.climb_evaluations.astype("Int64").replace(-1, pd.NA)
        return rows.assign(is_copy=np.concatenate([result.copies for result in self]))

    def _each_once(self) -> "CellResults":
        """Trials that stand at several places in a sweep, which leaves them be, are given once."""
        once = CellResults()
        ran_with = ("cell.algorithm", "cell.boundary", "cell.budget", "cell.seed", "reading")
        for first, *same in grouped(self, *HEADING, *ran_with).values():
            is_swept = all(result.sweep == first.sweep for result in same)
            once.append(first if is_swept else dataclasses.replace(first, swept={}))
        return once

    def trials(self) -> pd.DataFrame:
        """A row for each trial. `reached_at` is the evaluation at which it succeeded, if it did."""
        return trials_of(self._each_once().frame())

    def curves(self) -> pd.DataFrame:
        """A row for each trial at each count of evaluations."""
        return curves_of(self._each_once().frame())

    def means(self, by: str = "algorithm", measure: str = "error") -> pd.DataFrame:
        """A row for each problem, and a column for each algorithm, population or dimension."""
        columns: dict[Any, dict[str, float]] = {}
        for result in self:
            row = f"{result.problem}, {result.sweep}".removesuffix(", ")
            columns.setdefault(getattr(result, by), {})[row] = result.sample(measure).mean
        means = pd.DataFrame(columns).rename_axis("problem")
        means.attrs |= self.made_with
        return means

    @property
    def made_with(self) -> dict[str, str]:
        """The `reading` and `settings`, which whatever is made from these results is to carry."""
        return {"reading": self[0].reading, "settings": self[0].settings} if self else {}

    def __repr__(self) -> str:
        return f"<{len(self)} cells>"
