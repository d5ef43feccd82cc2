"""`auto` under constraints: its scouts and polish follow them, and stay where they hold.

A search keeps a quadratic model of the objective. SciPy's SLSQP minimises that model under the
true constraints, within a trust region, and only its answer is evaluated. The slopes come from
differences around a point just inside the constraints.
"""

import contextlib
import dataclasses
import functools
import math
import warnings

import numpy as np
from scipy.optimize import Bounds, minimize, nnls

from deahc.algorithms.auto.portfolio import Auto, Portfolio, end_scout, zoom
from deahc.algorithms.auto.refinement import MARGIN, ROUNDING
from deahc.algorithms.engine.run import Run, evaluate, populate
from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.compiled.lanes import padded_copy
from deahc.compiled.stream import fill_uniform
from deahc.optimize.constraints import Constraints
from deahc.optimize.plan import Plan

_LARGEST = 100  # variables; each step costs N³
_SCOUTS, _ITERATIONS, _MODEL_ITERATIONS = 8, 60, 40
# These lengths are shares of the box's width.
_FIRST_RADIUS, _LAST_RADIUS = 0.2, 1e-9
_DIFFERENCES = (1e-6, 3e-8, 1e-9, 3e-11)  # the first that fits between the constraints is used
_INSIDE = 1e-12  # how far inside the inequalities a step aims


class _LocalSearch:
    """Steps are in the movable variables, in units of `self.unit`."""

    def __init__(self, run: Run, constraints: Constraints, point: Vector) -> None:
        self.run, self.constraints, self.free = run, constraints, constraints.movable
        self.x, self.value = constraints.plan.rounded(point[: run.dimension]), math.nan
        self.unit = self.width = (run.start_upper - run.start_lower)[self.free]
        is_bounded = np.isfinite(run.lower[self.free])
        self.lower = np.where(is_bounded, run.start_lower[self.free], -np.inf)
        self.upper = np.where(is_bounded, run.start_upper[self.free], np.inf)
        # Each side of a constraint is a row, sign·(value - limit) ≥ 0. The equalities come first.
        is_equality, ends = constraints.is_equality, (constraints.low, constraints.high)
        below, above = (np.flatnonzero(np.isfinite(end) & ~is_equality) for end in ends)
        self.equalities = int(is_equality.sum())
        self.rows = np.r_[np.flatnonzero(is_equality), below, above]
        self.signs = np.r_[np.ones(self.equalities + len(below)), -np.ones(len(above))]
        self.limits = np.where(self.signs > 0, ends[0][self.rows], ends[1][self.rows])

    def _points(self, steps: Matrix) -> Matrix:
        points = np.tile(self.x, (len(steps), 1))
        points[:, self.free] = np.clip(
            self.x[self.free] + steps * self.unit, self.lower, self.upper
        )
        return points

    def _evaluate(self, steps: Matrix) -> tuple[Matrix, Vector]:
        """The points as they are after the move onto the equalities, and their values."""
        points = self.run.batch.points[: len(steps), : self.run.dimension]
        points[:] = self._points(steps)
        evaluate(self.run, len(steps))
        return points.copy(), self.run.batch.values[: len(steps)].copy()

    def _linearise(self) -> bool:
        """Take the units from this point, and scale each row to a distance. False if one is NaN."""
        self.unit = self.width * (zoom(self.run, padded_copy(self.x)) or 1.0)
        self.values = self.constraints.values(self.x[None])[0]
        self.normals = self._normals(self.x, self.values)
        self.norms = abs(self.normals).max(axis=1, initial=0.0)
        is_idle = (self.norms == 0) | (self.signs * self.values[self.rows] == np.inf)
        self.norms[is_idle], self.normals[is_idle] = np.inf, 0.0
        self.room = (np.array([self.lower, self.upper]) - self.x[self.free]) / self.unit
        return bool(np.isfinite(self.normals).all())

    def _normals(self, x: Vector, values: Vector) -> Matrix:
        jacobian = self.constraints.jacobians(x[None], values[None])[0, self.rows]
        return self.signs[:, None] * jacobian * (self.unit / self.width)

    def _slacks(self, values: Vector) -> Vector:
        """A row that the variables do not move counts as met."""
        with np.errstate(all="ignore"):
            slacks = self.signs * (values[self.rows] - self.limits) / self.norms
        return np.where(self.norms < np.inf, slacks, np.arange(len(slacks)) >= self.equalities)

    def _solve(self, slopes: Vector, hessian: Matrix, radius: float) -> Vector:
        """The step that minimises the model under the constraints."""
        size = abs(slopes).max() + abs(hessian).max() * radius or 1.0

        @functools.lru_cache(maxsize=1)
        def at(step: bytes) -> tuple[Vector, Vector]:
            x = self._points(np.frombuffer(step)[None])
            return x[0], self.constraints.values(x)[0]

        @functools.lru_cache(maxsize=1)
        def normals(step: bytes) -> Matrix:
            return np.nan_to_num(self._normals(*at(step)), posinf=0, neginf=0) / self.norms[:, None]

        def part(kind: str, rows: np.ndarray, inside: float) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda step: self._slacks(at(step.tobytes())[1])[rows] - inside,
                "jac": lambda step: normals(step.tobytes())[rows],
            }

        def model(step: Vector) -> tuple[float, Vector]:
            bend = hessian @ step
            return float((slopes + bend / 2) @ step / size), (slopes + bend) / size

        equal, other = np.split(np.arange(len(self.rows)), [self.equalities])
        equal = equal[self.norms[equal] < np.inf]
        with warnings.catch_warnings():  # SciPy 1.15 warns of its own rounding
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            step = minimize(
                model,
                np.zeros(len(slopes)),
                jac=True,
                method="SLSQP",
                bounds=Bounds(*np.clip((1 - MARGIN) * self.room, -radius, radius)),
                constraints=[part("eq", equal, 0.0), part("ineq", other, _INSIDE)],
                options={"ftol": _INSIDE / 10, "maxiter": _MODEL_ITERATIONS},
            ).x
        return np.nan_to_num(step)

    def _slopes(self) -> Vector | None:
        """Central differences along the axes of an ellipsoid that fits inside the constraints."""
        n, first = len(self.free), self.equalities
        normals = self.normals / self.norms[:, None]
        walls = np.r_[normals[first:], np.eye(n), -np.eye(n)]
        slacks = np.fmin(np.r_[self._slacks(self.values)[first:], -self.room[0], self.room[1]], 1)
        for length in _DIFFERENCES:
            along = np.r_[walls, normals[:first], -normals[:first]]
            centre = _shortest(along, np.r_[1 - slacks / length, np.zeros(2 * first)])
            if centre is not None:
                break
        else:
            return None
        gaps = (slacks + length * walls @ centre)[:, None]
        shape = np.r_[np.eye(n) / _DIFFERENCES[0], walls / gaps, normals[:first] * 1e15]
        _, tightness, axes = np.linalg.svd(shape, full_matrices=False)
        axes, lengths = axes[tightness < 1e13], 0.5 / tightness[tightness < 1e13]
        steps = lengths[:, None] * axes
        _, values = self._evaluate(length * centre + np.r_[steps, -steps])
        if not (abs(values) < INFEASIBLE).all():
            return None
        return (values[: len(axes)] - values[len(axes) :]) / (2 * lengths) @ axes

    def _try(self, step: Vector) -> float:
        """Take the step if it gains, and return the gain."""
        (point,), (value,) = self._evaluate(step[None])
        if not value < self.value and not math.isnan(self.value):
            return 0.0
        gain, self.x, self.value = self.value - float(value), point, float(value)
        return gain

    def finish(self) -> None:
        n, radius = len(self.free), _FIRST_RADIUS
        self._try(np.zeros(n))
        if not self.value < INFEASIBLE and self._linearise():
            self._try(self._solve(np.zeros(n), np.eye(n), 1.0))  # the nearest feasible point
        hessian, last = np.zeros((n, n)), None
        for _ in range(_ITERATIONS):
            if self.run.stop or not abs(self.value) < INFEASIBLE or not self._linearise():
                return
            if (slopes := self._slopes()) is None:
                return
            if last:
                x, ratio = last[0], self.unit[0] / last[2]
                step = (self.x - x)[self.free] / self.unit
                hessian = _updated(hessian * ratio**2, step, slopes - last[1] * ratio)
            last, gain = (self.x, slopes, self.unit[0]), 0.0
            while not gain:
                step = self._solve(slopes, hessian, radius)
                promised, length = -(slopes + hessian @ step / 2) @ step, abs(step).max()
                if self.run.stop or length < _LAST_RADIUS:
                    return
                gain = self._try(step)
                radius = (
                    min(max(radius, 2 * length), 1) if gain > 0.3 * promised > 0 else length / 4
                )
            if gain < max(ROUNDING * abs(self.value), 1e-4 * (self.value - self.run.best_value)):
                return


