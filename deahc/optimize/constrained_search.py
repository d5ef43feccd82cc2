"""`auto` under constraints: its scouts and polish follow them, and stay where they hold.

A search keeps a quadratic model of the objective. SciPy's SLSQP minimises that model within a trust
region, along the equalities' tangents and inside the inequalities'. Its answer is moved back onto
the true constraints, and evaluated. The slopes come from differences just inside the constraints.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize, nnls

from deahc.algorithms.engine.run import Run, draw_point, evaluate, populate
from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.compiled.lanes import padded_copy
from deahc.optimize.auto.portfolio import SCOUTS, Auto, Portfolio, last_point, zoom
from deahc.optimize.auto.refinement import MARGIN, ROUNDING
from deahc.optimize.auto.scouts import HOPELESS, count_scout
from deahc.optimize.constraints import DEPENDENT, Constraints
from deahc.optimize.plan import Plan
from deahc.problems.problem import LARGEST_BOUND

_LARGEST = 100  # variables; each step costs N³
_SCOUTS = 8  # in a turn
_ITERATIONS = 60
_SLSQP = {"ftol": 1e-13, "maxiter": 40}
_GOOD_GAIN = 0.3  # of what the model promised; such a step widens the trust region
_FAR = 1e4  # differences; walls farther off than this count as this far
_NEGLIGIBLE = 1e-6  # in the non-negative least squares that look for room between the walls
# These lengths are shares of the box's width.
_FIRST_RADIUS, _LAST_RADIUS = 0.2, 1e-9
_DIFFERENCES = (1e-6, 3e-8, 1e-9, 3e-11)  # the first that fits between the constraints is used


class _Region(NamedTuple):
    """The steps basis·u that the linearised constraints allow: those with gaps + walls·u ≥ 0."""

    basis: Matrix
    walls: Matrix
    gaps: Vector
    inside: Vector  # a short u that has room for a difference on every side


def _region(normals: Matrix, slacks: Vector, is_held: np.ndarray) -> _Region | None:
    """Steps keep to the null space of the equalities, so it does not matter how many of those are
    redundant. Inequalities and bounds that leave no room between them are held in the same way."""
    while (basis := null_space(normals[is_held], DEPENDENT)).size:
        walls = normals[~is_held] @ basis
        gaps = slacks[~is_held]
        for length in _DIFFERENCES:
            inside, is_binding = _shortest(walls, 1 - gaps / length)
            if inside is not None:
                return _Region(basis, walls, gaps, length * inside)
        is_held[~is_held] = is_binding
    return None


def _best_step(region: _Region, slopes: Vector, hessian: Matrix, radius: float) -> Vector:
    """The step that minimises the model."""
    basis = region.basis
    size = abs(slopes).max() + abs(hessian).max() * radius or 1.0

    def model(u: Vector) -> tuple[Any, Vector]:
        step = basis @ u
        bend = hessian @ step
        return (slopes + bend / 2) @ step / size, (slopes + bend) @ basis / size

    walls = np.r_[region.walls, basis, -basis]
    gaps = np.r_[region.gaps, np.full(2 * len(basis), radius)]
    within = {"type": "ineq", "fun": lambda u: gaps + walls @ u, "jac": lambda _: walls}
    start = np.zeros(basis.shape[1])
    u = minimize(model, start, jac=True, method="SLSQP", constraints=within, options=_SLSQP).x
    return np.clip(basis @ np.nan_to_num(u), -radius, radius)


class _LocalSearch:
    """Steps are in the movable variables, in units of `self.zoom` times the box's width."""

    def __init__(self, run: Run, constraints: Constraints, point: Vector) -> None:
        self.run = run
        self.constraints = constraints
        self.x = constraints.plan.rounded(point[: run.dimension])
        self.value = math.nan
        self.free = constraints.movable
        self.zoom = 1.0
        box = [run.start_lower, run.start_upper]
        self.box = np.where(np.isfinite(run.lower), box, [run.lower, run.upper])[:, self.free]

    def _evaluate(self, steps: Matrix) -> tuple[Matrix, Vector]:
        """The points as they are after the move onto the constraints, and their values."""
        batch = self.run.batch
        count = len(steps)
        points = batch.points[:count, : self.run.dimension]
        points[:] = self.x
        moves = steps * self.zoom * self.constraints.widths
        points[:, self.free] = np.clip(self.x[self.free] + moves, *self.box)
        evaluate(self.run, count)
        return points.copy(), batch.values[:count].copy()

    def _linearise(self) -> _Region | None:
        """Each side of a constraint or a bound is a row, scaled so that its slack is a distance."""
        constraints = self.constraints
        values = constraints.values(self.x[None])
        slopes = constraints.jacobians(self.x[None], values)[0] * self.zoom
        axes = np.eye(len(self.free))
        normals = np.r_[slopes, -slopes, axes, -axes]
        room = (1 - MARGIN) * abs(self.box - self.x[self.free]) / (self.zoom * constraints.widths)
        is_equality = np.r_[np.tile(constraints.is_equality, 2), np.zeros(room.size, bool)]
        norms = abs(normals).max(axis=1)
        with np.errstate(all="ignore"):
            slacks = np.r_[values[0] - constraints.low, constraints.high - values[0], *room]
            is_used = (slacks < np.inf) & (norms != 0)
            normals = (normals / norms[:, None])[is_used]
            slacks = np.clip(slacks / norms, 0, _LARGEST)[is_used]  # no step can use up more
        if not np.isfinite(normals).all():
            return None
        region = _region(normals, slacks, is_equality[is_used])
        constraints.is_pinched |= not region or region.basis.shape != axes.shape
        return region

    def _slopes(self, region: _Region) -> Vector | None:
        """Central differences along the axes of a small ellipsoid that fits into the region."""
        basis, walls, gaps, inside = region
        shape = np.r_[basis / _DIFFERENCES[0], walls / (gaps + walls @ inside)[:, None]]
        _, tightness, directions = np.linalg.svd(shape, full_matrices=False)
        directions = directions @ basis.T
        lengths = 0.5 / tightness
        steps = lengths[:, None] * directions
        points, values = self._evaluate(basis @ inside + np.r_[steps, -steps])
        # Slopes show only one side of |y| ≤ 0, but every difference is moved back to y = 0.
        self.constraints.is_pinched |= (points == self.x).all(axis=0)[self.free].any()
        if not (abs(values) < INFEASIBLE).all():
            return None
        ahead, behind = np.split(values, 2)
        return (ahead - behind) / (2 * lengths) @ directions

    def _try(self, step: Vector) -> float:
        """Take the step if it gains, and return the gain."""
        (point,), (value,) = self._evaluate(step[None])
        if not value < self.value and not math.isnan(self.value):
            return 0.0
        gain = self.value - float(value)
        self.x, self.value = point, float(value)
        return gain

    def _descend(self) -> None:
        n = len(self.free)
        self._try(np.zeros(n))
        hessian = np.zeros((n, n))
        radius = _FIRST_RADIUS
        last = None
        for _ in range(_ITERATIONS):
            if self.run.stop or not abs(self.value) < INFEASIBLE:
                return
            self.zoom = zoom(self.run, padded_copy(self.x))
            if not (region := self._linearise()) or (slopes := self._slopes(region)) is None:
                return
            if last:
                last_x, last_slopes, last_zoom = last
                ratio = self.zoom / last_zoom
                step = (self.x - last_x)[self.free] / (self.zoom * self.constraints.widths)
                hessian = _updated(hessian * ratio**2, step, slopes - last_slopes * ratio)
            last = self.x, slopes, self.zoom
            gain = 0.0
            while not gain:
                step = _best_step(region, slopes, hessian, radius)
                length = abs(step).max()
                if self.run.stop or length < _LAST_RADIUS:
                    return
                gain = self._try(step)
                promised = -(slopes + hessian @ step / 2) @ step
                is_good = gain > _GOOD_GAIN * promised > 0
                radius = min(max(radius, 2 * length), 1) if is_good else length / 4
            lag = self.value - self.run.best_value
            if gain < max(ROUNDING * abs(self.value), HOPELESS * lag):
                return

    def finish(self) -> None:
        """Its points are few, so it can always afford to have their inequalities mended."""
        usually = self.constraints.mends_inequalities
        self.constraints.mends_inequalities = True
        self._descend()
        self.constraints.mends_inequalities = usually


