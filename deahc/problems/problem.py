"""A function with its box and what is known of its optimum."""

import contextlib
import dataclasses
import functools
import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deahc import checks
from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import Objective, PythonObjective
from deahc.problems.kernel import CompiledFunction

LARGEST_BOUND = 1e150  # squared distances must not overflow


def as_box(bounds: Any) -> Matrix:
    """`Bounds` or (low, high) pairs as a checked N × 2 array."""
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        box = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(f"bounds must be one (low, high) pair for each variable, not {bounds!r}")
    checks.whole("the number of variables", len(box), 1, checks.MAX_DIMENSION)
    for wrong, fault in [
        (~np.isfinite(box).all(axis=1), "must be finite (neither None nor inf)"),
        (abs(box).max(axis=1) > LARGEST_BOUND, f"must lie within ±{LARGEST_BOUND:g}"),
        (box[:, 0] > box[:, 1], "are reversed"),
    ]:
        for j in np.flatnonzero(wrong):
            raise ValueError(f"the bounds of variable x[{j}] {fault}: {tuple(box[j].tolist())}")
    return box


def as_value(returned: Any) -> float:
    """What an objective returned for one point, as a float."""
    if isinstance(returned, float):
        return returned
    if np.ma.is_masked(returned) and np.size(returned) == 1:
        return np.nan
    with contextlib.suppress(TypeError, ValueError):
        number = np.asarray(returned).item()
        if not isinstance(number, str | bytes):
            return float(number)
    raise TypeError(f"the objective must return one real number, but it returned {returned!r}")


@functools.lru_cache(maxsize=16)
def _evaluator(function: CompiledFunction, n: int, thread: int) -> Callable[[Matrix], Vector]:
    """Kept between calls, because setting one up costs far more than a value does."""
    return function.evaluator(n, [secrets.randbits(64)])


class _Unknown(float):
    """An optimal value or an accuracy that is not stated, as the number that stands for it."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A function to minimise, for `minimize` or for the notebooks' `functions` parameter.

    `function` takes one point and returns a number. An error is a value less `optimal_value`,
    and a trial succeeds when its error falls below `accuracy`. That is by default 1e-6, or as much
    less as the errors at random points are below 1. If no `optimal_value` is given, comparisons
    report values, and no successes.
    """

    name: str
    function: Callable[[Any], Any] | CompiledFunction
    bounds: Any
    optimal_value: float = _Unknown()
    accuracy: float = _Unknown(1e-6)
    optimum: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise ValueError(f"a problem's name must be one line of text, not {self.name!r}")
        if not callable(self.function) and not isinstance(self.function, CompiledFunction):
            raise TypeError(f"a problem's function must be callable, not {self.function!r}")
        if self.optimal_value is None:
            vars(self)["optimal_value"] = _Unknown()
        if has_known_optimum(self):
            vars(self)["optimal_value"] = checks.real("optimal_value", self.optimal_value)
        if not isinstance(self.accuracy, _Unknown):
            vars(self)["accuracy"] = checks.real("accuracy", self.accuracy, 0)
        vars(self).update(
            bounds=as_box(self.bounds),
            optimum=None if self.optimum is None else np.array(self.optimum, dtype=float),
        )

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    def __repr__(self) -> str:
        return f"<problem {self.name}, N = {self.dimension}>"

    def __call__(self, x: ArrayLike) -> Any:
        """The value at a point, or the k values at the rows of a (k, N) array."""
        points = np.array(x, dtype=float)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimension:
            n = self.dimension
            raise ValueError(f"{self.name} takes shape ({n},) or (k, {n}), not {points.shape}")
        rows = np.atleast_2d(points)
        if isinstance(self.function, CompiledFunction):
            values = _evaluator(self.function, self.dimension, threading.get_ident())(rows)
        else:
            values = np.array([as_value(self.function(row)) for row in rows])
        values[np.isnan(rows).any(axis=1)] = np.nan
        return float(values[0]) if points.ndim == 1 else values

    def _instance(self, trial: int) -> "Problem":
        return self

    def _objective(self, seed: Sequence[int]) -> Objective:
        """What serves this problem to the one search that has this seed."""
        function = self.function
        if isinstance(function, CompiledFunction):
            return function.landscape(self.dimension, seed)

        def values_of(points: Matrix, found: list[float]) -> None:
            for row in range(len(points)):  # NumPy's own iterator is slow to end
                value = function(points[row].copy())
                found.append(value if isinstance(value, float) else as_value(value))

        return PythonObjective(values_of)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Benchmark(Problem):
    """A built-in problem."""

    bounded: bool = True  # False if the box only seeds the population (F7)
    needs_repair: bool = False  # True if it falls without limit outside its box
    maximised: bool = False  # True if `function` is the negative of what the paper prints


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class UsersProblem(Problem):
    """A user's problem in a study. If a `factory` makes one for each trial, this is trial 0's."""

    factory: Callable[..., Any] | None = None
    parts: Mapping[str, str] = dataclasses.field(default_factory=dict)  # digests of code and data
    source: str = ""  # and one of them all
    scale: float = 1.0  # a power of two, below 1 if its errors start there


def as_users(problem: Problem) -> UsersProblem:
    if isinstance(problem, UsersProblem):
        return problem
    return UsersProblem(*(vars(problem)[field.name] for field in dataclasses.fields(Problem)))


def scale_of(problem: Problem) -> float:
    return problem.scale if isinstance(problem, UsersProblem) else 1.0


def accuracy_of(problem: Problem) -> float:
    """One that is not stated shrinks with the function's units."""
    return problem.accuracy * (scale_of(problem) if isinstance(problem.accuracy, _Unknown) else 1)


def has_known_optimum(problem: Problem) -> bool:
    return not isinstance(problem.optimal_value, _Unknown)


def without_optimum(problem: Problem) -> Problem:
    return dataclasses.replace(problem, optimal_value=_Unknown())


def is_bounded(problem: Problem) -> bool:
    return not isinstance(problem, Benchmark) or problem.bounded


def instance_of(problem: Problem, trial: int) -> Problem:
    return problem._instance(trial)


def objective_of(problem: Problem, seed: Sequence[int]) -> Objective:
    return problem._objective(seed)
