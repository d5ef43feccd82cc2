"""From an experiment as it is stated to the cells that run."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from deahc.algorithms.de import DefaultValue, DifferentialEvolution
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.search import checked_population
from deahc.notebook.reading import inferred, inferred_boundary
from deahc.notebook.settings import SWEEPABLE, Settings, described
from deahc.problems.problem import Benchmark, Problem, is_bounded
from deahc.report.results import CellResult
from deahc.trials.cell import Cell

_EVALUATIONS_PER_VARIABLE = 10_000  # the paper's budget


class Stated(NamedTuple):
    """A cell as a notebook states it, before the reading and the parameters change it."""

    label: str
    problem: Problem
    algorithm: Algorithm
    population: int | None  # None for the algorithm's own
    boundary: str
    budget: int | None  # None for the paper's
    place: int | None = None  # the experiment's P, where the algorithm has another
    swept: Mapping[str, float] = {}

    @property
    def evaluations(self) -> int:
        return self.budget or _EVALUATIONS_PER_VARIABLE * self.problem.dimension


def _bound_rule(problem: Problem, rule: str) -> str:
    """Some built-in functions can have only one kind."""
    if not is_bounded(problem):
        return "none"
    falls_outside = isinstance(problem, Benchmark) and problem.needs_repair
    return "reflect" if rule == "none" and falls_outside else rule


def _members(stated: Stated, budget: int) -> int:
    size = None if isinstance(stated.algorithm, PlainFunction) else stated.population
    return checked_population(stated.algorithm, size, stated.problem.dimension, budget)


def as_stated(stated: Stated, **more: Any) -> CellResult:
    """The cell, with no trials yet. `more` are its other fields, such as its seed."""
    cell = Cell(
        label=stated.label,
        problem=stated.problem,
        algorithm=stated.algorithm,
        population=_members(stated, stated.evaluations),
        boundary=_bound_rule(stated.problem, stated.boundary),
        budget=stated.evaluations,
        **more,
    )
    trials = np.zeros(0, cell.record)
    return CellResult(stated.label, cell, trials, swept=stated.swept, place=stated.place)


def _tuned(settings: Settings, algorithm: Algorithm, swept: Mapping[str, float]) -> dict[str, Any]:
    """The user's F and Cr, for a DE that does not set its own."""
    if not isinstance(algorithm, DifferentialEvolution) or algorithm.control != "fixed":
        return {}
    values = {**settings.defaults, **settings.values, **swept}
    return {
        name: values[name]
        for name, field in SWEEPABLE.items()
        if values[name] != settings.defaults[name]
        and isinstance(getattr(algorithm, field), DefaultValue)
    }


def as_changed(stated: Stated, settings: Settings, reading: str, **more: Any) -> CellResult:
    """The cell under this reading and with the user's changes, with no trials yet."""
    label, problem, algorithm, population, boundary = stated[:5]
    if reading == "inferred":
        boundary = inferred_boundary(problem, algorithm, boundary)
        if label not in settings.lineup.users_labels:
            problem, algorithm, population = inferred(problem, algorithm, population)
    changes = _tuned(settings, algorithm, stated.swept)
    if changes:
        fields = {SWEEPABLE[name]: value for name, value in changes.items()}
        algorithm = dataclasses.replace(algorithm, **fields)  # type: ignore[type-var]
    if settings.changed.get("boundary", boundary) != boundary:
        changes["boundary"] = boundary = settings.changed["boundary"]
    may_be_undefined = not isinstance(problem, Benchmark) and "boundary" not in settings.changed
    if boundary == "none" and may_be_undefined:
        boundary = "reflect"
    scale = settings.values["budget_scale"]
    if scale != 1:
        changes["budget_scale"] = scale
    budget = max(round(stated.evaluations * scale), 1)
    changed = stated._replace(
        problem=problem,
        algorithm=algorithm,
        population=population,
        boundary=boundary,
        budget=budget,
    )
    return dataclasses.replace(
        as_stated(changed, **more),
        departures=described(changes),
        asked_population=_members(stated, budget),
        reading=reading,
        settings=settings.described,
    )
