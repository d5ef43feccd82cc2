"""`auto`'s polish: BFGS that takes its differences along its own conjugate directions.

The inverse Hessian is kept as S·Sᵀ. A central difference along a column of S gives a slope, and
also a curvature, which sets the column's length. So the steps owe nothing to the variables' units
or to the box, and the slope along a narrow valley is not lost beside the slope across it.
"""

import math

from deahc.algorithms.engine.run import CONVERGED, Run, evaluate, evaluate_one
from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.compiled.jit import jit
from deahc.compiled.lanes import padded, padded_copy
from deahc.compiled.rows import add_multiple, clear, combine, copy, dot, scale
from deahc.compiled.structs import Struct

ROUNDING = 1e-14  # values that differ by less than this share are the same
MARGIN = 1e-6  # a step leaves this share of the way to a bound, where the objective may be singular
_RISES = (1e-6, 1e-2, 1e-11)  # that a difference aims at, as shares of the value; tried in turn
_NEAR = 1e-4  # to a bound or to zero, as a share of the box's width
_TRIES = 12  # in a line search
_CREDIT = 50


class Refinement(Struct):
    x: Vector
    value: float  # NaN until `x` has been evaluated
    lower: Vector
    upper: Vector
    width: Vector
    columns: Matrix  # of S, one to a row
    slopes: Vector  # along the columns
    last_slopes: Vector
    step: Vector  # the last one taken, in multiples of the columns
    work: Matrix
    level: float  # what the tenth digit of `x` is worth in the value
    iterations: int  # in this round; each round starts again from the axes
    round_value: float  # at its start
    rise: int  # one of _RISES
    failures: int  # in a row
    stalls: int  # iterations in a row at whose pace it would never catch up with the best
    credit: int  # earned by steps as long as the model said, and lost by short ones, as on a ridge
    last_evaluation: int
    anchor: Vector  # the best point at which a stretch of iterations has ended
    anchor_value: float
    stretch: int  # iterations since the last one ended
    leap: Vector


def new_refinement(run: Run) -> Refinement:
    n, width = run.dimension, run.start_upper - run.start_lower
    box = {"lower": run.lower, "upper": run.upper, "width": width}
    vectors = {name: padded(n) for name in ("x", "slopes", "last_slopes", "step", "anchor", "leap")}
    vectors |= {name: padded_copy(vector) for name, vector in box.items()}
    return Refinement(columns=padded(n, n), work=padded(2, n), **vectors)


def begin(run: Run, state: Refinement, point: Vector, allowance: int) -> None:
    state.x[:], state.value, state.last_evaluation = point, math.nan, run.evaluations + allowance
    state.iterations, state.stalls, state.level = 0, 0, 0.0
    state.anchor_value, state.stretch = math.inf, 0
    state.credit = _CREDIT


@jit
def _try_point(run: Run, state: Refinement, wins_ties: bool) -> float:
    """Evaluate the batch's first point, and move there if it is better. Returns its value."""
    point, value = run.batch.points[0], evaluate_one(run, math.inf)
    if value < state.value or (wins_ties and not (value > state.value or math.isnan(value))):
        copy(point, state.x)
        state.value = value
        if value == run.best_value:
            copy(point, run.best_point)
    return value


@jit
def _approach(run: Run, state: Refinement, first: int, end: int) -> None:
    """Move those of these variables that are near a bound or zero ever closer, while the values
    fall. That crosses the decades of a wide box, and lands on a bound only what belongs there."""
    x, marks, gaps, is_near = state.x, state.work[0], state.work[1], False
    copy(x, marks)
    clear(gaps)
    for t in range(first, end):
        low, high, near = state.lower[t], state.upper[t], _NEAR * state.width[t]
        bound = low if x[t] - low < high - x[t] else high
        mark = 0.0 if abs(x[t]) < abs(x[t] - bound) else bound
        if abs(x[t] - mark) < near:
            marks[t], gaps[t] = mark, x[t] - mark
            if x[t] == bound and end == first + 1:  # it may step off again
                gaps[t] = near if bound == low else -near
            is_near = is_near or gaps[t] != 0.0
    before, previous, share = state.value, math.inf, 0.1
    while is_near and run.evaluations < state.last_evaluation:
        scale(gaps, share)
        add_multiple(marks, 1.0, gaps, run.batch.points[0])
        value = _try_point(run, state, False)
        is_near, previous, share = value < previous, value, 0.5 * share
    if previous == state.value < before:  # the rest of the way is lost in rounding
        for t in range(run.dimension):
            is_bound = marks[t] == state.lower[t] or marks[t] == state.upper[t]
            run.batch.points[0][t] = marks[t] if is_bound else x[t]
        _try_point(run, state, True)


