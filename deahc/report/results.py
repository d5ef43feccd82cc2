"""The trials of a set of cells, and what is read off them."""

import dataclasses
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.engine.plain import PlainFunction
from deahc.compiled.arrays import Vector
from deahc.problems.problem import Benchmark, has_known_optimum, is_bounded
from deahc.report.agreement import SOLVED, Sample
from deahc.trials.cell import Cell, Trials
from deahc.trials.users_code import NOISY_DRAWS

HEADING = ("problem", "algorithm", "dimension", "population")  # these name a cell in a table
_RUN_WITH = ("cell.algorithm", "cell.boundary", "cell.budget", "cell.seed", "reading")
OUTSIDE = (
    "The search was given the function's starting box as its bounds. The optimum lies outside "
    "that box, so a search that keeps within it cannot reach the optimum."
)
EARLY = "The search returned before its budget was spent, in some or all of the trials."
REPAIRED = (
    "The search gave points outside the bounds, which were repaired without its knowing, and that "
    "puts it at a disadvantage. Have it call fun.repair(x), and keep the point that comes back."
)
UNREPEATABLE = (
    "A trial came out differently when it was run again, so the code has random numbers of its own "
    "or a memory that outlives a trial. Its stored trials are reused unchecked."
)
NOISY = (
    f"The function is noisy, so an error is the mean of {NOISY_DRAWS} fresh values at the trial's "
    "best point, and successes go by that."
)


def grouped(things: Iterable[Any], *names: str) -> dict[Any, list[Any]]:
    """Lists of the things that share these attributes, in the order of their first members."""
    key = operator.attrgetter(*names)
    groups: dict[Any, list[Any]] = {}
    for thing in things:
        groups.setdefault(key(thing), []).append(thing)
    return groups


@dataclasses.dataclass(frozen=True, eq=False)
class CellResult:
    algorithm: str  # its label in tables
    cell: Cell
    trials: Trials
    departures: str = ""  # from the paper's settings, in words
    swept: Mapping[str, float] = dataclasses.field(default_factory=dict)  # its place in a sweep
    asked_population: int | None = None  # as a table gives it, where `cell` may have another
    other: "CellResult | None" = None  # the same cell under the other reading, if that is stored
    reading: str = "printed"
    settings: str = ""  # the parameters that the user changed
    fault: str = ""  # what is wrong with it, in words
    place: int | None = None  # the experiment's P, which an algorithm need not follow

    @property
    def problem(self) -> str:
        return self.cell.problem.name

    @property
    def dimension(self) -> int:
        return self.cell.problem.dimension

    @property
    def members(self) -> int | None:
        """None for an algorithm that keeps its members to itself, as a plain function does."""
        return self.cell.population if self.cell.population > 1 else None

    @property
    def population(self) -> int | None:
        return self.members and (self.asked_population or self.members)

    @property
    def sweep(self) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.swept.items())

    @property
    def case(self) -> tuple[str, int, int | None, str]:
        """What the results that are compared with one another share."""
        return self.problem, self.dimension, self.place, self.sweep

    @property
    def heading(self) -> dict[str, Any]:
        """The columns that name it in a CSV file."""
        return {k: getattr(self, k) for k in HEADING}

    def row_name(self, *details: str) -> str:
        return ", ".join(filter(None, [self.problem, *details, self.sweep]))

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
    def is_maximised(self) -> bool:
        return isinstance(self.cell.problem, Benchmark) and self.cell.problem.maximised

    @property
    def successes(self) -> int:
        return int(np.count_nonzero(self.trials["reached_at"]))

    @property
    def stopped_early(self) -> int:
        return int(np.count_nonzero(self.trials["evaluations"] < self.cell.budget))

    @property
    def caveats(self) -> list[str]:
        """What may make a comparison unfair to a user's algorithm."""
        if not self.cell.users_code:
            return []
        flags = {REPAIRED: "repaired", UNREPEATABLE: "unrepeatable", NOISY: "noisy"}
        applies = {caveat: bool(self.trials[flag].any()) for caveat, flag in flags.items()}
        if isinstance(self.cell.algorithm, PlainFunction):
            applies |= {OUTSIDE: not is_bounded(self.cell.problem), EARLY: self.stopped_early > 0}
        return [caveat for caveat in applies if applies[caveat]]

    @property
    def is_centred(self) -> bool:
        """Whether the optimum is known to be the centre of the box."""
        problem = self.cell.problem
        centre = problem.bounds.mean(axis=1)
        return problem.optimum is not None and np.allclose(problem.optimum, centre, 1e-12, 1e-12)

    @property
    def protocol(self) -> dict[str, Any]:
        """The columns that tell its trials from another run's."""
        cell, de = self.cell, self.cell.algorithm
        columns: dict[str, Any] = {"F": None, "Cr": None}
        if isinstance(de, DifferentialEvolution) and de.control == "fixed":
            f = de.mutation
            columns = {"F": f if isinstance(f, float) else str(f), "Cr": de.recombination}
        return columns | {"boundary": cell.boundary, "budget": cell.budget, "seed": cell.seed}

    def without_negative_errors(self) -> "CellResult":
        """With 0 for an error that only rounding has made negative."""
        trials = self.trials.copy()
        for errors in (trials["error"], trials["curve"]) if self.has_errors else ():
            errors[(errors < 0) & (errors > -SOLVED)] = 0
        return dataclasses.replace(self, trials=trials)

    def measured(self, measure: str) -> Vector:
        """Each trial's "error", "value" or "evaluations". As in the paper, a trial that never
        reached the accuracy level counts with all the evaluations that it made."""
        trials = self.trials
        if measure == "evaluations":
            return np.where(trials["reached_at"], trials["reached_at"], trials["evaluations"]) * 1.0
        if measure == "error":
            return trials["error"]
        values = trials["error"] + self.cell.problem.optimal_value
        return -values if self.is_maximised else values

    def sample(self, measure: str = "error") -> Sample:
        """Sums are exact, so that the tables have the same digits on every machine."""
        numbers = self.measured(measure)
        count = self.count
        if not np.isfinite(numbers).all():
            return Sample(math.inf, math.nan, count, self.successes)
        mean = float(numbers[0]) + math.fsum((numbers - numbers[0]) / count)
        sd = math.hypot(*(numbers - mean)) / math.sqrt(count - 1) if count > 1 else math.nan
        return Sample(mean, sd, count, self.successes)


