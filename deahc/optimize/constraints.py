"""Constraints. A feasible point beats an infeasible one, and a smaller violation a larger.

An equality has no volume to sample, so each point is first moved onto the equalities by
Newton's method. Inequalities can leave no volume either, as y ≤ 5·b does with b = 0 and y ≥ 0, so
`auto` may ask for the move to mend them too. The objective is not called at a point that is still
infeasible.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize_scalar

from deahc.compiled.arrays import Integers, Matrix, Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.optimize.plan import Plan

EQUALITY_TOLERANCE = 1e-8  # times the larger of the right-hand side and the equality's unit
_ORDINARY = (1e-3, 1e4)  # an equality whose terms are of such a size has the unit 1
_AIM = 1e-4  # of that tolerance: how close the move gets to an equality, or a pinched inequality
DEPENDENT = 1e-6  # a normal this close to the span of others adds only its differences' noise
_NEWTON_STEPS = 12  # an inequality that is then still broken may hold at one point only, as y² ≤ 0
_SWITCH_STEPS = 15  # a switch's variables are then put there, and the others get steps to follow
_OVERSHOOT = 4  # of the last step into an inequality, which may take it to a bound
_BRACKET = (-8, 0, 8)  # multiples of that step, between which such a point is looked for
_STEP_ERROR = 1e-7  # a step that leaves no more than this share of a variable was meant to leave 0
_MOST_NUMBERS = 10**6  # in the slopes of the points that are moved together
_DIFFERENCE = 1e-8  # of the box's width
_ROUNDING = 2e-15  # of the terms' size: what a long sum of decimal fractions may be off by
_NEAR = 1e-6  # of a constraint's value, or of 1; a wider gap is never taken for rounding
_SMALL = 1e-4  # a difference is cut by this factor until it is this share of a constraint's terms


def listed(constraints: Any) -> list[Any]:
    """One constraint, or any collection of them, as a list."""
    is_many = np.iterable(constraints) and not isinstance(constraints, Mapping | str)
    return [c for c in (constraints if is_many else [constraints]) if c is not None]


def _numbers(returned: Any) -> Any:
    if isinstance(returned, np.ma.MaskedArray):
        return np.ma.filled(returned.astype(float), np.nan)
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


def _least_step(slopes: Matrix, residuals: Vector) -> Any:
    """Rows that seem dependent are brought to one size, or the small ones would be overlooked.
    Those that still seem so count once."""
    step, _, _, singular = np.linalg.lstsq(slopes, residuals)
    sizes = abs(slopes).max(axis=1)
    if sizes.min() < DEPENDENT * sizes.max() or singular[-1] < DEPENDENT * singular[0]:
        sizes[sizes == 0] = 1.0
        step = np.linalg.lstsq(slopes / sizes[:, None], residuals / sizes, DEPENDENT)[0]
    return step


class Constraints:
    def __init__(self, given: list[Any], plan: Plan, vectorized: bool) -> None:
        self.plan = plan
        self._functions = [_function_of(c, len(plan.box), vectorized) for c in given]
        low, high = plan.box.T
        anywhere = np.random.default_rng(plan.seed).uniform(low, high)[None]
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
        if plan.has_users_climb and self.is_equality.any():
            raise ValueError(
                "a local_search of your own takes only inequalities: points are moved onto an "
                "equality, and it would not see where to"
            )
        self.movable = np.setdiff1d(np.flatnonzero(np.diff(plan.box)), plan.integers)
        self._box = plan.box[self.movable].T
        self.widths = self._box[1] - self._box[0]
        self.bounds = self._box  # of the move
        self.margins = [0.0]  # shares of the way to a bound that the move leaves; tried in turn
        self.mends_inequalities = False
        self.is_pinched = False  # whether a local search has found a place with no volume
        self.skipped = 0  # infeasible points, at which the objective was not called

    def values(self, points: Matrix) -> Matrix:
        return np.concatenate([function(points) for function in self._functions], axis=1)

    def excess(self, points: Matrix) -> Matrix:
        """How far each constraint is from being met at each point; +inf where it is NaN."""
        values = self.values(points)
        nearest = np.clip(values, self.low, self.high)
        with np.errstate(all="ignore"):
            gaps = np.where(values == nearest, 0.0, abs(values - nearest))
        if len(self.movable) < points.shape[1]:
            is_near = (gaps > 0) & (gaps < _NEAR * np.fmax(abs(values), 1)) & ~self.is_equality
            for k in np.flatnonzero(is_near.any(axis=1)):
                gaps[k, is_near[k] & (gaps[k] <= self._rounding(points[k], values[k]))] = 0.0
        return np.where(np.isnan(values), np.inf, gaps)

    def _rounding(self, x: Vector, values: Vector) -> Vector:
        """How far rounding alone may break each inequality, as it does 0.1·k ≤ 0.3 at k = 3. An
        integer's term is its size times the change that a step makes. Nothing is forgiven where
        a continuous variable has a term, since that can make up for it."""
        terms = abs(values)
        for j in self.plan.integers:
            neighbour = x.copy()
            neighbour[j] += 1 if x[j] - 1 < self.plan.box[j, 0] else -1
            change = self.values(self.plan.rounded(neighbour)[None])[0] - values
            terms += abs(x[j] * np.nan_to_num(change, posinf=0, neginf=0))
        continuous = self.jacobians(x[None], values[None])[0] * x[self.movable]
        return np.where(continuous.any(axis=1), 0.0, _ROUNDING * terms)

    def jacobians(self, points: Matrix, values: Matrix) -> Any:
        """Slopes by point, constraint and movable variable, in units of the box's width. In a box
        far wider than x, a difference dwarfs a constraint's terms, and is cut until it does not."""
        x = points[:, self.movable]
        sides = np.where(self.is_equality, self.low, 0.0)
        shares = np.where(x < self._box.mean(axis=0), _DIFFERENCE, -_DIFFERENCE)
        sizes = abs(x) / self.widths
        slopes = np.empty((*x.shape, len(sides)))
        is_rough = np.ones(slopes.shape, bool)
        while is_rough.any():
            k, j = np.nonzero(is_rough.any(axis=2))
            moved = points[k]
            moved[np.arange(len(k)), self.movable[j]] += shares[k, j] * self.widths[j]
            rises = self.values(moved)
            with np.errstate(all="ignore"):
                rises = (rises - sides) - (values[k] - sides)
                slopes[k, j] = np.where(is_rough[k, j], rises / shares[k, j, None], slopes[k, j])
                terms = sizes[:, None] @ abs(slopes) + abs(values[:, None])
                is_rough &= (abs(slopes * shares[..., None]) > _SMALL * terms) & (terms > 0)
            is_rough &= (abs(shares) > np.fmax(_SMALL * sizes, 1e-160))[..., None]
            shares *= _SMALL
        return slopes.swapaxes(1, 2)

    def _tolerances(self, points: Matrix, slopes: Any, sides: Matrix) -> Matrix:
        """How far from `sides` each constraint may be as an equality, given its terms' size."""
        sizes = abs(points[:, self.movable]) / self.widths
        terms = abs(sides) + (abs(slopes) * sizes[:, None]).sum(axis=2)
        units = np.where((_ORDINARY[0] < terms) & (terms < _ORDINARY[1]), 1.0, terms)
        if len(self.plan.integers):  # their terms are not counted, and may be all that there are
            units[(terms == 0) & self.is_equality] = 1.0
        return EQUALITY_TOLERANCE * np.fmax(units, abs(sides))

    def _project(self, points: Matrix, margin: float) -> Matrix:
        """Take least-norm Newton steps; a variable that hits its bound stays there. Returns how
        far from being met each constraint may be at the points reached."""
        x = points[:, self.movable]
        walls = self.bounds[:, None] + margin * (x - self.bounds[:, None])
        is_free = np.ones(x.shape, bool)
        slopes = np.zeros((len(x), len(self.low), x.shape[1]))
        values = np.zeros((len(x), len(self.low)))
        sides = np.where(self.is_equality, self.low, values)
        is_active = np.tile(self.is_equality, (len(x), 1))  # an inequality is, once it was broken
        going = np.flatnonzero(is_free.any(axis=1))

        def off(k: Integers) -> Any:
            """Those of these points that are not there yet."""
            allowed = _AIM * self._tolerances(points[k], slopes[k], sides[k]) * self.is_equality
            return k[(abs(residuals[k]) > allowed).any(axis=1)]

        may_have_switches = self.mends_inequalities and len(self.plan.integers)
        most = _SWITCH_STEPS if may_have_switches else _NEWTON_STEPS
        for count in range(1, most + 1):
            if not len(going):
                break
            values[going] = self.values(points[going])
            is_broken = (values < self.low) | (values > self.high)
            is_broken &= self.is_equality | self.mends_inequalities
            is_active |= is_broken
            sides = np.where(is_broken, np.clip(values, self.low, self.high), sides)
            residuals = np.where(is_broken, values - sides, 0.0)
            if not len(going := off(going)):
                break
            found = self.jacobians(points[going], values[going])
            found[~is_active[going]] = 0.0
            is_finite = np.isfinite(found).all(axis=(1, 2))
            going = going[is_finite]
            slopes[going] = found[is_finite]
            going = off(going)
            inside = _AIM * self._tolerances(points, slopes, sides) * ~self.is_equality
            if count == _NEWTON_STEPS:
                residuals[(abs(residuals) > inside) & ~self.is_equality] *= _OVERSHOOT
            residuals += np.sign(residuals) * inside / 2  # if it is pinched, that is near enough
            steps = np.zeros(x.shape)
            for k in going:
                rows, free = is_active[k], is_free[k]
                steps[k, free] = _least_step(slopes[k][rows][:, free], residuals[k, rows])
            wanted = x - steps * self.widths
            wanted[abs(wanted) < _STEP_ERROR * abs(x)] = 0.0
            moved = np.where(steps, np.clip(wanted, *walls), x)
            is_free &= moved == wanted
            if count == _NEWTON_STEPS and may_have_switches:
                creeps = (slopes != 0) & (is_broken & ~self.is_equality)[..., None]
                for k, j in np.argwhere(creeps.any(axis=1) & is_free & (moved != x)):
                    off_at = self._least_violating(points[k], j, moved[k, j], creeps[k, :, j])
                    moved[k, j] = np.clip(off_at, *walls[:, k, j])
                    is_free[k, j] = False
            going = np.flatnonzero((moved != x).any(axis=1) & is_free.any(axis=1))
            points[:, self.movable] = x = moved
        # An inequality that the move could not get inside is pinched, and is met to rounding.
        return self._tolerances(points, slopes, sides) * np.where(self.is_equality, 1.0, _AIM)

    def _least_violating(self, point: Vector, j: int, wanted: float, rows: Any) -> float:
        """Newton's steps only creep towards the one value that (y - c)² ≤ 0 or |y - c| ≤ 0 allows.
        So search around movable variable j's step to `wanted`, and prefer a round number."""
        moved = point[None].copy()
        start = point[self.movable[j]]
        step = max(abs(wanted - start), _DIFFERENCE * self.widths[j])

        def violation(y: float) -> float:
            moved[0, self.movable[j]] = np.clip(y, *self.bounds[:, j])
            values = self.values(moved)[0]
            return np.maximum(values - self.high, self.low - values)[rows].max()

        before, here, after = (violation(start + step * t) for t in _BRACKET)
        if not before > here < after:
            return wanted
        found = start + step * minimize_scalar(lambda t: violation(start + step * t), _BRACKET).x
        return min(round(found, 7), found, key=violation)

    def _violations(self, points: Matrix) -> Vector:
        """Move the points, and sum what is left of each one's violations."""
        if not (self.is_equality.any() or self.mends_inequalities):
            return self.excess(points).sum(axis=1)
        violations = np.full(len(points), np.inf)
        for margin in self.margins:
            if len(broken := np.flatnonzero(violations)):
                moved = points[broken]
                tolerances = self._project(moved, margin)
                violations[broken] = np.maximum(self.excess(moved) - tolerances, 0).sum(axis=1)
                points[broken] = moved
        return violations

    def penalties(self, points: Matrix) -> list[float]:
        """Move the points onto the constraints. Then 0 for each feasible one, and for the others a
        number above INFEASIBLE that rises with the sum of their violations."""
        rounded = self.plan.rounded(points)
        n = points.shape[1]
        count = max(_MOST_NUMBERS // n // max(n, len(self.low)), 1)
        parts = (rounded[k : k + count] for k in range(0, len(points), count))
        violations = np.concatenate([self._violations(part) for part in parts])
        points[:, self.movable] = rounded[:, self.movable]
        for _ in range(4):  # squeezes every positive float between 1e-21 and 1e20
            violations = np.sqrt(violations)
        return (1e21 * INFEASIBLE * violations).tolist()