@jit
def _room(state: Refinement, t: int) -> float:
    x = state.x[t]
    return 0.5 * min(x - state.lower[t], state.upper[t] - x, 0.02 * state.width[t])


@jit
def _begin_round(run: Run, state: Refinement) -> None:
    """The columns become the axes, each long enough for the objective to notice."""
    state.round_value, state.rise, state.failures, state.level = state.value, 0, 0, 0.0
    _approach(run, state, 0, run.dimension)
    for t in range(run.dimension):
        _approach(run, state, t, t + 1)
    clear(state.step)
    for t in range(run.dimension):
        length = max(1e-4 * abs(state.x[t]), 1e-160)
        while length < _room(state, t):
            copy(state.x, run.batch.points[0])
            run.batch.points[0][t] += length
            if not abs(evaluate_one(run, math.inf) - state.value) <= 1e-12 * abs(state.value):
                break
            length *= 1e3
        clear(state.columns[t])
        state.columns[t][t] = length


@jit
def _measure(run: Run, state: Refinement) -> None:
    """Find the slopes, and stretch each column until the curvature along it is 1."""
    x, n, points, values = state.x, run.dimension, run.batch.points, run.batch.values
    lengths = state.work[0]
    for i in range(n):
        column, longest, size, own = state.columns[i], math.inf, 0.0, 0.0
        for t in range(n):
            if column[t]:
                longest = min(longest, _room(state, t) / abs(column[t]))
                share = abs(column[t]) / state.width[t]
                size, own = size + share * abs(x[t]) / state.width[t], own + share * share
        least = 1e-6 * size / own if own > 0.0 else 0.0  # or the step would be lost in x's digits
        wanted = math.sqrt(_RISES[state.rise]) * max(math.sqrt(abs(state.value)), least)
        lengths[i] = min(wanted if state.iterations else 1.0, longest)
        add_multiple(x, lengths[i], column, points[2 * i])
        add_multiple(x, -lengths[i], column, points[2 * i + 1])
    evaluate(run, 2 * n)
    for i in range(n):
        ahead, behind = values[2 * i] - state.value, values[2 * i + 1] - state.value
        bend = max(abs(ahead + behind), 1e-6 * abs(ahead - behind), 1e-15 * abs(state.value))
        stretch, slope = lengths[i] / math.sqrt(bend), 0.5 * (ahead - behind) / lengths[i]
        if not (0.0 < bend < 1e-3 * INFEASIBLE and lengths[i]):
            stretch, slope = 0.1, 0.0
        elif state.iterations:
            stretch = min(max(stretch, 0.1), 4.0)
        elif lengths[i] == 1.0:
            digit = 1e-10 * x[i] / (stretch * state.columns[i][i])
            state.level = max(state.level, digit * digit)
        scale(state.columns[i], stretch)
        state.slopes[i] = slope * stretch
        state.last_slopes[i] *= stretch
        state.step[i] /= stretch


@jit
def _update_columns(state: Refinement) -> None:
    """BFGS in product form: S becomes S·(I + s·vᵀ)."""
    s, v, moved = state.step, state.last_slopes, state.work[0]
    add_multiple(state.slopes, -1.0, v, v)
    curvature, length = dot(s, v), math.sqrt(dot(s, s))
    if curvature > 1e-8 * length * math.sqrt(dot(v, v)):
        scale(v, -1.0 / curvature)
        add_multiple(v, 1.0 / length / math.sqrt(curvature), s, v)
        combine(state.columns, s, moved)
        for i in range(len(state.columns)):
            add_multiple(state.columns[i], v[i], moved, state.columns[i])
        add_multiple(state.slopes, dot(s, state.slopes), v, state.slopes)


