"""One cell of a table, and how one of its trials is run."""

import dataclasses
import functools
import sys
import threading
import time
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which can be limited only once loaded)
import threadpoolctl
from numpy.typing import NDArray

from deahc.algorithms.de import DifferentialEvolution, plain_part
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.search import Search
from deahc.problems.kernel import CompiledFunction
from deahc.problems.problem import Problem, UsersProblem, accuracy_of, instance_of, objective_of

Trials = NDArray[Any]  # one record a trial; see `Cell.record`
_MARKS_IN_DECADE = 20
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
    is_detailed: bool = False  # as in `compare`, whose trials have a fuller record
    label: str = dataclasses.field(default="", compare=False)  # its algorithm's, for messages

    @property
    def name(self) -> str:
        return f"{self.label} on {self.problem.name}"

    @functools.cached_property
    def record(self) -> np.dtype[Any]:
        """docs/formats.md says what each field means."""
        fields: list[Any] = [("trial", "<i4"), ("evaluations", "<i8"), ("reached_at", "<i8")]
        fields += [("error", "<f8"), ("curve", "<f4", self.marks.shape)]
        if self.is_detailed or self.users_code:
            fields.append(("x", "<f8", (self.problem.dimension,)))
        if self.is_detailed:
            fields += [("seconds", "<f8"), ("climb_evaluations", "<i8")]
        if self.users_code:
            fields += [
                ("repaired", "<i8"),
                ("careless", "?"),
                ("noisy", "?"),
                ("unrepeatable", "?"),
            ]
        return np.dtype(fields)

    @functools.cached_property
    def marks(self) -> NDArray[np.int64]:
        """The counts of evaluations at which the curve is recorded."""
        even = np.arange(self.curve_points) * self.budget // max(self.curve_points - 1, 1)
        even = np.maximum(even, min(self.population, self.budget))
        decades = np.arange(0, np.log10(self.budget), 1 / _MARKS_IN_DECADE)
        return np.union1d(even, np.rint(10**decades).astype(int)) if self.is_detailed else even

    @property
    def is_compiled(self) -> bool:
        is_python = self.users_code or not self.algorithm.portable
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
        if not self.algorithm.portable:
            return 2e-5 * self.budget
        if plain_part(self.algorithm) or not isinstance(function, CompiledFunction):
            return 3e-6 * self.budget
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
        problem = instance_of(self.problem, trial)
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
        search.run.accuracy = accuracy_of(problem)
        return search


@functools.lru_cache(maxsize=1)
def _thread_pools(modules: tuple[str, ...]) -> Any:
    """Finding them takes longer than a short trial, and only an import brings another."""
    return threadpoolctl.ThreadpoolController()


def on_one_thread() -> Any:
    """Within this BLAS has one thread, so that no result depends on the number of cores."""
    return _thread_pools(tuple(sys.modules)).limit(limits=1)


def are_alike(old: Trials, new: Trials) -> bool:
    """Bit for bit, but for the time taken and what was noted later."""
    outcome = set(old.dtype.names or ()) - {"seconds", "unrepeatable"}
    return all(old[field].tobytes() == new[field].tobytes() for field in outcome)


@np.errstate(all="ignore")
def _fill(trial: Any, search: Search, seconds: float) -> None:
    run = search.run
    has_climb = getattr(search.algorithm, "local_search", None)
    climbed = max(run.evaluations - run.first_size - search.state.trials, 0) if has_climb else -1
    found = {
        "evaluations": run.evaluations,
        "reached_at": run.reached_at,
        "error": run.best_value - run.optimal_value,
        "curve": search.curve() - run.optimal_value,
        "x": run.best_point[: run.dimension],
        "seconds": seconds,
        "climb_evaluations": climbed,
        "repaired": run.repaired,
    }
    for field in found.keys() & trial.dtype.names:
        trial[field] = found[field]


def run_trials(cell: Cell, numbers: Sequence[int], cancel: threading.Event | None = None) -> Trials:
    """The trials with these numbers, or as many as were finished when `cancel` was set."""
    trials = np.zeros(len(numbers), cell.record)
    trials["trial"] = numbers
    between_checks = max(int(_CHECK_SECONDS / cell.cost * cell.budget), 1)
    for row, number in enumerate(numbers):
        search = cell.search(number)
        began = time.perf_counter()
        while not search.run.stop:
            if cancel and cancel.is_set():
                return trials[:row]
            search.advance(between_checks)
            if search.run.batch.halt:
                raise RuntimeError("the function failed in another thread")
        _fill(trials[row], search, time.perf_counter() - began)
    return trials
