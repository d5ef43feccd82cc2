"""Constraints. A feasible point beats an infeasible one, and a smaller violation a larger.

An equality has no volume to sample, so each point is first moved onto the equalities by
Newton's method. The objective is not called at a point that is still infeasible.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.optimize.plan import Plan

EQUALITY_TOLERANCE = 1e-8  # times the larger of 1 and the size of the right-hand side
_NEWTON_STEPS = 12


def _function_of(constraint: Any, n: int, vectorized: bool) -> Callable[[Vector], Any]:
    if isinstance(constraint, Bounds):
        return np.copy
    if isinstance(constraint, LinearConstraint):
        if constraint.A.shape[1] != n:
            shape = constraint.A.shape
            raise ValueError(f"a LinearConstraint's A has shape {shape}, but x has {n} variables")
        return functools.partial(constraint.A.__matmul__)
    if isinstance(constraint, NonlinearConstraint):
        return lambda x: constraint.fun(x[:, None].copy() if vectorized else x.copy())
    raise TypeError(
        f"constraints must be LinearConstraint, NonlinearConstraint or Bounds, not {constraint!r}"
    )


class Constraints:
    def __init__(self, given: list[Any], plan: Plan, vectorized: bool) -> None:
        self._plan, self._box = plan, plan.box
        self._functions = [_function_of(c, len(plan.box), vectorized) for c in given]
        middle, limits = plan.rounded(plan.box.mean(axis=1)), []
        for k, (constraint, function) in enumerate(zip(given, self._functions, strict=True)):
            count = np.size(function(middle))
            ends = [np.ravel(end).astype(float) for end in (constraint.lb, constraint.ub)]
            if any(len(end) not in (1, count) for end in ends):
                raise ValueError(f"constraint {k} gives {count} values, and lb or ub do not fit")
            limits.append([np.broadcast_to(end, count) for end in ends])
            if not (limits[k][0] <= limits[k][1]).all():
                raise ValueError(f"constraint {k} has an lb that is NaN or above its ub")
        self._low, self._high = np.hstack(limits)
        self._is_equality = self._low == self._high
        self._slack = np.where(
            self._is_equality, EQUALITY_TOLERANCE * np.fmax(1, abs(self._low)), 0
        )
        self._movable = np.setdiff1d(np.flatnonzero(np.diff(plan.box)), plan.integers)

    def _values(self, x: Vector) -> Vector:
        return np.concatenate([np.ravel(function(x)) for function in self._functions], dtype=float)

    def excess(self, x: Vector) -> Vector:
        """How far each constraint is from being met; +inf where it is NaN."""
        values = self._values(x)
        return np.where(
            np.isnan(values), np.inf, abs(values - np.clip(values, self._low, self._high))
        )

    def _residuals(self, x: Vector) -> Vector:
        return (self._values(x) - self._low)[self._is_equality]

    def _jacobian(self, x: Vector, residuals: Vector, free: Any) -> Matrix:
        """In units of the box's width, by differences that stay inside the box."""
        columns = []
        for j in free:
            low, high = self._box[j]
            moved, share = x.copy(), 1e-8 if x[j] < (low + high) / 2 else -1e-8
            moved[j] += share * (high - low)
            columns.append((self._residuals(moved) - residuals) / share)
        return np.column_stack(columns)

    def _project(self, x: Vector) -> None:
        """Take least-norm Newton steps. A variable that hits its bound stays there."""
        free = self._movable
        for _ in range(_NEWTON_STEPS):
            residuals = self._residuals(x)
            if not len(free) or (abs(residuals) <= 1e-4 * self._slack[self._is_equality]).all():
                return
            jacobian = self._jacobian(x, residuals, free)
            if not np.isfinite(jacobian).all():
                return
            low, high = self._box[free].T
            wanted = x[free] - np.linalg.lstsq(jacobian, residuals)[0] * (high - low)
            x[free] = np.clip(wanted, low, high)
            free = free[x[free] == wanted]

    def penalties(self, points: Matrix) -> list[float]:
        """Move the points onto the equalities. Then 0 for each feasible one, and for the others a
        number above INFEASIBLE that rises with the sum of their violations."""
        penalties = []
        for point in points:
            x = self._plan.rounded(point)
            if self._is_equality.any():
                self._project(x)
                point[self._movable] = x[self._movable]
            violation = float(np.maximum(self.excess(x) - self._slack, 0).sum())
            for _ in range(4):  # squeezes every positive float between 1e-21 and 1e20
                violation = math.sqrt(violation)
            penalties.append(1e21 * INFEASIBLE * violation)
        return penalties
