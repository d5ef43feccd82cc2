"""`deahc.minimize`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deahc import checks
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.engine.run import Algorithm
from deahc.compiled.batch import INFEASIBLE
from deahc.optimize.calls import checked_workers
from deahc.optimize.constrained_search import following
from deahc.optimize.constraints import Constraints, listed
from deahc.optimize.driver import Driver, checked_callback
from deahc.optimize.objective import serving
from deahc.optimize.plan import DEFAULT_METHOD, explaining_keywords, make_plan
from deahc.optimize.result import Result, progress_of, result_of
from deahc.problems.problem import Problem, as_box, is_bounded


@explaining_keywords
def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    args: tuple[Any, ...] = (),
    method: str | Algorithm = DEFAULT_METHOD,
    *,
    max_evals: float | None = None,
    target: float | None = None,
    xtol: float | None = None,
    population_size: int | None = None,
    strategy: str | None = None,
    mutation: float | tuple[float, float] | None = None,
    recombination: float | None = None,
    boundary: str | None = None,
    x0: ArrayLike | None = None,
    init: str | ArrayLike = "random",
    integrality: ArrayLike | None = None,
    polish: bool | None = None,
    rng: Any = None,
    max_time: float | None = None,
    constraints: Any = (),
    vectorized: bool = False,
    workers: int | Callable[..., Any] = 1,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
) -> Result:
    """Search a box for the least value of `fun(x, *args)`.

    Parameters
    ----------
    fun
        Returns one number; NaN and masked values rank worst. A numba-jitted function runs wholly
        compiled, unless there are `constraints`, `vectorized` or `workers`; its `np.random` is
        numba's generator, as you seeded it. A `deahc.Problem` brings its own bounds.
    bounds
        A (low, high) pair for each variable, or `scipy.optimize.Bounds`.
    method
        "auto", which needs no tuning; "L-SHADE"; one of the paper's, such as "DE" or "DEahcSPX",
        with the paper's settings; or a `deahc.DifferentialEvolution`.
    max_evals
        The budget, polishing included, which is never exceeded. The default is 10,000·N.
    target, max_time
        Stop at the first value at or below `target`, or after `max_time` seconds.
    xtol
        Stop when the population lies within this share of the box's width. For "auto", stop when
        three searches have ended that close to the best point, or level with it; with no
        `max_evals` and no `target`, its default is 1e-4.
    population_size
        The number of members.
    strategy, mutation, recombination
        As in SciPy. Given with "auto", they select classic DE.
    boundary
        "reflect", "redraw", "clip" or "midpoint"; or "none", with which the box only seeds the
        search. The default is the method's own.
    x0, init, integrality, constraints, vectorized, workers, rng
        As in SciPy's `differential_evolution`. "auto" fills up an `init` that is smaller than its
        own population, unless `population_size` is given. Members outside the box are clipped,
        unless `boundary` is "none". With constraints, values from 1e250 up count as infinite.
    polish
        Whether to refine by quasi-Newton, within the budget. By default only "auto" does.
    callback
        Called after each generation with a result so far. Return True or raise `StopIteration`
        to stop.
    disp
        Show a progress bar.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `nfev`, `nit`, `success`, `message`, `history` and `plot()`. After Ctrl-C
        it holds the best point so far, and `success` is false.
    """
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    if not callable(fun):
        raise TypeError(f"fun must be a function or a deahc.Problem, not {fun!r}")
    if isinstance(fun, Problem):
        if args:
            raise ValueError("a Problem takes no args")
        if bounds is not None and len(as_box(bounds)) != fun.dimension:
            raise ValueError(f"{fun.name} has {fun.dimension} variables, and the bounds do not")
        if bounds is None and not is_bounded(fun):
            checks.one_of("boundary", boundary or "none", RULES)
            boundary = "none"
        bounds = fun.bounds if bounds is None else bounds
    plan = make_plan(
        bounds,
        method,
        max_evals=max_evals,
        target=target,
        xtol=xtol,
        population_size=population_size,
        strategy=strategy,
        mutation=mutation,
        recombination=recombination,
        boundary=boundary,
        x0=x0,
        init=init,
        integrality=integrality,
        polish=polish,
        rng=rng,
    )
    seconds = None if max_time is None else checks.real("max_time", max_time, 0, 10**9)
    notify = checked_callback(callback)
    workers = checked_workers(workers)
    given = listed(constraints)
    limits = Constraints(given, plan, vectorized and workers == 1) if given else None
    plan = following(plan, limits) if limits else plan

    with serving(fun, args, plan, limits, vectorized, workers) as objective:
        search = plan.search(objective)

        def after_step() -> Any:
            return notify and notify(_constrained(progress_of(search, plan), limits))

        driver = Driver(search, objective, plan.has_users_climb, disp)
        driver.finish(after_step if notify else None, seconds)
    return _constrained(result_of(search, plan, driver.halted_by), limits)


def _constrained(result: Result, limits: Constraints | None) -> Result:
    """Take out the numbers that only ranked infeasible points, and report the violation."""
    if limits is None or not result.nfev:
        return result
    maxcv = float(limits.excess(result.x[None]).max(initial=0))
    result.update(nfev=result.nfev - limits.skipped, maxcv=maxcv)
    if INFEASIBLE <= result.fun < np.inf:
        result["fun"] = np.inf
        if "message" in result:
            message = f"{result.message} No point met the constraints; x violates them least."
            result.update(success=False, message=message)
    for values in (result[name] for name in ("history", "population_energies") if name in result):
        values[values >= INFEASIBLE] = np.inf
    return result
