"""Results that no search made."""

import re

import numpy as np
from support import small_cell

import deahc
from deahc.problems.catalogue import SUITE
from deahc.report.comparison import Results
from deahc.verdicts.results import CellResult, CellResults

NAMES = ["my_JADE&50%", "DE", "DEahcSPX", "DESPahcSPX", "L-SHADE"]


UNKNOWN = deahc.Problem("bowl", sum, [(-1, 1)] * 3)  # it has no optimal_value


SPREAD = np.linspace(1, 1.7, 8)


def result(name, problem, errors, **more):
    cell = small_cell(problem)
    trials = np.zeros(len(errors), cell.record)
    trials["trial"] = range(len(errors))
    trials["error"] = errors
    trials["curve"] = np.linspace(np.add(errors, 50), errors, cell.curve_points, axis=1)
    trials["evaluations"] = cell.budget
    return CellResult(name, cell, trials, 30, 30, **more)


def made_up(names, count, gap):
    """Each algorithm's errors are typically `gap` times those of the one before."""
    rng = np.random.default_rng(0)
    return CellResults(
        result(name, problem, rng.lognormal(size=count) * gap**place)
        for problem in SUITE
        for place, name in enumerate(names)
    )


NAME = '=1+1 <script>alert("x")</script> \\input{a} 50% $_^ | [é] ../σ'


def results_of(runs, first=None):
    runs = CellResults(runs)
    return Results(
        runs.frame(), list(dict.fromkeys([first or runs[0].algorithm, *runs.algorithms]))
    )


def lines_of(latex):
    """The entries of each line of a table, under its first."""
    plain = r"\\multicolumn\{2\}\S*tabcolsep\}\}|\\\\$|\\,|\^\\circ|[{}$]"
    cells = (re.sub(plain, "", line).split(" &") for line in latex.splitlines() if " & " in line)
    return {first.strip(): [cell.strip() for cell in rest] for first, *rest in cells}
