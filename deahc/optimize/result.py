"""What a search has found, as SciPy's `OptimizeResult`."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from deahc.algorithms.engine.run import CONVERGED, OUT_OF_BUDGET, TARGET_REACHED
from deahc.algorithms.engine.search import Search
from deahc.optimize.auto.portfolio import Auto
from deahc.optimize.plan import Plan

_ALL_FIXED = "Every variable is fixed: bounds are one (low, high) pair for each variable."


class Result(OptimizeResult):
    """`history` has a row (evaluations, best value so far) for every 2% or so of the run."""

    def plot(self, ax: Any = None, *, optimal_value: float | None = None, **style: Any) -> Any:
        """Draw the best value, less `optimal_value`, against evaluations. Returns the axes."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.gca()
        counts, values = self["history"].T - np.array([[0], [optimal_value or 0]])
        ax.step(counts, values, where="post", **style)
        label = "Best value" if optimal_value is None else "Error"
        is_positive = (values >= 0).all() and (values[np.isfinite(values)] > 0).any()
        ax.set(xlabel="Evaluations", ylabel=label, yscale="log" if is_positive else "linear")
        return ax


def progress_of(search: Search, plan: Plan) -> Result:
    """The point, the value and the counts so far."""
    run = search.run
    x = plan.rounded(run.best_point[: run.dimension])
    size = run.size if run.evaluations else 0
    members = plan.rounded(run.members[:size, : run.dimension])
    values = np.fmin(run.values[:size], np.inf)  # infinite for those not evaluated, as in SciPy
    if run.evaluations and not size:  # between two populations
        members, values = x[None].copy(), np.array([run.best_value])
    elif size and not (members == x).all(axis=1).any():  # a local search found it
        worst = np.argmax(values)
        members[worst], values[worst] = x, run.best_value
    return Result(
        x=x if run.evaluations else np.full_like(x, np.nan),
        fun=run.best_value,
        nfev=run.evaluations,
        nit=run.generations,
        population=members,
        population_energies=values,
    )


def result_of(search: Search, plan: Plan, halted_by: str) -> Result:
    """`halted_by` is the message if the search did not stop of itself."""
    run = search.run
    result = progress_of(search, plan)
    messages = {
        TARGET_REACHED: "The target was reached.",
        CONVERGED: "The search converged.",
        OUT_OF_BUDGET: "The budget of evaluations was spent.",
    }
    if isinstance(plan.algorithm, Auto):
        messages[CONVERGED] = "Three independent searches agreed."
    if np.array_equal(*plan.rounded(plan.box.T)):
        messages[CONVERGED] = messages[OUT_OF_BUDGET] = _ALL_FIXED
    message = messages.get(run.stop, halted_by)
    faults = ""
    if plan.target is not None and run.stop != TARGET_REACHED:
        faults += " The target was not reached."
    if run.best_value == np.inf:
        faults += " No finite value was seen."
    success = run.stop in messages and not faults
    passed = run.marks < run.evaluations
    history = [np.r_[run.marks[passed], run.evaluations], np.r_[search.curve()[passed], result.fun]]
    result.update(success=success, message=message + faults, history=np.column_stack(history))
    return result
