"""What every algorithm shares: the box, the population, and the count of evaluations."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from deahc.compiled.arrays import Integers, Matrix, Vector
from deahc.compiled.batch import Batch
from deahc.compiled.jit import address_of, call, inline, jit
from deahc.compiled.lanes import WIDTH, every, load, magnitude, padded
from deahc.compiled.rows import copy, index_of_least
from deahc.compiled.stream import Stream, uniform
from deahc.compiled.structs import Fixed, Struct

RUNNING, OUT_OF_BUDGET, TARGET_REACHED, CONVERGED, HALTED = range(5)


class Run(Struct):
    stream: Stream
    batch: Batch
    dimension: Fixed[int]
    start_lower: Fixed[Vector]  # the box that seeds the population
    start_upper: Fixed[Vector]
    width: Fixed[Vector]
    lower: Vector  # the box that confines the search; infinite if nothing does
    upper: Vector
    boundary: Fixed[int]

    members: Matrix
    values: Vector
    size: int  # 0 until the population has been evaluated
    first_size: Fixed[int]
    last_size: Fixed[int]  # smaller if the population shrinks
    given: int  # how many of the first members the user supplied

    stop: int
    budget: Fixed[int]
    pause_at: int
    xtol: float
    evaluations: int
    generations: int
    repaired: Fixed[int]  # the points that a user's code gave from outside; it is never saved
    best_point: Vector
    best_value: float

    optimal_value: float
    accuracy: float
    reached_at: int  # the evaluation at which the error first fell below `accuracy`, or 0
    marks: Fixed[Integers]  # the counts at which the best value is recorded in `curve`
    curve: Vector
    marked: int


class Algorithm:
    """Settings. Subclasses are frozen dataclasses."""

    portable: ClassVar[bool] = True  # whether a seed gives the same bits on every CPU
    # If not, no short run can tell the store that its results have changed. Change this instead.
    revision: ClassVar[str] = ""

    def default_boundary(self) -> str:
        return "reflect"

    def default_population(self, dimension: int, budget: int) -> int:
        return 1  # for an algorithm that keeps its members to itself

    def smallest_population(self) -> int:
        return 1

    def population_from(self, given: int, default: int) -> int:
        """The population's size, when the user supplies this many members and names no size."""
        return given

    def start(self, run: Run) -> Struct:
        """The algorithm's own state at the beginning of `run`."""
        raise NotImplementedError

    def advance(self, run: Run, state: Any) -> None:
        """Take steps until the run stops or `run.pause_at` evaluations have been made."""
        raise NotImplementedError


def start_box(run: Run) -> Matrix:
    """The box that seeds the population, as a (low, high) row for each variable."""
    return np.column_stack([run.start_lower, run.start_upper])[: run.dimension]


def reserve(run: Run, rows: int) -> None:
    """Make the batch hold at least `rows` points. For use in `Algorithm.start`."""
    batch = run.batch
    if rows > len(batch.points):
        batch.points = padded(rows, run.dimension)
        batch.values = padded(rows)
        batch.ceilings = np.full(rows, np.inf)


@jit
def _record_best(run: Run, row: int) -> None:
    number = run.evaluations + row + 1
    while run.marked < len(run.marks) and run.marks[run.marked] < number:
        run.curve[run.marked] = run.best_value
        run.marked += 1
    run.best_value = run.batch.values[row]
    copy(run.batch.points[row], run.best_point)
    if not run.reached_at and run.best_value - run.optimal_value < run.accuracy:
        run.reached_at = number


@jit
def evaluate(run: Run, count: int) -> None:
    """Find the values of the batch's first `count` points, count them, and track the best.

    An objective's NaN becomes +inf. Once the run has stopped, a point is not evaluated and gets
    NaN, which wins no comparison; so a step can simply carry on to its end.
    """
    batch = run.batch
    values = run.batch.values
    ceilings = run.batch.ceilings
    batch.count = 0 if run.stop or batch.halt else min(count, run.budget - run.evaluations)
    if batch.count:
        call(batch.kernel, batch, batch.data)
    done = batch.count
    if done and not run.evaluations:
        copy(batch.points[0], run.best_point)  # in case no value is ever finite
    best_value = run.best_value
    for row in range(done):
        ceilings[row] = math.inf
        if not values[row] >= best_value:
            if math.isnan(values[row]):
                values[row] = math.inf
            else:
                _record_best(run, row)
                best_value = values[row]
    for row in range(done, count):
        values[row] = math.nan
        ceilings[row] = math.inf
    run.evaluations += done
    if run.best_value <= batch.target:
        run.stop = TARGET_REACHED
    elif batch.halt:
        run.stop = HALTED
    elif run.evaluations >= run.budget:
        run.stop = OUT_OF_BUDGET


@inline
def evaluate_one(run: Run, to_beat: float) -> float:
    """The value of the batch's first point. It may come back as +inf if it is above `to_beat`."""
    run.batch.ceilings[0] = to_beat
    evaluate(run, 1)
    return run.batch.values[0]


@inline
def set_member(run: Run, index: int, point: Vector, value: float) -> None:
    copy(point, run.members[index])
    run.values[index] = value


@jit
def draw_point(run: Run, point: Vector) -> None:
    """Uniformly, from the box that seeds the population."""
    for t in range(run.dimension):
        point[t] = min(run.start_lower[t] + uniform(run.stream) * run.width[t], run.start_upper[t])


@jit
def populate(run: Run) -> None:
    """Steps 1 and 2 of Fig. 1. These are a run's first random numbers, so that a seed gives
    every algorithm the same starting population."""
    for i in range(run.first_size):
        if i >= run.given:
            draw_point(run, run.members[i])
        copy(run.members[i], run.batch.points[i])
    evaluate(run, run.first_size)
    for i in range(run.first_size):
        run.values[i] = run.batch.values[i]
    run.size = run.first_size
    run.given = 0


@jit
def has_converged(run: Run, tolerance: float) -> bool:
    """Whether all members lie within `tolerance` of the first, as a share of the box's width."""
    for i in range(1, run.size):
        for t in range(0, run.dimension, WIDTH):
            gap = magnitude(load(run.members[i], t) - load(run.members[0], t))
            if not every(gap <= tolerance * load(run.width, t)):
                return False
    return True


@jit
def _take_steps(run: Run, step: int, state: int) -> None:
    while not run.stop and run.evaluations < run.pause_at:
        if not run.size:
            populate(run)
            continue
        before = run.evaluations
        call(step, run, state)
        if run.evaluations > before and run.stop != HALTED:
            run.generations += 1
        if run.xtol and not run.stop and has_converged(run, run.xtol):
            run.stop = CONVERGED


@jit
def one_step(run: Run, step: int, state: int) -> int:
    """For Python that acts between steps. Returns the best member, or -1 if the run is to wait."""
    pause_at = run.pause_at
    run.pause_at = run.evaluations + 1
    _take_steps(run, step, state)
    run.pause_at = pause_at
    return -1 if run.stop or run.evaluations >= pause_at else index_of_least(run.values, run.size)


def take_steps(run: Run, step: Callable[[Run, Any], None], state: Struct) -> None:
    """Repeat the compiled `step(run, state)` until the run stops or is to pause."""
    _take_steps(run, address_of(step, run, state), state.address)