class CellResults(list[CellResult]):
    def __add__(self, other: Iterable[CellResult]) -> "CellResults":  # type: ignore[override]
        return CellResults.join([self, other])

    @staticmethod
    def join(parts: Iterable[Iterable[CellResult]]) -> "CellResults":
        """All the results, with those of the same cell under the same label once."""
        everything = (result for part in parts for result in part)
        keyed = {(r.algorithm, *r.case): r for r in everything}
        return CellResults(keyed.values())

    def where(self, **wanted: Any) -> "CellResults":
        """Those with the given problem, algorithm, dimension or population, or one in a list."""
        lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in wanted.items()}
        return CellResults(r for r in self if all(getattr(r, k) in v for k, v in lists.items()))

    @property
    def algorithms(self) -> list[str]:
        return list(grouped(self, "algorithm"))

    @property
    def made_with(self) -> dict[str, str]:
        """The `reading` and `settings`, which whatever is made from these results is to carry."""
        return {"reading": self[0].reading, "settings": self[0].settings} if self else {}

    def without(self, *algorithms: str) -> "CellResults":
        return CellResults(result for result in self if result.algorithm not in algorithms)

    def other_reading(self) -> "CellResults | None":
        """The same cells under the other reading, if all of them are stored."""
        others = CellResults(result.other for result in self if result.other)
        return others if len(others) == len(self) else None

    def early(self, share: float) -> "CellResults":
        """The runs with the errors that they had after this share of their budget."""
        cut = CellResults()
        for result in self:
            trials = result.trials.copy()
            trials["error"] = trials["curve"][:, round(share * (result.cell.curve_points - 1))]
            cut.append(dataclasses.replace(result, trials=trials))
        return cut

    def means(self, by: str = "algorithm", measure: str = "error") -> pd.DataFrame:
        """A row for each problem, and a column for each algorithm, population or dimension."""
        columns = {}
        for column, results in grouped(self, by).items():
            columns[column] = {r.row_name(): r.sample(measure).mean for r in results}
        means = pd.DataFrame(columns).rename_axis("problem")
        means.attrs |= self.made_with
        return means

    def _rows(self, columns_of: Callable[[CellResult], dict[str, Any]]) -> pd.DataFrame:
        """Trials that stand at several places in a sweep, which leaves them be, are given once."""
        frames = []
        for first, *same in grouped(self, *HEADING, *_RUN_WITH).values():
            sweep = first.sweep if all(r.sweep == first.sweep for r in same) else ""
            how = {"sweep": sweep, "reading": first.reading} | first.protocol
            frames.append(pd.DataFrame(first.heading | columns_of(first) | how))
        return pd.concat(frames, ignore_index=True)

    def trials(self, **more: Callable[[CellResult], Any]) -> pd.DataFrame:
        """A row for each trial. `reached_at` is the evaluation at which it succeeded, if it did.
        `more` are further columns, as functions of a cell's result."""

        def columns_of(result: CellResult) -> dict[str, Any]:
            fields = ("trial", "error", "reached_at", "evaluations")
            columns = {field: result.trials[field] for field in fields}
            return columns | {name: function(result) for name, function in more.items()}

        rows = self._rows(columns_of)
        return rows.assign(reached_at=rows.reached_at.astype("Int64").replace(0, pd.NA))

    def curves(self) -> pd.DataFrame:
        """A row for each trial at each count of evaluations."""

        def columns_of(result: CellResult) -> dict[str, Any]:
            return {
                "trial": result.trials["trial"].repeat(result.cell.curve_points),
                "evaluations": np.tile(result.cell.marks, result.count),
                "error": result.trials["curve"].ravel(),
            }

        return self._rows(columns_of)

    def across_sweep(self) -> pd.DataFrame:
        """A row for each cell, and a column of mean errors for each place in the sweep."""
        return pd.DataFrame(
            results[0].heading | {r.sweep: r.sample().mean for r in results}
            for results in grouped(self, *HEADING).values()
        )

    def __repr__(self) -> str:
        return f"<{len(self)} cells>"
