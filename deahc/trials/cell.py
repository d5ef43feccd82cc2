"""One cell of a table, and how one of its trials is run."""

import dataclasses
import threading
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deahc.algorithms.de import DifferentialEvolution, plain_part
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.search import Search
from deahc.problems.kernel import CompiledFunction
from deahc.problems.problem import Problem, UsersProblem, objective_of
from deahc.trials.failures import TrialError

Trials = NDArray[Any]  # one record a trial; see `Cell.record`
_CHECK_SECONDS = 0.05  # a trial looks this often whether it has been cancelled


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cell:
    problem: Problem
    algorithm: Algorithm
    population: int
    boundary: str
    budget: int
    seed: int
    curve_points: int = 51
    stop_error: float | None = None  # a trial ends early at this error
    label: str = dataclasses.field(default="", compare=False)  # its algorithm's, for messages

    @property
    def record(self) -> np.dtype[Any]:
        """`reached_at` is 0 for a trial whose error never fell below the problem's accuracy.
        A user's algorithm also has a count of its points that were `repaired`."""
        fields: list[Any] = [("trial", "<i4"), ("evaluations", "<i8"), ("reached_at", "<i8")]
        fields += [("error", "<f8"), ("curve", "<f4", (self.curve_points,))]
        if plain_part(self.algorithm):
            fields.append(("repaired", "<i8"))
        return np.dtype(fields)

    @property
    def marks(self) -> NDArray[np.int64]:
        """The counts of evaluations at which the curve is recorded."""
        even = np.arange(self.curve_points) * self.budget // max(self.curve_points - 1, 1)
        return np.maximum(even, min(self.population, self.budget))

    @property
    def is_compiled(self) -> bool:
        is_python = plain_part(self.algorithm) or not self.algorithm.portable
        return not is_python and isinstance(self.problem.function, CompiledFunction)

    @property
    def users_code(self) -> set[str]:
        """The digests of the user's code that a trial runs, which may depend on anything."""
        sources = {self.problem.source} if isinstance(self.problem, UsersProblem) else set()
        if part := plain_part(self.algorithm):
            sources.add(part.source)
        return sources

    @property
    def cost(self) -> float:
        """Rough seconds for a trial, to size tasks and to weigh them in the progress bar."""
        function = self.problem.function
        n = self.problem.dimension
        if not self.algorithm.portable or not isinstance(function, CompiledFunction):
            return 2e-5 * self.budget
        if plain_part(self.algorithm):
            return 2e-6 * self.budget
        nanoseconds = (2.0 if isinstance(self.algorithm, DifferentialEvolution) else 10.0) * n
        if function.matrix is not None:
            nanoseconds += 0.08 * n * n
        if function.formula == "whitley":
            nanoseconds += min(n * n, 1000)
        return 1e-9 * nanoseconds * self.budget

    def seed_of(self, trial: int) -> list[int]:
        """It leaves the algorithm out, so trial k of each starts from the same population."""
        return [self.seed, zlib.crc32(self.problem.name.encode()), self.problem.dimension, trial]

    def search(self, trial: int) -> Search:
        problem = self.problem
        seed = self.seed_of(trial)
        search = Search(
            self.algorithm,
            objective_of(problem, seed),
            problem.bounds,
            population=self.population,
            boundary=self.boundary,
            budget=self.budget,
            seed=seed,
            marks=self.marks,
            target=np.nan if self.stop_error is None else problem.optimal_value + self.stop_error,
        )
        search.run.optimal_value = problem.optimal_value
        search.run.accuracy = problem.accuracy
        return search


def advance(cell: Cell, number: int, search: Search, evaluations: int) -> Trials:
    """Take a trial on by so many evaluations, and give its record as it then stands."""
    run = search.run
    try:
        search.advance(evaluations)
        if run.batch.halt:
            raise RuntimeError("the function failed in another thread")
    except (Exception, SystemExit) as failure:
        raise TrialError.of(failure, f"trial {number} raised ") from failure
    optimum = cell.problem.optimal_value
    with np.errstate(over="ignore"):
        curve = search.curve() - optimum
        error = run.best_value - optimum
        fields = number, run.evaluations, run.reached_at, error, curve, run.repaired
        return np.array([fields[: len(cell.record.names or ())]], cell.record)


def run_trials(cell: Cell, numbers: Sequence[int], cancel: threading.Event | None = None) -> Trials:
    """The trials with these numbers, or as many as were finished when `cancel` was set."""
    trials = np.zeros(len(numbers), cell.record)
    between_checks = max(int(_CHECK_SECONDS / cell.cost * cell.budget), 1)
    for row, number in enumerate(numbers):
        search = cell.search(number)
        while not search.run.stop:
            if cancel and cancel.is_set():
                return trials[:row]
            (trials[row],) = advance(cell, number, search, between_checks)
    return trials
