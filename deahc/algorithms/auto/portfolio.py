"""`minimize`'s default: quick scouts, L-SHADE and an evolution strategy take turns.

docs/auto.md says what each part earned. The budget is spent in cycles, each twice as long as the
last, and a cycle in stages. A stage ends by stopping the run as CONVERGED; the next restarts it.

In a run that is to stop on convergence, a search pauses when its values have come close to the
best, and its own best point is polished. If that leads to the best point known, the search agrees
with it and ends. Otherwise it goes on.
"""

import dataclasses
import math

import numpy as np

from deahc.algorithms.auto import evolution_strategy, refinement
from deahc.algorithms.auto.polish import polish_allowance
from deahc.algorithms.control import forget
from deahc.algorithms.de import DifferentialEvolution, Evolution, generation
from deahc.algorithms.engine.run import (
    CONVERGED,
    RUNNING,
    Algorithm,
    Run,
    compile_steps,
    evaluate,
    has_converged,
    reserve,
    take_steps,
)
from deahc.algorithms.local_search import LocalSearch
from deahc.algorithms.rivals import quasi_newton
from deahc.compiled.arrays import Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.compiled.jit import address_of, call, jit
from deahc.compiled.lanes import padded
from deahc.compiled.rows import index_of_greatest, index_of_least
from deahc.compiled.stream import fill_uniform, uniform
from deahc.compiled.structs import Address, Struct

SCOUT, POLISH_SCOUTED, EVOLVE, POLISH_EVOLVED, EXPLORE, POLISH_LAST, POLISH_EXPLORED = range(7)
_POLISHED = {POLISH_SCOUTED: SCOUT, POLISH_EVOLVED: EVOLVE, POLISH_EXPLORED: EXPLORE}
_FIRST_CYCLE = 10_000  # evaluations for each variable
_SCOUT_SHARE, _EVOLVE_SHARE = 0.16, 0.3  # of a cycle; the evolution strategy has the rest
_EXTRA_SHARE = 0.9  # no extra turn begins later in the cycle than this
_POLISH_SHARE = 0.25  # the most that a polish may take while it still gains
_SCOUT_SAMPLE, _SCOUT_ITERATIONS, _MOST_SCOUTS = 10, 100, 40
_KEPT_SHARE = 0.6  # of the best point's coordinates, by every other scout of an extra turn
_MEMBER_LIFE = 150  # L-SHADE has a member for this many evaluations of its stage
_DRAW_LIFE = 400  # the evolution strategy has a draw for this many evaluations of the cycle
_MOST_DRAWS = 15  # for each variable
_FIRST_SIGMA = 0.1
_LARGEST_STRATEGY = 100  # variables; each of its evaluations costs N²
_AGREEMENTS = 3
_ALIKE = 1e-9  # of the height, within which scouts have ended at the same value
_HASTY, _PATIENT = 1e-3, 1e-7  # of the height: a first pause while all searches agree, and after


class Review(Struct):
    """What judges the searches by their polished ends. It is off without the polish, and in an
    optimiser saved by release 0.1.0, which goes on with plain BFGS as it would have there."""

    is_on: int
    height: float  # of a typical random point above the best; 0 while all values are the same
    worst_scout: float
    is_hasty: int
    gap: float  # the present search pauses when its values are this close to the best
    is_paused: int
    finder: int  # the stage that found the best point
    delay: int  # from the start of the cycle to that stage's latest extra turn; 0 before the first
    agreed_value: float
    level: float  # values that differ from the agreed one by less than this are the same


class Portfolio(Struct):
    generation: Address
    de: Evolution
    descent: quasi_newton.Descent
    strategy: evolution_strategy.Strategy
    stage: int
    cycles: int
    cycle_begins: int
    cycle_length: int
    scouts: int  # sent in this turn
    xtol: float
    tolerance: float  # at which one search ends, as a share of the box's width
    agreements: int
    agreed_point: Vector
    refinement: refinement.Refinement
    review: Review


@jit
def end_scout(run: Run, state: Portfolio, value: float, most: int) -> None:
    """Count a scout that ended at `value`. The scouts' first turn has half of their share."""
    state.scouts, state.review.worst_scout = state.scouts + 1, max(state.review.worst_scout, value)
    began = state.cycle_begins + state.review.delay
    share = _SCOUT_SHARE / 2 if state.review.is_on and not state.review.delay else _SCOUT_SHARE
    is_spent = run.evaluations >= began + share * state.cycle_length
    if not run.stop and (is_spent or state.scouts >= most):
        run.stop = CONVERGED