def _shortest(rows: Matrix, least: Vector) -> tuple[Vector | None, np.ndarray]:
    """The shortest u with rows·u ≥ least (Lawson and Hanson's LDP), and which rows bind it.
    If there is none, or only a very long one, these are rows that contradict one another."""
    system = np.c_[rows, np.fmax(least, -_FAR)].T
    wanted = np.r_[np.zeros(rows.shape[1]), 1.0]
    if not (least > 0).any():
        return wanted[:-1], least > 0
    try:
        weights = nnls(system, wanted)[0]
    except RuntimeError:  # it gave up
        return None, least > 0
    residual = system @ weights - wanted
    shortest = -residual[:-1] / residual[-1] if residual[-1] < -_NEGLIGIBLE else None
    return shortest, weights > _NEGLIGIBLE * weights.max()


def _updated(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """The symmetric rank-one update, since the objective itself need not be convex. It is skipped
    if the model was right but for noise, or if it would divide by almost nothing."""
    miss = change - hessian @ step
    size = abs(miss).max()
    if not size > 1e-7 * abs(change).max() or not abs(miss @ step) > 1e-6 * size * abs(step).max():
        return hessian
    return hessian + np.outer(miss, miss / (miss @ step))


@dataclasses.dataclass(frozen=True, kw_only=True)
class _ConstrainedAuto(Auto):
    constraints: Constraints

    def _scout(self, run: Run, state: Portfolio) -> None:
        if not run.size:
            populate(run)
        point = run.best_point.copy()
        if state.scouts.sent or not state.scouts.is_first_turn:
            draw_point(run, point)
        _LocalSearch(run, self.constraints, point).finish()
        run.generations += 1
        count_scout(run, state.scouts, _SCOUTS)

    def _polish(self, run: Run, state: Portfolio) -> None:
        polish = state.refinement
        if math.isnan(polish.value):
            search = _LocalSearch(run, self.constraints, polish.x)
            search.finish()
            polish.x[: run.dimension], polish.value = search.x, search.value
            if state.stage != SCOUTS and search.value < INFEASIBLE:
                # A mended point costs dozens of calls of the constraints. It pays only where they
                # leave no volume to sample, and the scouts or L-SHADE would have come there by now.
                self.constraints.mends_inequalities &= self.constraints.is_pinched
        super()._polish(run, state)

    def end_turn(self, run: Run, state: Portfolio) -> None:
        """Turns are compared by the points that the objective saw: 12.6 and 13.4 are both 13."""
        for point in (run.best_point, last_point(run, state)[0]):
            point[:] = self.constraints.plan.rounded(point)
        super().end_turn(run, state)


def following(plan: Plan, constraints: Constraints) -> Plan:
    """The plan with these local searches, if its method is `auto` and they can be afforded."""
    if not isinstance(plan.algorithm, Auto) or not 0 < len(constraints.movable) <= _LARGEST:
        return plan
    if plan.algorithm.polish:
        constraints.margins = [MARGIN, 0.0]
    if plan.boundary == "none":
        constraints.bounds = np.array([[-LARGEST_BOUND], [LARGEST_BOUND]])
    constraints.mends_inequalities = len(plan.integers) > 0  # any of which may be a switch
    algorithm = _ConstrainedAuto(**vars(plan.algorithm), constraints=constraints)
    return dataclasses.replace(plan, algorithm=algorithm)