def _shortest(rows: Matrix, least: Vector) -> Vector | None:
    """The shortest u with rows·u ≥ least (Lawson and Hanson's LDP), unless it is very long."""
    rows, least = rows[least > -1e4], least[least > -1e4]
    if not (least > 0).any():
        return np.zeros(rows.shape[1])
    system, wanted = np.c_[rows, least].T, np.r_[np.zeros(rows.shape[1]), 1.0]
    with contextlib.suppress(RuntimeError):  # nnls gave up
        residual = system @ nnls(system, wanted)[0] - wanted
        if residual[-1] < -1e-6:
            return -residual[:-1] / residual[-1]
    return None


def _updated(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """The symmetric rank-one update, since the objective itself need not be convex."""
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
        if state.scouts or state.cycles > 1 or state.review.delay:
            fill_uniform(run.stream, point)
            point = run.start_lower + point * (run.start_upper - run.start_lower)
        search = _LocalSearch(run, self.constraints, point)
        search.finish()
        run.generations += 1
        end_scout(run, state, search.value, _SCOUTS)

    def _polish(self, run: Run, state: Portfolio) -> None:
        polish = state.refinement
        if math.isnan(polish.value):
            search = _LocalSearch(run, self.constraints, polish.x)
            search.finish()
            polish.x[: run.dimension], polish.value = search.x, search.value
        super()._polish(run, state)


def following(plan: Plan, constraints: Constraints) -> Plan:
    """The plan with these local searches, if its method is `auto` and they can be afforded."""
    if not isinstance(plan.algorithm, Auto) or not 0 < len(constraints.movable) <= _LARGEST:
        return plan
    constraints.margin = MARGIN if plan.algorithm.polish else 0.0
    algorithm = _ConstrainedAuto(**vars(plan.algorithm), constraints=constraints)
    return dataclasses.replace(plan, algorithm=algorithm)
