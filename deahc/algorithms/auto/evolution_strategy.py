"""Matrix adaptation evolution strategy (Beyer and Sendhoff's MA-ES), a part of `auto`.

It is CMA-ES with the update applied to a square root M of the covariance, so it needs no
eigendecomposition. The new mean is m + σ·M·Σw_i·z_i over the better half of the draws z.
"""

import math

import numpy as np

from deahc.algorithms.engine.boundary import clipped
from deahc.algorithms.engine.run import CONVERGED, Run, evaluate, reserve
from deahc.compiled.arrays import Integers, Matrix, Vector
from deahc.compiled.elementary import exp, log
from deahc.compiled.jit import jit
from deahc.compiled.lanes import padded
from deahc.compiled.rows import add_multiple, clear, combine, copy, dot, rank, scale
from deahc.compiled.stream import fill_normal
from deahc.compiled.structs import Struct


class Strategy(Struct):
    size: int  # λ
    weights: Vector
    mu_eff: float
    mean: Vector
    sigma: float
    columns: Matrix  # of M, one to a row
    path: Vector
    z: Matrix
    d: Matrix  # M·z
    excess: Vector  # how far each draw fell outside the box
    order: Integers
    work: Matrix
    tolerance: float  # it ends when its steps are shorter than this share of the box's width
    best_value: float
    flat: int  # generations whose values told nothing
    idle: int  # generations since `best_value` last fell
    last_evaluation: int


def new_strategy(run: Run, largest: int, tolerance: float) -> Strategy:
    n = run.dimension
    reserve(run, largest)
    return Strategy(
        tolerance=tolerance,
        weights=np.zeros(largest),
        mean=padded(n),
        columns=padded(n, n),
        path=padded(n),
        z=padded(largest, n),
        d=padded(largest, n),
        excess=np.zeros(largest),
        order=np.zeros(largest, np.int64),
        work=padded(2, n),
    )


@jit
def begin(run: Run, es: Strategy, mean: Vector, sigma: float, size: int, allowance: int) -> None:
    """`sigma` is a share of the box's width."""
    copy(mean, es.mean)
    clear(es.path)
    for t in range(run.dimension):
        clear(es.columns[t])
        es.columns[t][t] = run.start_upper[t] - run.start_lower[t]
    total = squares = 0.0
    for i in range(size // 2):
        es.weights[i] = log((size + 1) / 2 / (i + 1))
        total, squares = total + es.weights[i], squares + es.weights[i] * es.weights[i]
    for i in range(size // 2):
        es.weights[i] /= total
    es.size, es.sigma, es.mu_eff = size, sigma, total * total / squares
    es.best_value, es.last_evaluation = math.inf, run.evaluations + allowance
    es.flat = es.idle = 0


@jit
def _sample(run: Run, es: Strategy) -> None:
    """Evaluate λ draws, each clipped to the box, and rank them."""
    points, values = run.batch.points, run.batch.values
    for k in range(es.size):
        fill_normal(run.stream, es.z[k], run.dimension, 1.0)
        combine(es.columns, es.z[k], es.d[k])
        es.excess[k] = 0.0
        for t in range(run.dimension):
            free = es.mean[t] + es.sigma * es.d[k][t]
            points[k][t] = clipped(free, run.lower[t], run.upper[t])
            if free != points[k][t]:
                es.excess[k] += abs(free - points[k][t]) / (run.upper[t] - run.lower[t])
    evaluate(run, es.size)
    rank(values, es.size, es.order)
    least, spread = values[es.order[0]], values[es.order[es.size // 2]] - values[es.order[0]]
    es.idle = 0 if least < es.best_value else es.idle + 1
    es.best_value = min(least, es.best_value)
    # Flat to rounding, or so flat that this search will never catch up with an earlier one.
    if not spread > max(1e-15 * abs(least), 1e-3 * (es.best_value - run.best_value)):
        es.flat += 1
    elif spread < math.inf:  # a penalty in the values' own units keeps the mean near the box
        for k in range(es.size):
            values[k] += spread * es.excess[k] / es.sigma
        rank(values, es.size, es.order)


@jit
def strategy_step(run: Run, es: Strategy) -> None:
    n, mu_eff, mean_z, moved = run.dimension, es.mu_eff, es.work[0], es.work[1]
    c_s = (mu_eff + 2.0) / (mu_eff + n + 5.0)
    c_1 = 2.0 / ((n + 1.3) * (n + 1.3) + mu_eff)
    c_w = min(1.0 - c_1, 2.0 * (mu_eff - 2.0 + 1.0 / mu_eff) / ((n + 2.0) * (n + 2.0) + mu_eff))
    damping = 1.0 + c_s + 2.0 * max(0.0, math.sqrt((mu_eff - 1.0) / (n + 1.0)) - 1.0)
    _sample(run, es)

    clear(mean_z)
    for i in range(es.size // 2):
        add_multiple(mean_z, es.weights[i], es.z[es.order[i]], mean_z)
        add_multiple(es.mean, es.sigma * es.weights[i], es.d[es.order[i]], es.mean)
    scale(es.path, 1.0 - c_s)
    add_multiple(es.path, math.sqrt(mu_eff * c_s * (2.0 - c_s)), mean_z, es.path)
    combine(es.columns, es.path, moved)
    for t in range(n):
        column = es.columns[t]
        scale(column, 1.0 - 0.5 * (c_1 + c_w))
        add_multiple(column, 0.5 * c_1 * es.path[t], moved, column)
        for i in range(es.size // 2):
            k = es.order[i]
            add_multiple(column, 0.5 * c_w * es.weights[i] * es.z[k][t], es.d[k], column)
    expected = math.sqrt(n) * (1.0 - 1.0 / (4.0 * n) + 1.0 / (21.0 * n * n))
    es.sigma *= exp(c_s / damping * (math.sqrt(dot(es.path, es.path)) / expected - 1.0))

    reach = 0.0  # of this generation's best step, as a share of the box's width
    for t in range(n):
        if run.start_upper[t] > run.start_lower[t]:
            reach += (
                es.sigma * abs(es.d[es.order[0]][t]) / (run.start_upper[t] - run.start_lower[t])
            )
    is_stale = es.flat > 3 or es.idle > 100 + 30 * n // es.size or not es.tolerance < reach < 1e6
    if not run.stop and (is_stale or run.evaluations >= es.last_evaluation):
        run.stop = CONVERGED
