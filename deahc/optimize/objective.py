"""Choosing how a user's objective is served to the search."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from deahc.compiled.arrays import Matrix
from deahc.compiled.batch import INFEASIBLE, Objective, PythonObjective
from deahc.optimize.calls import evaluator
from deahc.optimize.constraints import Constraints
from deahc.optimize.plan import Plan
from deahc.problems.kernel import CompiledFunction
from deahc.problems.problem import Problem, as_value, objective_of


class UserObjective(PythonObjective):
    """Rounds the integers, applies the constraints, and stops at the target or when halted."""

    def __init__(
        self, function: Any, takes_batches: bool, plan: Plan, constraints: Constraints | None
    ) -> None:
        super().__init__(self._constrained if constraints else self._plain)
        self._function = function
        self._takes_batches = takes_batches
        self._plan = plan
        self._constraints = constraints
        self._target = math.nan if plan.target is None else plan.target
        self.must_halt = False

    def _plain(self, points: Matrix, found: list[float]) -> None:
        function = self._function
        target = self._target
        if self._takes_batches:
            found.extend(map(as_value, function(self._plan.rounded(points))))
            return
        for x in self._plan.rounded(points):
            value = function(x)
            number = value if isinstance(value, float) else as_value(value)
            found.append(number)
            if number <= target or self.must_halt:
                return

    def _constrained(self, points: Matrix, found: list[float]) -> None:
        assert self._constraints is not None
        penalties = self._constraints.penalties(points)
        values: list[float] = []
        try:
            if not all(penalties):
                self._plain(points[np.logical_not(penalties)], values)
        finally:
            values.reverse()
            for penalty in penalties:
                if penalty:
                    found.append(penalty)
                    self._constraints.skipped += 1
                elif values:
                    value = values.pop()
                    found.append(value if value < INFEASIBLE else math.inf)
                else:
                    break


@contextlib.contextmanager
def serving(
    fun: Any,
    args: tuple[Any, ...],
    plan: Plan,
    constraints: Constraints | None,
    vectorized: bool,
    workers: Any,
) -> Iterator[Objective]:
    if isinstance(fun, Problem):
        if isinstance(fun.function, CompiledFunction):
            if not constraints and not len(plan.integers):
                yield objective_of(fun, plan.seed)
                return
            values_at = fun.function.evaluator(len(plan.box), plan.seed)
            yield UserObjective(values_at, True, plan, constraints)
            return
        fun = fun.function
    takes_batches = vectorized or workers != 1
    if hasattr(fun, "py_func") and not (constraints or takes_batches):
        from deahc.optimize import jitted

        if jitted.can_run_compiled(fun, args):
            yield jitted.JittedObjective(fun, args, plan)
            return
    with evaluator(fun, args, vectorized, workers) as function:
        yield UserObjective(function, takes_batches, plan, constraints)
