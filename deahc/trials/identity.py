"""What a cell is, as plain data: for the store's key, and to rebuild the cell from its file.

Code enters by its behaviour. A problem's fingerprint is a digest of its values at fixed points,
and an algorithm's is a digest of a fixed short run. So an edit that changes results changes the
key, and one that only tidies the code keeps the stored runs. A user's code enters by a digest of
all that it reaches; see users_code.py.
"""

import dataclasses
import functools
import hashlib
import json
from typing import Any

import numpy as np

from deahc.algorithms.de import DifferentialEvolution, plain_part
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.saving import from_settings, settings_of
from deahc.compiled.stream import new_stream, uniforms
from deahc.problems import bbob, catalogue
from deahc.problems.kernel import CompiledFunction
from deahc.problems.problem import Benchmark, Problem, UsersProblem, accuracy_of
from deahc.trials.cell import Cell

_USUAL = ("fixed", "deferred", "random", "printed")
_SETTINGS = ("population", "boundary", "budget", "seed", "curve_points", "stop_error")


def digest_of(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else np.asarray(part).tobytes())
    return digest.hexdigest()[:16]


def fixed_points(problem: Problem) -> Any:
    low, high = problem.bounds.T
    return low + uniforms(new_stream([0]), 4, problem.dimension) * (high - low)


@functools.lru_cache(maxsize=512)
def problem_fingerprint(problem: Problem) -> str:
    if isinstance(problem, UsersProblem):
        return digest_of(problem.bounds, problem.source)
    points = fixed_points(problem)
    if not isinstance(problem.function, CompiledFunction):
        return digest_of(problem.bounds, problem(points))
    centre = problem.bounds.sum(axis=1) / 2 if problem.optimum is None else problem.optimum
    scales = (3, 1, 0.3, 0.1, 3e-2, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 0)
    points = np.vstack([centre + scale * (points - centre) for scale in scales])
    return digest_of(problem.bounds, problem.function.evaluator(problem.dimension, [0])(points))


@functools.lru_cache(maxsize=512)
def _algorithm_fingerprint(algorithm: Algorithm, population: int, boundary: str) -> str:
    if isinstance(algorithm, PlainFunction):
        return digest_of(algorithm.source)
    if isinstance(algorithm, DifferentialEvolution) and plain_part(algorithm):
        algorithm = dataclasses.replace(algorithm, local_search=None)
    if not algorithm.portable:
        return algorithm.revision
    # Long enough to pass from the bounds to the ties at the optimum.
    probe = Cell(
        problem=catalogue.problem("F1", 10),
        algorithm=algorithm,
        population=population,
        boundary=boundary,
        budget=70_000,
        seed=0,
    )
    search = probe.search(0)
    search.advance(probe.budget)
    run = search.run
    return digest_of(search.curve(), run.members[: run.size, : run.dimension], run.reached_at)


def describe(cell: Cell) -> dict[str, Any]:
    problem = cell.problem
    algorithm = settings_of(cell.algorithm)
    settings = {name: getattr(cell, name) for name in _SETTINGS}
    if cell.is_detailed:
        settings["is_detailed"] = True
    return {
        "problem": {
            "name": problem.name,
            "built_in": isinstance(problem, Benchmark),
            "dimension": problem.dimension,
            "box": [problem.bounds[:, 0].min(), problem.bounds[:, 1].max()],
            "optimal_value": problem.optimal_value,
            "accuracy": accuracy_of(problem),
            "fingerprint": problem_fingerprint(problem),
        },
        "algorithm": algorithm,
        "fingerprint": _algorithm_fingerprint(cell.algorithm, cell.population, cell.boundary),
    } | settings


def parts_of(cell: Cell) -> dict[str, str]:
    """The digest of each piece of the user's code and data, by what the user calls it."""
    parts = dict(cell.problem.parts) if isinstance(cell.problem, UsersProblem) else {}
    return parts | dict(part.parts) if (part := plain_part(cell.algorithm)) else parts


def role_of(cell: Cell) -> str:
    """What stays the same when only the user's code changes."""
    return digest_of(repr([cell.name, cell.is_detailed, *map(vars(cell).get, _SETTINGS)]))


def method_in_words(cell: Cell, is_brief: bool = False) -> str:
    """The algorithm's settings, such as "strategy rand1bin, mutation 0.9, ...". In brief they are
    those that a DE's name and its F and Cr do not tell."""
    if is_brief and not isinstance(cell.algorithm, DifferentialEvolution):
        return ""
    if isinstance(cell.algorithm, PlainFunction):
        return "a function of your own"
    settings = settings_of(cell.algorithm)
    search = settings.pop("local_search", None) or {}
    settings |= {"climb": "your own"} if plain_part(cell.algorithm) else search
    del settings["kind"]
    if settings.get("control", "fixed") != "fixed" or is_brief:  # it chooses these itself
        del settings["mutation"], settings["recombination"]
    hidden = [None, *_USUAL] if is_brief else [None]
    words = ", ".join(f"{name} {value}" for name, value in settings.items() if value not in hidden)
    return words.replace("climb your own", "its own climb") if is_brief else words


@functools.lru_cache(maxsize=1024)
def key_of(cell: Cell) -> str:
    """Settings at their defaults are left out, so that a new setting keeps the old keys."""
    identity = describe(cell) | {"algorithm": settings_of(cell.algorithm, defaults=False)}
    return digest_of(json.dumps(identity, sort_keys=True))


def rebuild(description: dict[str, Any]) -> Cell:
    """The cell that `describe` described, which must have none of a user's code."""
    about = description["problem"]
    name, _, moved = about["name"].partition(" ")
    make: Any = catalogue.off_centre if moved else catalogue.problem
    problem = (make if about["built_in"] else bbob.problem)(name, about["dimension"])
    box = [about["box"]] * problem.dimension
    problem = dataclasses.replace(problem, bounds=box, accuracy=about["accuracy"])
    settings = {name: description[name] for name in _SETTINGS}
    settings["is_detailed"] = "is_detailed" in description
    return Cell(problem=problem, algorithm=from_settings(description["algorithm"]), **settings)
