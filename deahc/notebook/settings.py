"""A notebook's checked parameters, and the cells that they make of its experiment."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from deahc import checks, locations
from deahc.algorithms.boundary import RULES
from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.methods import METHODS
from deahc.algorithms.run import Algorithm
from deahc.algorithms.search import checked_population
from deahc.experiments.cell import Cell
from deahc.experiments.own_problem import OwnProblem
from deahc.notebook import parameters
from deahc.problems import catalogue
from deahc.problems.problem import Benchmark, Problem, is_bounded

PAPER_F = PAPER_CR = 0.9


class Settings:
    """Everything that can be refused is refused here, before any work. `changed` names the
    parameters that the user set."""

    def __init__(self, given: Mapping[str, Any], changed: set[str]) -> None:
        self.values = values = parameters.convert(given)
        names = values.get("functions", [])
        self._own = {name: OwnProblem(name) for name in names if ":" in name}
        self.functions: list[str] = names
        self.algorithms = {name: METHODS[name] for name in values.get("algorithms", [])}
        self._check_sizes()

        clone = locations.checkout()
        chosen = values.get("out")
        self.out = Path(chosen).expanduser() if chosen else (clone or Path()) / "results"
        self.out = self.out.resolve()
        self.committed_runs = clone / "data" / "runs" if clone and not chosen else None
        if locations.is_checkout(self.out) and (others := changed - set(parameters.PLUMBING)):
            raise ValueError(
                f"a run with other parameters ({', '.join(sorted(others))}) would overwrite the "
                "committed results; choose another output folder"
            )

    def _check_sizes(self) -> None:
        values = self.values
        for dimension in values.get("dimensions", [values.get("dimension", 30)]):
            wanted = self.functions_at(dimension) if "dimensions" in values else self.functions
            problems = [self.problem(name, dimension) for name in wanted if self._fits(name)]
            names = [problem.name for problem in problems]
            for name in {name for name in names if names.count(name) > 1}:
                raise ValueError(f"two of the functions are named {name!r}; rename yours")
        if "dimensions" in values:
            for name in self.functions:
                if not any(name in self.functions_at(n) for n in values["dimensions"]):
                    self.problem(name, values["dimensions"][0])  # raises, and lists the valid ones
        for size in values.get("populations", [values.get("population", 30)]):
            for algorithm in self.algorithms.values():
                checked_population(algorithm, size, 1, 1)

    def _fits(self, name: str) -> bool:
        """False for a function of one fixed dimension that only Table X or XI places."""
        sizes = catalogue.dimensions_of(name)
        return not sizes or len(sizes) > 1

    def functions_at(self, dimension: int) -> list[str]:
        """Those of the functions that are defined at this dimension."""
        sizes = {name: catalogue.dimensions_of(name) for name in self.functions}
        return [name for name, valid in sizes.items() if valid is None or dimension in valid]

    def problem(self, function: str | Problem, dimension: int) -> Problem:
        if isinstance(function, Problem):
            return function
        if function in self._own:
            return self._own[function].at(dimension)
        return catalogue.problem(function, dimension if self._fits(function) else None)

    def cell(
        self,
        problem: Problem,
        algorithm: Algorithm,
        population: int | None,
        boundary: str,
        budget: int | None,
        **more: Any,
    ) -> tuple[Cell, tuple[str, ...]]:
        """The cell with the user's changes, and how it departs from the one that was stated."""
        values, departures = self.values, []
        if isinstance(algorithm, DifferentialEvolution) and algorithm.control == "fixed":
            for name, field, usual in (
                ("F", "mutation", PAPER_F),
                ("Cr", "recombination", PAPER_CR),
            ):
                if values.get(name, usual) != usual:
                    algorithm = dataclasses.replace(algorithm, **{field: values[name]})
                    departures.append(f"{name} = {values[name]:g}")
        if values.get("boundary", "paper") not in ("paper", boundary):
            boundary = values["boundary"]
            departures.append(f"boundary = {boundary}")
        elif boundary == "none" and not isinstance(problem, Benchmark):
            boundary = "reflect"  # a user's function may be undefined outside its box
        if values["budget_scale"] != 1:
            departures.append(f"budget_scale = {values['budget_scale']:g}")
        if not is_bounded(problem):
            boundary = "none"
        elif boundary == "none" and isinstance(problem, Benchmark) and problem.needs_repair:
            boundary = "reflect"
        budget = max(round((budget or 10_000 * problem.dimension) * values["budget_scale"]), 1)
        cell = Cell(
            problem=problem,
            algorithm=algorithm,
            population=checked_population(algorithm, population, problem.dimension, budget),
            boundary=checks.one_of("boundary", boundary, RULES),
            budget=budget,
            **{"seed": values["seed"]} | more,
        )
        return cell, tuple(departures)
