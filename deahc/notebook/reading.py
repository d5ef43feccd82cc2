"""The two readings of the paper. docs/readings.md has the evidence for each line here.

The notebooks state the `printed` one, which is the paper's text. These functions turn that into
the `inferred` one, which is the program that we infer made its tables.
"""

from dataclasses import replace

from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.local_search import LocalSearch
from deahc.algorithms.methods import METHODS
from deahc.algorithms.rivals.steady_state import SteadyState
from deahc.problems.problem import Benchmark, Problem
from deahc.trials.cell import Cell

READINGS = ("inferred", "printed")
ALWAYS_REFLECTED = ("sch", "sal", "wht", "pn1", "pn2")
_STAND_IN_MEMBERS = 5000  # for MGG+SPX. The paper says 300, with which no form fits its column.


def inferred(cell: Cell) -> Cell:
    problem, algorithm, population = cell.problem, cell.algorithm, cell.population
    search = getattr(algorithm, "local_search", None)
    if isinstance(algorithm, DifferentialEvolution) and isinstance(search, LocalSearch):
        uniform = replace(search, exponent="uniform")
        algorithm = replace(algorithm, local_search=uniform, updating="immediate")
        if search.mating in ("PAM", "NAM") and _is_among(problem, ("sph", "ros")):  # Table XV
            problem = replace(problem, bounds=[(-5.12, 5.12)] * problem.dimension)
    elif isinstance(algorithm, SteadyState):
        ono = replace(algorithm, replaces_parents=True, elitist=True)
        if algorithm == METHODS["MGG+UNDX"]:
            algorithm = replace(ono, crossover="UNDX-m", children=16)
        elif algorithm == METHODS["MGG+SPX"]:
            algorithm = replace(ono, ranked=True)
            population = population or _STAND_IN_MEMBERS
        if algorithm.crossover == "SPX":
            algorithm = replace(algorithm, exponent="uniform")
    return replace(cell, problem=problem, algorithm=algorithm, population=population)


def inferred_boundary(cell: Cell) -> str:
    is_genetic = isinstance(cell.algorithm, SteadyState)
    return (
        "reflect" if _is_among(cell.problem, ALWAYS_REFLECTED) and not is_genetic else cell.boundary
    )


def _is_among(problem: Problem, names: tuple[str, ...]) -> bool:
    return isinstance(problem, Benchmark) and problem.name in names
