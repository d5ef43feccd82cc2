"""A notebook's checked parameters, and the cells that they make of its experiment."""

import dataclasses
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from deahc import checks, locations
from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.search import checked_population
from deahc.algorithms.methods import METHODS
from deahc.experiments.cell import Cell
from deahc.experiments.own import Own
from deahc.notebook import parameters
from deahc.notebook.defaults import check_peers, defaults
from deahc.notebook.reading import inferred, inferred_boundary
from deahc.problems import catalogue
from deahc.problems.problem import Benchmark, Problem, is_bounded
from deahc.report.published import SECTIONS

_FIELDS = {"F": "mutation", "Cr": "recombination"}
_PAPERS_DE = DifferentialEvolution()


def _spelt(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_spelt, value))
    return f"{value:.15g}" if isinstance(value, float) else str(value)


class Settings:
    """Everything that can be refused is refused here, before any work."""

    def __init__(self, notebook: str, given: Mapping[str, Any]) -> None:
        check_peers(notebook)
        self.values = values = parameters.convert(given)
        usual = parameters.convert(defaults(notebook))
        self.changed = {k: v for k, v in values.items() if v != usual.get(k, v) and k != "reading"}
        self.described = ", ".join(f"{k} = {_spelt(v)}" for k, v in self.changed.items())

        methods = values.get("algorithms", [])
        self.functions: list[str] = values.get("functions", [])
        self._own = {name: Own(name) for name in self.functions + methods if ":" in name}
        self.algorithms = dict(self._labelled(name, methods) for name in methods)
        self._own_algorithms = [self.algorithms[k] for k in self.algorithms if k not in METHODS]
        self.left_out = self._leave_out_undefined()
        self._check_sizes()

        # The inferred program favours the local search, so it is not the default for a newcomer.
        is_papers = "reading" in values and set(methods) <= set(usual["algorithms"])
        self.reading: str = values.get("reading") or ("inferred" if is_papers else "printed")
        swept = {name: values[name] for name in _FIELDS if isinstance(values.get(name), list)}
        self.sweep = [dict(zip(swept, v, strict=True)) for v in itertools.product(*swept.values())]

        clone = locations.checkout()
        chosen = values.get("out")
        self.out = Path(chosen).expanduser() if chosen else (clone or Path()) / "results"
        self.out = self.out.resolve()
        self.committed_runs = clone / "data" / "runs" if clone and not chosen else None
        others = list(self.changed)
        if self.reading == "printed" and (notebook in SECTIONS or "reading" in values):
            others.append("reading")
        if locations.is_checkout(self.out) and others:
            raise ValueError(
                f"a run with other parameters ({', '.join(others)}) would overwrite the "
                "committed results; choose another output folder"
            )

    def _labelled(self, name: str, all_names: list[str]) -> tuple[str, Algorithm]:
        """A user's algorithm goes by its own name, without the module's if that is clear."""
        if name in METHODS:
            return name, METHODS[name]
        short = self._own[name].name
        is_clear = [*METHODS, *(n.partition(":")[2] for n in all_names)].count(short) == 1
        return short if is_clear else name, self._own[name].algorithm()

    def _leave_out_undefined(self) -> list[str]:
        """Drop the functions that lack the one dimension, unless they were asked for by name."""
        is_default = "functions" not in self.changed or self.functions == list(catalogue.NAMES)
        if not is_default or "dimension" not in self.values:
            return []
        defined = self.functions_at(self.values["dimension"])
        left_out = [name for name in self.functions if name not in defined and self._fits(name)]
        self.functions = [name for name in self.functions if name not in left_out]
        return left_out

    def _check_sizes(self) -> None:
        values = self.values
        for dimension in values.get("dimensions", [values.get("dimension", 30)]):
            wanted = self.functions_at(dimension) if "dimensions" in values else self.functions
            problems = [self.problem(name, dimension) for name in wanted if self._fits(name)]
            names = [problem.name for problem in problems]
            for name in {name for name in names if names.count(name) > 1}:
                raise ValueError(f"two of the functions are named {name!r}; rename yours")
        if "dimensions" in values and "functions" in self.changed:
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
            return self._own[function].problem(dimension)
        return catalogue.problem(function, dimension if self._fits(function) else None)

    def cell(
        self,
        problem: Problem,
        algorithm: Algorithm,
        population: int | None,
        boundary: str,
        budget: int | None,
        reading: str,
        swept: Mapping[str, float],
        **more: Any,
    ) -> tuple[Cell, tuple[str, ...]]:
        """The stated cell under this reading and with the user's changes, and those changes."""
        values, departures = {**self.values, **swept}, []
        if reading == "inferred":
            boundary = inferred_boundary(problem, algorithm, boundary)
            if not any(algorithm is own for own in self._own_algorithms):
                problem, algorithm, population = inferred(problem, algorithm, population)
        if isinstance(algorithm, DifferentialEvolution) and algorithm.control == "fixed":
            for name, field in _FIELDS.items():
                usual = getattr(_PAPERS_DE, field)
                if values.get(name, usual) != usual and getattr(algorithm, field) == usual:
                    algorithm = dataclasses.replace(algorithm, **{field: values[name]})
                    departures.append(f"{name} = {values[name]:g}")
        if values.get("boundary", "paper") != "paper":
            departures += [f"boundary = {values['boundary']}"] * (values["boundary"] != boundary)
            boundary = values["boundary"]
        elif boundary == "none" and not isinstance(problem, Benchmark):
            boundary = "reflect"  # a user's function may be undefined outside its box
        if values["budget_scale"] != 1:
            departures.append(f"budget_scale = {values['budget_scale']:g}")
        if not is_bounded(problem):
            boundary = "none"
        elif boundary == "none" and isinstance(problem, Benchmark) and problem.needs_repair:
            boundary = "reflect"
        budget = max(round((budget or 10_000 * problem.dimension) * values["budget_scale"]), 1)
        size = None if isinstance(algorithm, PlainFunction) else population
        cell = Cell(
            problem=problem,
            algorithm=algorithm,
            population=checked_population(algorithm, size, problem.dimension, budget),
            boundary=checks.one_of("boundary", boundary, RULES),
            budget=budget,
            **{"seed": values["seed"]} | more,
        )
        return cell, tuple(departures)
