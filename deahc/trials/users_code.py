"""A user's problem or algorithm: what the store knows it by, and how one of its trials is run.

The code runs in the process and the thread that call for it, so its settings, files, prints and
debugger are Python's own. Only its data are copied, so that no trial sees what another has done.
"""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from deahc.algorithms.de import DifferentialEvolution, plain_part, with_plain_part
from deahc.algorithms.engine.plain import Watcher
from deahc.algorithms.engine.run import Algorithm
from deahc.problems import bbob
from deahc.problems.problem import Problem, UsersProblem, accuracy_of, as_users
from deahc.trials import seeding
from deahc.trials.cell import Cell, Trials, on_one_thread, run_trials
from deahc.trials.identity import digest_of, fixed_points
from deahc.trials.snapshot import Copy, Snapshot, digests

NOISY_DRAWS = 30  # a noisy function's value at a trial's best point is the mean of so many
_REPEATS = 3  # values that must be the same for a function to count as repeating
# The generators and a module's globals are the whole process's, and a Dask worker has threads.
TURN = threading.RLock()


def _root(problem: Problem) -> Any:
    return problem.factory or problem.function if isinstance(problem, UsersProblem) else None


def _instance(problem: Problem, root: Any, trial: int) -> Problem:
    """The problem of one trial, from a copy of its root."""
    if not isinstance(problem, UsersProblem):
        return problem
    if not problem.factory:
        return dataclasses.replace(problem, function=root)
    made = root(problem.dimension, trial)
    if getattr(made, "dimension", None) != problem.dimension:
        raise TypeError(f"the factory gave {problem!r} for trial 0, and then {made!r}")
    return dataclasses.replace(as_users(made), name=problem.name, scale=problem.scale)


@contextlib.contextmanager
def _lent(snapshot: Snapshot) -> Iterator[Copy]:
    with TURN, seeding.lent(), on_one_thread(), snapshot.bound() as copy:
        yield copy


@contextlib.contextmanager
def _probed(problem: Problem, snapshot: Snapshot) -> Iterator[tuple[Any, Any]]:
    """A copy whose function has been called twice at the key's points, and its errors there."""
    with _lent(snapshot) as copy:
        errors = np.full((2, 1), np.nan)
        with contextlib.suppress(Exception, SystemExit):  # its trials will fail, and say why
            instance = _instance(problem, copy.function, 0)
            points = fixed_points(instance)
            errors = np.array([instance(points), instance(points)]) - instance.optimal_value
        yield copy, errors


def _scale(errors: Any) -> float:
    """The power of two above their median, so that a change of units moves it exactly."""
    sizes = abs(errors[np.isfinite(errors)])
    return min(2.0 ** math.frexp(np.median(sizes))[1], 1.0) if len(sizes) else 1.0


def identified_problem(problem: Problem) -> Problem:
    """If it is a user's, with the digests that its code and data have now."""
    if isinstance(problem, bbob.Instances) or not (callable(problem.function) or _root(problem)):
        return problem
    problem = as_users(problem)
    parts = digests(_root(problem), problem.name)
    with _probed(problem, Snapshot.of(_root(problem), None)) as (_, errors):
        scale = _scale(errors)
    repeated = errors if np.array_equal(errors[0], errors[1], equal_nan=True) else ()
    parts[f"the values of {problem.name}"] = digest_of(repeated, scale)
    return dataclasses.replace(problem, parts=parts, source=digest_of(*parts.values()), scale=scale)


def identified_algorithm(algorithm: Algorithm) -> Algorithm:
    """Likewise."""
    if not (part := plain_part(algorithm)):
        return algorithm
    parts = digests(part.search, "the algorithm's own data")
    return with_plain_part(algorithm, parts=parts, source=digest_of(*parts.values()))


def _rescored(trials: Trials, problem: Problem) -> Trials:
    """The lowest value of a noisy function is only its luckiest draw."""
    (trial,) = trials
    errors = problem([trial["x"]] * _REPEATS) - problem.optimal_value
    if np.isfinite(trial["error"]) and (errors != trial["error"]).any():
        error = problem([trial["x"]] * NOISY_DRAWS).mean() - problem.optimal_value
        trial["noisy"], trial["error"] = True, np.inf if np.isnan(error) else error
        trial["curve"] = trial["curve"].clip(trial["error"])
        has_succeeded = error < accuracy_of(problem)
        trial["reached_at"] = has_succeeded * (trial["reached_at"] or trial["evaluations"])
    return trials


@dataclasses.dataclass
class UsersCell:
    """A cell that runs a user's code, with that code's data as they were when this was made."""

    outline: Cell  # with stand-ins for the code, which the snapshot has
    snapshot: Snapshot
    is_ready: bool = False

    @classmethod
    def of(cls, cell: Cell) -> "UsersCell":
        problem = cell.problem
        part = plain_part(cell.algorithm)
        snapshot = Snapshot.of(_root(problem), part and part.search)
        if isinstance(problem, UsersProblem):
            problem = dataclasses.replace(problem, function=id, factory=problem.factory and id)
        algorithm = with_plain_part(cell.algorithm, search=id)
        return cls(dataclasses.replace(cell, problem=problem, algorithm=algorithm), snapshot)

    def _prepare(self) -> None:
        """Take in any data that the function makes on first use, which are thus made once."""
        with _probed(self.outline.problem, self.snapshot) as (copy, _):
            self.snapshot = Snapshot.of(copy.function, copy.search)
        self.is_ready = True

    @contextlib.contextmanager
    def _opened(self, number: int) -> Iterator[Cell]:
        if not self.is_ready and isinstance(self.outline.problem, UsersProblem):
            self._prepare()
        with _lent(self.snapshot) as copy:
            seeding.seed_all(self.outline.seed_of(number), copy.generators)
            problem = _instance(self.outline.problem, copy.function, number)
            algorithm = with_plain_part(self.outline.algorithm, search=copy.search)
            yield dataclasses.replace(self.outline, problem=problem, algorithm=algorithm)

    def run(self, numbers: list[int]) -> Trials:
        (number,) = numbers
        with self._opened(number) as cell:
            is_de = isinstance(cell.algorithm, DifferentialEvolution)
            if is_de and not number and (climb := plain_part(cell.algorithm)):
                watcher = Watcher(climb.search)
                watched = with_plain_part(cell.algorithm, search=watcher)
                trials = run_trials(dataclasses.replace(cell, algorithm=watched), numbers)
                trials["careless"] = watcher.saw_a_slip
            else:
                trials = run_trials(cell, numbers)
            is_users = isinstance(cell.problem, UsersProblem)
            return _rescored(trials, cell.problem) if is_users else trials

    def is_borne_out(self, trial: Any) -> bool:
        """False if the function repeats at the trial's best point, but not as the trial saw."""
        if not isinstance(self.outline.problem, UsersProblem) or not np.isfinite(trial["error"]):
            return True
        with self._opened(int(trial["trial"])) as cell:
            errors = cell.problem([trial["x"]] * _REPEATS) - cell.problem.optimal_value
        return len(set(errors)) > 1 or (errors[0] == trial["error"] and not trial["noisy"])
