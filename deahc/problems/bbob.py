"""The 24 noiseless BBOB functions, from the `ioh` package, with an instance for each trial."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import Objective, PythonObjective
from deahc.problems.problem import Problem

NAMES = tuple(f"bbob-f{number}" for number in range(1, 25))
_UNTUNED = 6  # the first instance on which `auto` was not tuned


def _function(name: str, instance: int, dimension: int) -> Any:
    try:
        import ioh
    except ImportError:
        raise ImportError('BBOB needs ioh: pip install ".[peers]" in a clone', name="ioh") from None
    return ioh.get_problem(int(name.rpartition("f")[2]), instance, dimension)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Instance(Problem):
    offset: float = 0.0  # which is taken from its values

    def _objective(self, seed: Sequence[int]) -> Objective:
        def values_of(points: Matrix, found: list[float]) -> None:
            values = self.function(points.tolist())  # type: ignore[operator]
            found.extend(np.subtract(values, self.offset) if self.offset else values)

        return PythonObjective(values_of)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Instances(Problem):
    """Trial k of "bbob-f8" has instance k + 1. For the study of `auto`, that of plain "f8" has
    instance k + 6, and its values are its errors."""

    def _instance(self, trial: int) -> Problem:
        is_whole = self.name in NAMES
        function = _function(self.name, trial + (1 if is_whole else _UNTUNED), self.dimension)
        offset = 0.0 if is_whole else function.optimum.y
        optimal_value = function.optimum.y - offset
        return _Instance(
            self.name, function, self.bounds, optimal_value, self.accuracy, None, offset
        )


def problem(name: str, dimension: int) -> Instances:
    if dimension < 2:
        raise ValueError(f"{name} needs at least 2 variables")

    def outline(x: Vector) -> float:
        """Enough of one instance to know it by, and the same on every machine."""
        function = _function(name, _UNTUNED, dimension)
        return float(f"{function(x.tolist()) - function.optimum.y:.5g}")

    _function(name, 1, 2)  # so that the lack of ioh is named before any work
    return Instances(name, outline, [(-5, 5)] * dimension, 0, 1e-8)
