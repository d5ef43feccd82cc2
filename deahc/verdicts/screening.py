"""Results with their nonsense named, and with no successes that cannot be trusted."""

from dataclasses import replace

import numpy as np

from deahc.problems.problem import UsersProblem, accuracy_of, scale_of, without_optimum
from deahc.verdicts.agreement import SOLVED
from deahc.verdicts.results import CellResult, CellResults, grouped


def without_negative_errors(result: CellResult) -> CellResult:
    """With 0 for an error that only rounding has made negative."""
    trials = result.trials.copy()
    for errors in (trials["error"], trials["curve"]) if result.has_errors else ():
        errors[(errors < 0) & (errors > -SOLVED * scale_of(result.cell.problem))] = 0
    return replace(result, trials=trials)


def _is_below_optimum(result: CellResult) -> bool:
    """The mean of a noisy function's values may be."""
    problem = result.cell.problem
    if not result.has_errors or not isinstance(problem, UsersProblem):
        return False
    rounding = max(accuracy_of(problem), SOLVED * scale_of(problem))
    return bool((result.trials["error"] < -rounding)[~result.trials["noisy"]].any())


def _as_values(result: CellResult) -> CellResult:
    problem = result.cell.problem
    fault = (
        f"A value is below its optimal_value, {problem.optimal_value:g}, which must be wrong. "
        "If the function is to be maximised, negate it."
    )
    if getattr(problem, "factory", None):  # its instances' optima are not kept
        raise ValueError(f"{result.cell.name}: {fault}")
    trials = result.trials.copy()
    trials["error"] += problem.optimal_value
    trials["curve"] += problem.optimal_value
    cell = replace(result.cell, problem=without_optimum(problem))
    return replace(result, cell=cell, trials=trials, fault=fault)


def _screened(result: CellResult, rivals: list[CellResult]) -> CellResult:
    """`rivals` are all the results on its function."""
    if any(map(_is_below_optimum, rivals)):
        result = _as_values(result)
    if result.cell.users_code:
        result = without_negative_errors(result)
    if isinstance(result.cell.problem, UsersProblem):  # noise may vanish at some best points
        result.trials["noisy"] = any(rival.trials["noisy"].any() for rival in rivals)
    if not result.has_errors:
        result.trials["reached_at"] = 0
    is_lost = np.isinf(result.trials["error"])
    result.trials["error"][is_lost] = np.inf
    fault = f"{is_lost.sum()} of {result.count} trials ended at NaN or an infinite value."
    return replace(result, fault=fault) if is_lost.any() else result


def screened(results: list[CellResult]) -> CellResults:
    rivals = grouped(results, "problem", "dimension")
    return CellResults(_screened(r, rivals[r.problem, r.dimension]) for r in results)