@jit
def _search_line(run: Run, state: Refinement) -> bool:
    """Take a step if one gains. Returns whether a bound cut it short."""
    point, uphill, start = run.batch.points[0], state.work[0], state.work[1]
    first, promised, length, was_cut = state.value, dot(state.slopes, state.slopes), 1.0, False
    copy(state.x, start)
    copy(state.slopes, state.last_slopes)
    clear(state.step)
    combine(state.columns, state.slopes, uphill)
    for _ in range(_TRIES if dot(uphill, uphill) < math.inf else 0):
        if not 1e-16 * abs(first) < length * promised < math.inf:
            break
        is_cut = False
        for t in range(run.dimension):
            point[t] = min(max(start[t] - length * uphill[t], state.lower[t]), state.upper[t])
            if point[t] == state.lower[t] or point[t] == state.upper[t]:
                is_cut = is_cut or point[t] != start[t]
                point[t] += MARGIN * (start[t] - point[t])
        value = evaluate_one(run, math.inf)
        share = (first - value) / (length * promised)
        if value < state.value:
            state.value, was_cut = value, is_cut
            copy(point, state.x)
            copy(state.slopes, state.step)
            scale(state.step, -length)
            if share < 0.6 or length < 1.0:
                break
            length *= 3.0
        elif state.value < first:
            break
        else:
            length *= max(0.5 / (1.0 - share), 0.1) if share <= 0.0 else 0.1
    is_good = state.value < first and length > 0.3
    earned = int(state.value < state.anchor_value) if is_good else -3
    state.credit = min(state.credit + earned, 2 * _CREDIT)
    return was_cut


@jit
def _leap(run: Run, state: Refinement) -> None:
    """Gelfand and Tsetlin's ravine step: go on along the line through the ends of the last two
    stretches, even uphill. The next stretch finds the floor of a curved valley again."""
    x, leap = state.x, state.leap
    if state.value < state.anchor_value:
        add_multiple(x, -1.0, state.anchor, leap)
        scale(leap, 2.0 * (state.anchor_value < math.inf))
        copy(x, state.anchor)
        state.anchor_value = state.value
    else:
        scale(leap, 0.2)
    for t in range(run.dimension):
        room = (
            state.upper[t] - state.anchor[t] if leap[t] > 0.0 else state.anchor[t] - state.lower[t]
        )
        if abs(leap[t]) > 0.5 * room:
            scale(leap, 0.5 * room / abs(leap[t]))
    add_multiple(state.anchor, 1.0, leap, x)
    state.value, state.stretch, state.iterations = math.nan, 0, 0


@jit
def refinement_step(run: Run, state: Refinement) -> None:
    """One iteration. It stops the run when a whole round has gained nothing."""
    if math.isnan(state.value):
        copy(state.x, run.batch.points[0])
        _try_point(run, state, True)
    is_over = not abs(state.value) < INFEASIBLE or run.evaluations >= state.last_evaluation
    if not is_over:
        if not state.iterations:
            _begin_round(run, state)
        before, noise = state.value, ROUNDING * abs(state.value)
        _measure(run, state)
        _update_columns(state)
        state.iterations = 0 if _search_line(run, state) else state.iterations + 1
        gain, lag = before - state.value, state.value - run.best_value
        state.failures = 0 if gain > noise else state.failures + 1
        state.stalls = 0 if gain > 1e-4 * lag or not lag else state.stalls + 1
        state.rise = (state.rise + (state.failures > 0)) % len(_RISES)
        if state.failures > len(_RISES):
            state.iterations, is_over = 0, not state.round_value - state.value > noise
        is_over = is_over or state.stalls > run.dimension + 5 or state.credit < 0
    state.stretch += 1
    if is_over and state.anchor_value < state.value:  # the last leap was in vain
        copy(state.anchor, state.x)
        state.value, state.anchor_value, state.iterations = state.anchor_value, math.inf, 0
    elif is_over:
        run.stop = run.stop or CONVERGED
    elif state.stretch >= 4 * run.dimension + 12 and not state.failures:
        _leap(run, state)
