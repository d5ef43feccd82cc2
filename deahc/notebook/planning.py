"""From an experiment as it is stated to the cells that run.

A cell as stated may have a population of 0, for its algorithm's own, and a budget of 0, for the
paper's.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from deahc.algorithms.de import DefaultValue, DifferentialEvolution
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.search import checked_population
from deahc.notebook.reading import inferred, inferred_boundary
from deahc.notebook.settings import SWEEPABLE, Settings, described
from deahc.problems.problem import Benchmark, is_bounded
from deahc.trials.cell import Cell
from deahc.verdicts.results import CellResult

_EVALUATIONS_PER_VARIABLE = 10_000  # the paper's budget


def _budget(cell: Cell) -> int:
    return cell.budget or _EVALUATIONS_PER_VARIABLE * cell.problem.dimension


def _members(cell: Cell) -> int:
    size = None if isinstance(cell.algorithm, PlainFunction) else cell.population or None
    return checked_population(cell.algorithm, size, cell.problem.dimension, _budget(cell))


def _bound_rule(cell: Cell) -> str:
    """Some built-in functions can have only one kind."""
    if not is_bounded(cell.problem):
        return "none"
    falls_outside = isinstance(cell.problem, Benchmark) and cell.problem.needs_repair
    return "reflect" if cell.boundary == "none" and falls_outside else cell.boundary


def planned(stated: Cell, changed: Cell | None = None, **more: Any) -> CellResult:
    """The cell, or else what it was `changed` to, with no trials yet. A plain function keeps its
    members to itself, and so has no population in a table."""
    cell = changed or stated
    cell = replace(
        cell, population=_members(cell), boundary=_bound_rule(cell), budget=_budget(cell)
    )
    population = _members(stated) if cell.population > 1 else None
    return CellResult(cell.label, cell, np.zeros(0, cell.record), population, **more)


def _tuned(settings: Settings, algorithm: Any, swept: Mapping[str, float]) -> dict[str, Any]:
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


def as_changed(
    stated: Cell, settings: Settings, reading: str, swept: Mapping[str, float], place: int | None
) -> CellResult:
    """The cell under this reading and with the user's changes."""
    scale = settings.values["budget_scale"]
    cell = stated = replace(stated, budget=max(round(_budget(stated) * scale), 1))
    if reading == "inferred":
        cell = replace(cell, boundary=inferred_boundary(cell))
        if cell.label not in settings.lineup.users_labels:
            cell = inferred(cell)
    if changes := _tuned(settings, cell.algorithm, swept):
        fields = {SWEEPABLE[name]: value for name, value in changes.items()}
        cell = replace(cell, algorithm=replace(cell.algorithm, **fields))  # type: ignore[type-var]
    rule = settings.changed.get("boundary")
    if rule and rule != cell.boundary:
        changes["boundary"] = rule
    may_be_undefined = cell.boundary == "none" and not isinstance(cell.problem, Benchmark)
    cell = replace(cell, boundary=rule or ("reflect" if may_be_undefined else cell.boundary))
    if scale != 1:
        changes["budget_scale"] = scale
    how = {"reading": reading, "settings": settings.described, "departures": described(changes)}
    return planned(stated, cell, place=place, swept=swept, **how)
