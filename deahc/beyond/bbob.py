"""The 24 noiseless BBOB functions, from the `ioh` package, as problems for the store."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import Objective, PythonObjective
from deahc.problems.problem import Problem

NAMES = tuple(f"f{number}" for number in range(1, 25))
FIRST_INSTANCE = 6  # `auto` was tuned on instances 1 to 5 and 21 to 36


def _errors(name: str, instance: int, dimension: int) -> Any:
    import ioh

    function = ioh.get_problem(int(name[1:]), instance, dimension)
    return lambda points: np.subtract(function(points.tolist()), function.optimum.y)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Instances(Problem):
    """Trial k runs on instance FIRST_INSTANCE + k. The values are errors."""

    is_ours = True

    def _objective(self, seed: Sequence[int]) -> Objective:
        errors = _errors(self.name, FIRST_INSTANCE + seed[-1], self.dimension)

        def values_of(points: Matrix, found: list[float]) -> None:
            found.extend(errors(points).tolist())

        return PythonObjective(values_of)


def problem(name: str, dimension: int) -> Problem:
    def outline(x: Vector) -> float:
        """Enough of the first instance to know it by, and the same on every machine."""
        return float(f"{_errors(name, FIRST_INSTANCE, dimension)(x[None])[0]:.5g}")

    return _Instances(name, outline, [(-5, 5)] * dimension, accuracy=1e-8)


def problem_described(about: dict[str, Any]) -> Problem | None:
    """The problem that a stored cell describes, if it is one of these."""
    is_ours = about["name"] in NAMES and about["box"] == [-5, 5] and about["accuracy"] == 1e-8
    return problem(about["name"], about["dimension"]) if is_ours else None