@jit
def _scout_step(run: Run, state: Portfolio) -> None:
    """BFGS from the best of a few random points; the very first is from the best member."""
    points, values, low, high = run.members, run.values, run.start_lower, run.start_upper
    count = run.size
    if state.scouts or state.cycles > 1 or state.review.delay:
        points, values, count = run.batch.points, run.batch.values, _SCOUT_SAMPLE
        for row in range(count):
            for t in range(run.dimension):
                points[row][t] = min(low[t] + uniform(run.stream) * (high[t] - low[t]), high[t])
        for t in range(run.dimension if state.review.delay and state.scouts % 2 else 0):
            if uniform(run.stream) < _KEPT_SHARE:
                for row in range(count):
                    points[row][t] = run.best_point[t]
        evaluate(run, count)
    best, descent, stalls = index_of_least(values, count), state.descent, 0
    allowance = min(_SCOUT_ITERATIONS * (run.dimension + 2), state.cycle_length // 10)
    quasi_newton.begin(run, descent, points[best], values[best], allowance)
    while not descent.finished and stalls < 2:  # at this pace it would never catch up with the best
        before = descent.value
        quasi_newton.iterate(run, descent)
        is_slow = before - descent.value <= 1e-4 * (descent.value - run.best_value)
        stalls = stalls + 1 if is_slow else 0
    drop = run.values[index_of_least(run.values, run.size)] - run.best_value
    are_alike = state.review.worst_scout - run.best_value < _ALIKE * drop
    is_enough = are_alike and state.review.is_on and state.xtol > 0.0
    end_scout(run, state, descent.value, _MOST_SCOUTS // 2 if is_enough else _MOST_SCOUTS)


@jit
def _pause_if_close(run: Run, review: Review, value: float) -> None:
    review.is_paused = review.is_on and not run.stop and value - run.best_value < review.gap
    if review.is_paused:
        run.stop = CONVERGED


@jit
def _evolve_step(run: Run, state: Portfolio) -> None:
    call(state.generation, run, state.de)
    least = run.values[index_of_least(run.values, run.size)]
    greatest = run.values[index_of_greatest(run.values, run.size)]
    is_over = run.evaluations >= state.de.control.ends or not greatest - least > 1e-15 * abs(least)
    if not run.stop and (is_over or has_converged(run, state.tolerance)):
        run.stop = CONVERGED
    _pause_if_close(run, state.review, greatest)


@jit
def _explore_step(run: Run, state: Portfolio) -> None:
    es = state.strategy
    es.tolerance = state.tolerance
    evolution_strategy.strategy_step(run, es)
    _pause_if_close(run, state.review, run.batch.values[es.order[es.size // 2]])


def _move_walls(run: Run, point: Vector) -> None:
    """Confine the searches to a box that stops just short of each bound that `point` is not on."""
    for wall, bound in ((run.lower, run.start_lower), (run.upper, run.start_upper)):
        np.copyto(wall, bound + refinement.MARGIN * (point - bound), where=np.isfinite(wall))


def zoom(run: Run, point: Vector) -> float:
    """What to scale the box's width by to measure lengths near a far smaller `point`."""
    width = run.start_upper - run.start_lower
    return min(10 * float(np.max(abs(point[width > 0]) / width[width > 0], initial=0)), 1.0)


def _best_member(run: Run) -> tuple[Vector, float]:
    best = np.argmin(run.values[: run.size])
    return run.members[best], run.values[best]


def _is_best(run: Run, state: Portfolio, point: Vector, value: float) -> bool:
    """Whether this is the best point, or as good as it."""
    review, size = state.review, run.start_upper - run.start_lower
    if review.is_on:
        level = max(review.level, refinement.ROUNDING * abs(run.best_value))
        if review.height and value <= run.best_value + level:
            return True
        size = np.fmin(size, 10 * abs(run.best_point)) / (100 if review.is_paused else 1)
    return bool((abs(point - run.best_point) <= state.xtol * size).all())


def _count_agreement(run: Run, state: Portfolio, point: Vector, value: float) -> None:
    """Count the searches that have ended at the best point since it last moved."""
    review = state.review
    has_moved = not _is_best(run, state, state.agreed_point, review.agreed_value)
    if has_moved:
        state.agreed_point[:], state.agreements = run.best_point, 0
        review.agreed_value = run.best_value
        review.finder = _POLISHED.get(state.stage, review.finder)
    if state.stage in (POLISH_SCOUTED, POLISH_LAST):
        return
    agrees = _is_best(run, state, point, value)
    review.is_hasty &= agrees and not has_moved
    if review.is_paused and (has_moved or not agrees):
        review.gap = 1e-3 * min(review.gap, math.inf if agrees else value - run.best_value)
        state.stage = _POLISHED[state.stage]
    else:
        review.is_paused = False
        state.agreements += bool(agrees and state.xtol and run.best_value < math.inf)


def _review(run: Run, state: Portfolio) -> bool:
    """Take stock at the end of a stage. Returns whether a search that had paused goes on."""
    review, polish, values = state.review, state.refinement, run.values[: run.size]
    _move_walls(run, run.best_point)
    state.tolerance = max(state.xtol / 100, 1e-12) * zoom(run, run.best_point)
    higher = np.sort(values[(run.best_value < values) & (values < INFEASIBLE)])
    if len(higher) and not review.height:
        review.height = float(higher[len(higher) // 2]) - run.best_value
    if state.stage == SCOUT:
        review.is_hasty = review.worst_scout - run.best_value <= _ALIKE * review.height
    if state.stage in (SCOUT, EVOLVE, EXPLORE):
        return False
    if polish.value <= review.agreed_value:
        review.level = polish.level
    _count_agreement(run, state, polish.x, polish.value)
    return state.stage in (EVOLVE, EXPLORE)


def _is_extra_turn_due(run: Run, state: Portfolio) -> bool:
    """After a vain restart of the strategy, the stage that found the best has a turn."""
    polish, spent = state.refinement, run.evaluations - state.cycle_begins
    has_agreed = state.xtol and _is_best(run, state, polish.x, polish.value)
    is_late = spent >= _EXTRA_SHARE * state.cycle_length
    is_found = state.review.finder != EXPLORE and run.best_value < INFEASIBLE
    return is_found and not has_agreed and not is_late


@dataclasses.dataclass(frozen=True, kw_only=True)
class Auto(Algorithm):
    """The switches are there to measure what each part is worth."""

    polish: bool = True
    scouts: bool = True
    strategy: bool = True
    climb: bool = False

    def default_boundary(self) -> str:
        return "midpoint"

    def default_population(self, dimension: int, budget: int) -> int:
        stage = self._evolve_share(dimension) * min(budget, _FIRST_CYCLE * dimension)
        return max(min(int(stage) // _MEMBER_LIFE, 18 * dimension), 8)

    def smallest_population(self) -> int:
        return 4

    def _polishes(self, n: int) -> bool:
        return self.polish and n <= quasi_newton.LARGEST_DIMENSION

    def _explores(self, n: int) -> bool:
        return self.strategy and n <= _LARGEST_STRATEGY

    def _evolve_share(self, n: int) -> float:
        return _EVOLVE_SHARE if self._explores(n) else 1.0

    def start(self, run: Run) -> Portfolio:
        n, climb = run.dimension, LocalSearch() if self.climb else None
        de = DifferentialEvolution(
            control="L-SHADE", strategy="currenttopbest1bin", local_search=climb
        )
        review = Review(is_on=self._polishes(n), worst_scout=-math.inf, agreed_value=math.inf)
        state = Portfolio(
            generation=address_of(generation, Run, Evolution),
            de=de.start(run),
            xtol=run.xtol,
            tolerance=max(run.xtol / 100, 1e-12),
            agreed_point=padded(n),
            review=review,
        )
        run.xtol = 0.0  # here it is about whole searches, and not about one population
        compile_steps((_evolve_step, state))
        if self._polishes(n):
            reserve(run, _SCOUT_SAMPLE)
            state.descent = quasi_newton.new_descent(run)
            state.refinement = refinement.new_refinement(run)
            compile_steps((_scout_step, state), (refinement.refinement_step, state.refinement))
            _move_walls(run, (run.start_lower + run.start_upper) / 2)
        if self._explores(n):
            state.strategy = evolution_strategy.new_strategy(run, _MOST_DRAWS * n, state.tolerance)
            compile_steps((_explore_step, state))
        state.stage = POLISH_LAST
        self._begin_next(run, state)
        return state

    def advance(self, run: Run, state: Portfolio) -> None:
        while not run.stop and run.evaluations < run.pause_at:
            if state.stage == SCOUT:
                self._scout(run, state)
            elif state.stage in (EVOLVE, EXPLORE):
                take_steps(run, _evolve_step if state.stage == EVOLVE else _explore_step, state)
            elif state.review.is_on:
                self._polish(run, state)
            else:
                take_steps(run, quasi_newton.descent_step, state.descent)
            if run.stop == CONVERGED:
                run.stop = RUNNING
                if not (state.review.is_on and _review(run, state)):
                    self._begin_next(run, state)

    def _scout(self, run: Run, state: Portfolio) -> None:
        take_steps(run, _scout_step, state)

    def _polish(self, run: Run, state: Portfolio) -> None:
        take_steps(run, refinement.refinement_step, state.refinement)

    def _begin_next(self, run: Run, state: Portfolio) -> None:
        review, ended = state.review, state.stage
        if ended in (EVOLVE, EXPLORE) and not review.is_on:
            ended_at = _best_member(run)[0] if ended == EVOLVE else state.strategy.mean
            _count_agreement(run, state, ended_at, math.nan)
        if ended == POLISH_EXPLORED and _is_extra_turn_due(run, state):
            state.stage, state.scouts = review.finder, 0
            review.delay = run.evaluations - state.cycle_begins
            if self._begin(run, state):
                return
        if ended in (EXPLORE, POLISH_EXPLORED) or (ended == POLISH_SCOUTED and review.delay):
            state.stage = POLISH_EXPLORED if ended == EXPLORE and review.is_on else EXPLORE
            if self._begin(run, state):
                return
        while True:
            state.stage = (state.stage + 1) % (POLISH_LAST + 1)
            if state.stage == SCOUT:
                if state.agreements >= _AGREEMENTS:
                    run.stop = CONVERGED
                    return
                longest = _FIRST_CYCLE * run.dimension << min(state.cycles, 20)
                state.cycle_length = min(longest, run.budget - run.evaluations)
                state.cycle_begins, state.scouts, review.delay = run.evaluations, 0, 0
                state.cycles += 1
            if self._begin(run, state):
                return

    def _begin(self, run: Run, state: Portfolio) -> bool:
        """Set the stage up, unless it is switched off or has no evaluations left."""
        n, length, review = run.dimension, state.cycle_length, state.review
        polish = polish_allowance(n, length) if self._polishes(n) else 0
        left = state.cycle_begins + length - polish - run.evaluations
        if state.stage == SCOUT:
            return self.scouts and self._polishes(n)
        if state.stage in (EVOLVE, EXPLORE) and state.xtol:
            relief = 1e-2 * abs(review.worst_scout - run.best_value)  # among the local minima
            patient = min(_PATIENT * review.height, relief)
            review.gap = _HASTY * review.height if review.is_hasty else patient
        if state.stage == EVOLVE:
            if state.cycles > 1 or review.delay:
                run.size = 0  # a new population
            allowance = max(min(int(self._evolve_share(n) * length), left), 1)
            forget(state.de.control, run.evaluations, run.evaluations + allowance)
            return True
        if state.stage == EXPLORE:
            if not self._explores(n) or left <= 0 or state.agreements >= _AGREEMENTS:
                return False
            mean, shares = padded(n), padded(n)
            fill_uniform(run.stream, shares[:n])
            mean[:] = run.start_lower + (0.1 + 0.8 * shares) * (run.start_upper - run.start_lower)
            size = max(min(length // _DRAW_LIFE, _MOST_DRAWS * n), 8 + n // 5)
            evolution_strategy.begin(run, state.strategy, mean, _FIRST_SIGMA, size, left)
            return True
        if not self._polishes(n) or not run.evaluations:
            return False
        point, value = run.best_point, run.best_value
        if state.stage == POLISH_EVOLVED:
            point, value = _best_member(run)
        elif state.stage == POLISH_EXPLORED:
            point = run.batch.points[state.strategy.order[0]]
        if review.is_on:
            refinement.begin(run, state.refinement, point, int(_POLISH_SHARE * length))
        else:
            quasi_newton.begin(run, state.descent, point, value, polish)
        return True
