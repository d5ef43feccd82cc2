"""`minimize`'s default: quick descents, L-SHADE and an evolution strategy take turns.

docs/auto.md says what each part earned. The budget is spent in cycles, each twice as long as the
last, and a cycle in stages. A stage ends by stopping the run as CONVERGED; the next restarts it.
"""

import dataclasses
import math

import numpy as np

from deahc.algorithms.auto import evolution_strategy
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
from deahc.compiled.jit import address_of, call, jit
from deahc.compiled.lanes import padded
from deahc.compiled.rows import index_of_greatest, index_of_least
from deahc.compiled.stream import fill_uniform, uniform
from deahc.compiled.structs import Address, Struct

SCOUT, POLISH_SCOUTED, EVOLVE, POLISH_EVOLVED, EXPLORE, POLISH_LAST = range(6)
_FIRST_CYCLE = 10_000  # evaluations for each variable
_SCOUT_SHARE, _EVOLVE_SHARE = 0.16, 0.3  # of a cycle; the evolution strategy has the rest
_SCOUT_SAMPLE, _SCOUT_ITERATIONS, _MOST_SCOUTS = 10, 100, 40
_MEMBER_LIFE = 150  # L-SHADE has a member for this many evaluations of its stage
_DRAW_LIFE = 400  # the evolution strategy has a draw for this many evaluations of the cycle
_MOST_DRAWS = 15  # for each variable
_FIRST_SIGMA = 0.1
_LARGEST_STRATEGY = 100  # variables; each of its evaluations costs N²
_AGREEMENTS = 3


class Portfolio(Struct):
    generation: Address
    de: Evolution
    descent: quasi_newton.Descent
    strategy: evolution_strategy.Strategy
    stage: int
    cycles: int
    cycle_begins: int
    cycle_length: int
    scouts: int  # sent in this cycle
    xtol: float
    tolerance: float  # at which one search ends, as a share of the box's width
    agreements: int
    agreed_point: Vector


@jit
def _scout_step(run: Run, state: Portfolio) -> None:
    """A descent from the best of a few random points; the very first is from the best member."""
    points, values, low, high = run.members, run.values, run.start_lower, run.start_upper
    count = run.size
    if state.scouts or state.cycles > 1:
        points, values, count = run.batch.points, run.batch.values, _SCOUT_SAMPLE
        for row in range(count):
            for t in range(run.dimension):
                points[row][t] = min(low[t] + uniform(run.stream) * (high[t] - low[t]), high[t])
        evaluate(run, count)
    best, descent, stalls = index_of_least(values, count), state.descent, 0
    allowance = min(_SCOUT_ITERATIONS * (run.dimension + 2), state.cycle_length // 10)
    quasi_newton.begin(run, descent, points[best], values[best], allowance)
    while not descent.finished and stalls < 2:  # at this pace it would never catch up with the best
        before = descent.value
        quasi_newton.iterate(run, descent)
        is_slow = before - descent.value <= 1e-4 * (descent.value - run.best_value)
        stalls = stalls + 1 if is_slow else 0
    state.scouts += 1
    is_spent = run.evaluations >= state.cycle_begins + _SCOUT_SHARE * state.cycle_length
    if not run.stop and (is_spent or state.scouts == _MOST_SCOUTS):
        run.stop = CONVERGED


@jit
def _evolve_step(run: Run, state: Portfolio) -> None:
    call(state.generation, run, state.de)
    least = run.values[index_of_least(run.values, run.size)]
    is_flat = not run.values[index_of_greatest(run.values, run.size)] - least > 1e-15 * abs(least)
    is_over = (
        run.evaluations >= state.de.control.ends or is_flat or has_converged(run, state.tolerance)
    )
    if is_over and not run.stop:
        run.stop = CONVERGED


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
        state = Portfolio(
            generation=address_of(generation, Run, Evolution),
            de=de.start(run),
            xtol=run.xtol,
            tolerance=max(run.xtol / 100, 1e-12),
            agreed_point=padded(n),
        )
        run.xtol = 0.0  # here it is about whole searches, and not about one population
        compile_steps((_evolve_step, state))
        if self._polishes(n):
            reserve(run, _SCOUT_SAMPLE)
            state.descent = quasi_newton.new_descent(run)
            compile_steps((_scout_step, state), (quasi_newton.descent_step, state.descent))
        if self._explores(n):
            state.strategy = evolution_strategy.new_strategy(run, _MOST_DRAWS * n, state.tolerance)
            compile_steps((evolution_strategy.strategy_step, state.strategy))
        state.stage = POLISH_LAST
        self._begin_next(run, state)
        return state

    def advance(self, run: Run, state: Portfolio) -> None:
        while not run.stop and run.evaluations < run.pause_at:
            if state.stage in (SCOUT, EVOLVE):
                take_steps(run, _scout_step if state.stage == SCOUT else _evolve_step, state)
            elif state.stage == EXPLORE:
                take_steps(run, evolution_strategy.strategy_step, state.strategy)
            else:
                take_steps(run, quasi_newton.descent_step, state.descent)
            if run.stop == CONVERGED:
                self._count_agreement(run, state)
                if state.stage != POLISH_LAST or state.agreements < _AGREEMENTS:
                    self._begin_next(run, state)

    def _count_agreement(self, run: Run, state: Portfolio) -> None:
        """Count the searches that have ended at the best point since it last moved."""
        if not state.xtol or state.stage not in (EVOLVE, EXPLORE) or run.best_value == math.inf:
            return
        reach = state.xtol * (run.start_upper - run.start_lower)
        if (abs(run.best_point - state.agreed_point) > reach).any():
            state.agreed_point[:], state.agreements = run.best_point, 0
        best = run.members[np.argmin(run.values[: run.size])]
        ended_at = best if state.stage == EVOLVE else state.strategy.mean
        state.agreements += bool((abs(ended_at - run.best_point) <= reach).all())

    def _begin_next(self, run: Run, state: Portfolio) -> None:
        run.stop = RUNNING
        if state.stage == EXPLORE and self._begin(run, state):
            return
        while True:
            state.stage = (state.stage + 1) % (POLISH_LAST + 1)
            if state.stage == SCOUT:
                if state.agreements >= _AGREEMENTS:
                    run.stop = CONVERGED
                    return
                longest = _FIRST_CYCLE * run.dimension << min(state.cycles, 20)
                state.cycle_length = min(longest, run.budget - run.evaluations)
                state.cycle_begins, state.scouts = run.evaluations, 0
                state.cycles += 1
            if self._begin(run, state):
                return

    def _begin(self, run: Run, state: Portfolio) -> bool:
        """Set the stage up, unless it is switched off or has no evaluations left."""
        n, length = run.dimension, state.cycle_length
        polish = polish_allowance(n, length) if self._polishes(n) else 0
        left = state.cycle_begins + length - polish - run.evaluations
        if state.stage == SCOUT:
            return self.scouts and self._polishes(n)
        if state.stage == EVOLVE:
            if state.cycles > 1:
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
            best = np.argmin(run.values[: run.size])
            point, value = run.members[best], run.values[best]
        quasi_newton.begin(run, state.descent, point, value, polish)
        return True
