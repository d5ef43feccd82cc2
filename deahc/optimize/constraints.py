"""Constraints. A feasible point beats an infeasible one, and a smaller violation a larger.

An equality has no volume to sample, so each point is first moved onto the equalities by
Newton's method. The objective is not called at a point that is still infeasible.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from deahc.compiled.arrays import Integers, Matrix, Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.optimize.plan import Plan

EQUALITY_TOLERANCE = 1e-8  # times the larger of the right-hand side and the equality's unit
_ORDINARY = (1e-3, 1e4)  # an equality whose terms are of such a size has the unit 1
_NEWTON_STEPS = 12
_DIFFERENCE = 1e-8  # of the box's width


def listed(constraints: Any) -> list[Any]:
    """One constraint, or any collection of them, as a list."""
    is_many = np.iterable(constraints) and not isinstance(constraints, Mapping | str)
    return [c for c in (constraints if is_many else [constraints]) if c is not None]


def _numbers(returned: Any) -> Any:
    if isinstance(returned, np.ma.MaskedArray):
        return returned.astype(float).filled(np.nan)
    return np.asarray(returned, dtype=float)


def _function_of(constraint: Any, n: int, vectorized: bool) -> Callable[[Matrix], Matrix]:
    """From points, one to a row, to a row of values for each."""
    if isinstance(constraint, Bounds):
        return np.copy
    if isinstance(constraint, LinearConstraint):
        if constraint.A.shape[1] != n:
            shape = constraint.A.shape
            raise ValueError(f"a LinearConstraint's A has shape {shape}, but x has {n} variables")
        return lambda points: np.array([constraint.A @ x for x in points]).reshape(len(points), -1)
    if not isinstance(constraint, NonlinearConstraint):
        kinds = "LinearConstraint, NonlinearConstraint or Bounds"
        raise TypeError(f"constraints must be {kinds}, not {constraint!r}")

    def one_by_one(points: Matrix) -> Matrix:
        return np.array([_numbers(constraint.fun(x)).ravel() for x in points.copy()])

    def at_once(points: Matrix) -> Matrix:
        values = _numbers(constraint.fun(points.T.copy()))
        if len(points) > 1 and values.shape[-1:] != (len(points),):
            raise ValueError(
                f"a vectorized constraint gets points as columns, shape (N, S) = {points.T.shape}, "
                f"and must return shape (M, S), but it returned shape {values.shape}"
            )
        return values.reshape(-1, len(points)).T

    return at_once if vectorized else one_by_one


class Constraints:
    def __init__(self, given: list[Any], plan: Plan, vectorized: bool) -> None:
        self.plan, self._box, self._widths = plan, plan.box, np.diff(plan.box).ravel()
        self._functions = [_function_of(c, len(plan.box), vectorized) for c in given]
        anywhere = np.random.default_rng(plan.seed).uniform(*plan.box.T, (1, len(plan.box)))
        limits = []
        for k, (constraint, function) in enumerate(zip(given, self._functions, strict=True)):
            count = function(plan.rounded(anywhere)).size
            ends = [np.ravel(end).astype(float) for end in (constraint.lb, constraint.ub)]
            if any(len(end) not in (1, count) for end in ends):
                raise ValueError(f"constraint {k} gives {count} values, and lb or ub do not fit")
            limits.append([np.broadcast_to(end, count) for end in ends])
            if not (limits[k][0] <= limits[k][1]).all():
                raise ValueError(f"constraint {k} has an lb that is NaN or above its ub")
        self.low, self.high = np.hstack(limits)
        self.is_equality = self.low == self.high
        self.movable = np.setdiff1d(np.flatnonzero(np.diff(plan.box)), plan.integers)
        self.margin = 0.0  # the share of the way to a bound that a move onto equalities leaves

    def values(self, points: Matrix) -> Matrix:
        return np.concatenate([function(points) for function in self._functions], axis=1)

    def excess(self, points: Matrix) -> Matrix:
        """How far each constraint is from being met at each point; +inf where it is NaN."""
        values = self.values(points)
        nearest = np.clip(values, self.low, self.high)
        with np.errstate(all="ignore"):
            gaps = np.where(values == nearest, 0.0, abs(values - nearest))
        return np.where(np.isnan(values), np.inf, gaps)

    def jacobian(self, x: Vector, values: Vector, free: Integers) -> Matrix:
        """In units of the box's width, by differences that stay inside the box. In a box far wider
        than x, a difference dwarfs the constraint's own terms, and is shortened until it does not.
        """
        low, high = self._box[free].T
        shares = np.where(x[free] < (low + high) / 2, _DIFFERENCE, -_DIFFERENCE)
        jacobian, sizes = np.empty((len(values), len(free))), abs(x[free]) / (high - low)
        is_rough = np.ones(jacobian.shape, bool)
        while (columns := np.flatnonzero(is_rough.any(axis=0))).size:
            moved = np.tile(x, (len(columns), 1))
            moved[np.arange(len(columns)), free[columns]] += (shares * (high - low))[columns]
            moved_values = self.values(moved)
            with np.errstate(all="ignore"):
                slopes = (moved_values - values).T / shares[columns]
                jacobian[:, columns] = np.where(is_rough[:, columns], slopes, jacobian[:, columns])
                terms = (abs(jacobian) @ sizes + abs(values))[:, None]
                is_rough &= (abs(jacobian * shares) > 1e-4 * terms) & (terms > 0)
            is_rough &= abs(shares) > np.fmax(1e-4 * sizes, 1e-160)
            shares = shares * 1e-4
        return jacobian

    def _slack(self, x: Vector, jacobian: Matrix) -> Vector:
        """How far from its right-hand side each equality may be, given the size of its terms."""
        sides, sizes = abs(self.low[self.is_equality]), abs(x[self.movable])
        terms = sides + abs(jacobian[:, self.movable]) @ (sizes / self._widths[self.movable])
        units = np.where((_ORDINARY[0] < terms) & (terms < _ORDINARY[1]), 1.0, terms)
        return EQUALITY_TOLERANCE * np.fmax(units, sides)

    def _project(self, x: Vector) -> Vector:
        """Take least-norm Newton steps; a variable that hits its bound stays there. Returns the
        equalities' slack at the point reached."""
        free, rows = self.movable, self.is_equality
        jacobian, walls = (
            np.zeros((rows.sum(), len(x))),
            self._box.T + self.margin * (x - self._box.T),
        )
        for _ in range(_NEWTON_STEPS):
            values = self.values(x[None])[0]
            residuals = values[rows] - self.low[rows]
            if not len(free) or (abs(residuals) <= 1e-4 * self._slack(x, jacobian)).all():
                break
            slopes = self.jacobian(x, values, free)[rows]
            if not np.isfinite(slopes).all():
                break
            jacobian[:, free], sizes = slopes, abs(slopes).max(axis=1)
            if (abs(residuals) <= 1e-4 * self._slack(x, jacobian)).all():
                break
            if sizes.max() > 1e6 * sizes.min():  # least squares would overlook the small ones
                sizes[sizes == 0] = 1.0
                slopes, residuals = slopes / sizes[:, None], residuals / sizes
            wanted = x[free] - np.linalg.lstsq(slopes, residuals)[0] * self._widths[free]
            wanted[abs(wanted) < 1e-7 * abs(x[free])] = 0.0  # all that is left is the step's error
            x[free] = np.clip(wanted, *walls[:, free])
            free = free[x[free] == wanted]
        return self._slack(x, jacobian)

    def penalties(self, points: Matrix) -> list[float]:
        """Move the points onto the equalities. Then 0 for each feasible one, and for the others a
        number above INFEASIBLE that rises with the sum of their violations."""
        rounded, slack = self.plan.rounded(points), np.zeros((len(points), len(self.low)))
        if self.is_equality.any():
            slack[:, self.is_equality] = [self._project(x) for x in rounded]
            points[:, self.movable] = rounded[:, self.movable]
        violations = np.maximum(self.excess(rounded) - slack, 0).sum(axis=1)
        for _ in range(4):  # squeezes every positive float between 1e-21 and 1e20
            violations = np.sqrt(violations)
        return (1e21 * INFEASIBLE * violations).tolist()
