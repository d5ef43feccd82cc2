"""The 24 noiseless BBOB functions, from the `ioh` package, as problems for the store."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import Objective, PythonObjective
from deahc.problems.problem import Problem
from deahc.report import figures
from deahc.report.results import CellResult, CellResults

NAMES = tuple(f"f{number}" for number in range(1, 25))
FIRST_INSTANCE = 6  # `auto` was tuned on instances 1 to 5 and 21 to 36
TARGETS = 10 ** np.linspace(2, -8, 51)


def _errors(name: str, instance: int, dimension: int) -> Any:
    import ioh

    function = ioh.get_problem(int(name[1:]), instance, dimension)
    return lambda points: np.subtract(function(points.tolist()), function.optimum.y)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Instances(Problem):
    """Trial k runs on instance FIRST_INSTANCE + k. The values are errors."""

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


def share_reached(results: Sequence[CellResult], field: str = "error") -> Any:
    """The share of all targets that these trials reached: at their end, or along the "curve"."""
    errors = np.concatenate([result.trials[field] for result in results])
    return (errors[..., None] <= TARGETS).mean(axis=(0, -1))


def progress_figure(runs: CellResults) -> "figures.Figure":
    """The share of targets reached against evaluations, with a panel for each dimension."""
    dimensions = sorted({result.dimension for result in runs})
    figure, axes = figures.panels_of(len(dimensions), columns=3, height=3.2)
    for axis, n in zip(axes, dimensions, strict=True):
        for name in dict.fromkeys(result.algorithm for result in runs.where(dimension=n)):
            some = runs.where(dimension=n, algorithm=name)
            axis.plot(
                some[0].cell.marks, share_reached(some, "curve"), label=name, **figures.style(name)
            )
        axis.set(title=f"N = {n}", xlabel="Evaluations", ylabel="Share of targets", ylim=(0, 1))
    lines = {line.get_label(): line for axis in axes for line in axis.lines}
    figure.legend(
        handles=lines.values(), loc="outside upper center", ncols=len(lines), frameon=False
    )
    return figure
