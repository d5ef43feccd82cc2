"""`minimize`'s default: scouts, L-SHADE and an evolution strategy take turns (docs/auto.md).

The budget is spent in cycles, each twice as long as the last. A cycle's turns are

    SCOUTS      short BFGS descents from many places
    LSHADE      adaptive DE
    STRATEGY    the evolution strategy, restarted until the cycle is spent

and the point at which a turn ends is polished. `Auto._next_stage` is the rule for what comes next.

A run stops at its budget or its target, like any other. With an `xtol`, which `minimize` supplies
if it is given neither, it also stops when three turns of L-SHADE or the strategy have ended at the
best point. `Auto.end_turn` is that rule, and `_is_best` says what "at" means.

A search or a polish says that it has ended by setting `run.stop` to CONVERGED. `Auto.advance`
takes that back, and only `Auto.end_turn` sets it for good.
"""

import dataclasses
import math

import numpy as np

from deahc.algorithms.control import forget
from deahc.algorithms.de import SMALLEST_LSHADE, DifferentialEvolution, Evolution, generation
from deahc.algorithms.engine.run import (
    CONVERGED,
    RUNNING,
    Algorithm,
    Run,
    has_converged,
    reserve,
    take_steps,
)
from deahc.algorithms.local_search import LocalSearch
from deahc.algorithms.rivals.quasi_newton import LARGEST_DIMENSION, new_descent
from deahc.compiled.arrays import Vector
from deahc.compiled.batch import INFEASIBLE
from deahc.compiled.jit import address_of, call, jit
from deahc.compiled.lanes import padded
from deahc.compiled.rows import index_of_greatest, index_of_least
from deahc.compiled.structs import Address, Struct
from deahc.optimize.auto import evolution_strategy, refinement
from deahc.optimize.auto.polish import polish_allowance
from deahc.optimize.auto.refinement import MARGIN, ROUNDING, Refinement, refinement_step
from deahc.optimize.auto.scouts import SAMPLE, Scouts, scout_step

SCOUTS, LSHADE, STRATEGY = range(3)

_FIRST_CYCLE = 10_000  # evaluations for each variable
# Shares of a cycle. The strategy has the rest.
_SCOUT_SHARE = 0.08
_LSHADE_SHARE = 0.3
_POLISH_SHARE = 0.25  # the most that one polish may take

_EVALUATIONS_PER_MEMBER = 150  # of L-SHADE's turn
_MEMBERS_PER_VARIABLE = 18  # at most, as in L-SHADE's paper
_FEWEST_MEMBERS = 8
_LARGEST_STRATEGY = 100  # variables; each of its evaluations costs N²

_AGREEMENTS = 3
_FINEST = 1e-12  # a search's `tolerance` is a hundredth of `xtol` or this, and is then zoomed
_NEIGHBOURHOOD = 10  # times a variable's size stands in for its box, if that is far wider
_FIRST_PAUSE = 1e-2  # `pause_gap` starts at this share of `height`
_NARROWING = 1e-3  # of `pause_gap`, after a pause that came too soon


class Agreement(Struct):
    """The count of the turns that have ended at the best point."""

    xtol: float  # 0 if the run is not to stop on convergence
    count: int
    point: Vector  # the best point, as it was when the count began
    value: float
    finder: int  # the stage that found it
    height: float  # of a typical random point above the best; 0 while all values are the same
    # A search whose values are this close to the best pauses, so that the polish can tell early
    # whether it agrees. If it does not, it goes on. `run.pause_at` is another matter.
    pause_gap: float
    is_paused: int


class Portfolio(Struct):
    scouts: Scouts
    generation: Address
    de: Evolution
    strategy: evolution_strategy.Strategy
    refinement: Refinement
    agreement: Agreement
    tolerance: float  # a search ends when it has shrunk to this share of the box's width
    cycles: int  # begun so far
    cycle_length: int
    cycle_ends: int
    stage: int
    is_extra_turn: int
    is_polishing: int


@jit
def _pause_if_close(run: Run, agreement: Agreement, value: float) -> None:
    agreement.is_paused = not run.stop and value - run.best_value < agreement.pause_gap
    if agreement.is_paused:
        run.stop = CONVERGED


@jit
def _lshade_step(run: Run, state: Portfolio) -> None:
    call(state.generation, run, state.de)
    least = run.values[index_of_least(run.values, run.size)]
    greatest = run.values[index_of_greatest(run.values, run.size)]
    is_flat = not greatest - least > evolution_strategy.FLAT * abs(least)
    is_spent = run.evaluations >= state.de.control.ends
    if not run.stop and (is_flat or is_spent or has_converged(run, state.tolerance)):
        run.stop = CONVERGED
    _pause_if_close(run, state.agreement, greatest)


@jit
def _strategy_step(run: Run, state: Portfolio) -> None:
    es = state.strategy
    evolution_strategy.strategy_step(run, es)
    median = run.batch.values[es.order[es.size // 2]]
    _pause_if_close(run, state.agreement, median)


def _keep_off_bounds(run: Run, point: Vector) -> None:
    """Confine the searches to a box that stops just short of each bound that `point` is not on."""
    for limit, bound in ((run.lower, run.start_lower), (run.upper, run.start_upper)):
        np.copyto(limit, bound + MARGIN * (point - bound), where=np.isfinite(limit))


def zoom(run: Run, point: Vector) -> float:
    """What to scale the box's width by to measure lengths near a far smaller `point`."""
    is_free = run.width > 0
    shares = abs(point[is_free]) / run.width[is_free]
    return min(_NEIGHBOURHOOD * float(shares.max(initial=0)), 1.0) or 1.0


def _take_scale(run: Run, agreement: Agreement, has_polish: bool) -> None:
    """Find `height` from the feasible members, and the first `pause_gap` from it."""
    values = run.values[: run.size]
    higher = values[(run.best_value < values) & (values < INFEASIBLE)]
    if len(higher):
        agreement.height = float(np.sort(higher)[len(higher) // 2]) - run.best_value
    if agreement.xtol and has_polish:
        agreement.pause_gap = _FIRST_PAUSE * agreement.height


def last_point(run: Run, state: Portfolio) -> tuple[Vector, float]:
    """Where the present turn has got to, and the value there."""
    if state.is_polishing:
        return state.refinement.x, state.refinement.value
    if state.stage == SCOUTS:
        return run.best_point, run.best_value
    if state.stage == LSHADE:
        member = np.argmin(run.values[: run.size])
        return run.members[member], run.values[member]
    draw = state.strategy.order[0]
    return run.batch.points[draw], run.batch.values[draw]


def _is_best(run: Run, state: Portfolio, point: Vector, value: float) -> bool:
    """Whether this is as good as the best point but for rounding, or within `xtol` of it."""
    agreement = state.agreement
    is_level = value <= run.best_value + ROUNDING * abs(run.best_value)
    if is_level and agreement.height:  # while all values are equal, one more shows nothing
        return True
    reach = run.width
    if state.is_polishing:  # which finds the digits even of a variable far smaller than its box
        reach = np.fmin(reach, _NEIGHBOURHOOD * abs(run.best_point))
    return bool((abs(point - run.best_point) <= agreement.xtol * reach).all())


@dataclasses.dataclass(frozen=True, kw_only=True)
class Auto(Algorithm):
    """The switches are there to measure what each part is worth. The scouts need the polish."""

    polish: bool = True
    scouts: bool = True
    strategy: bool = True
    climb: bool = False

    def default_boundary(self) -> str:
        return "midpoint"

    def default_population(self, dimension: int, budget: int) -> int:
        turn = self._lshade_share(dimension) * min(budget, _FIRST_CYCLE * dimension)
        size = min(int(turn) // _EVALUATIONS_PER_MEMBER, _MEMBERS_PER_VARIABLE * dimension)
        return max(size, _FEWEST_MEMBERS)

    def smallest_population(self) -> int:
        return SMALLEST_LSHADE

    def population_from(self, given: int, default: int) -> int:
        return max(given, default)

    def _polishes(self, n: int) -> bool:
        return self.polish and n <= LARGEST_DIMENSION

    def _has_strategy(self, n: int) -> bool:
        return self.strategy and n <= _LARGEST_STRATEGY

    def _lshade_share(self, n: int) -> float:
        return _LSHADE_SHARE if self._has_strategy(n) else 1.0

    def start(self, run: Run) -> Portfolio:
        n = run.dimension
        climb = LocalSearch() if self.climb else None
        de = DifferentialEvolution(
            control="L-SHADE", strategy="currenttopbest1bin", local_search=climb
        )
        state = Portfolio(
            generation=address_of(generation, Run, Evolution),
            de=de.start(run),
            agreement=Agreement(xtol=run.xtol, point=padded(n), value=math.inf, finder=LSHADE),
        )
        run.xtol = 0.0  # here it is about whole searches, and not about one population
        # Asking for a step's address compiles it now, and not half-way through the run.
        address_of(_lshade_step, Run, state)
        if self._polishes(n):
            reserve(run, SAMPLE)
            state.scouts = Scouts(descent=new_descent(run))
            state.refinement = refinement.new_refinement(run)
            address_of(scout_step, Run, Scouts)
            address_of(refinement_step, Run, Refinement)
            _keep_off_bounds(run, (run.start_lower + run.start_upper) / 2)
        if self._has_strategy(n):
            state.strategy = evolution_strategy.new_strategy(run)
            address_of(_strategy_step, Run, state)
        self.begin_afresh(run, state)
        return state

    def begin_afresh(self, run: Run, state: Portfolio) -> None:
        """Plan the rest of the budget as a new run, from the best point and population so far."""
        state.cycles = 0
        self._begin_turn(run, state, self._begin_cycle(run, state))

    def advance(self, run: Run, state: Portfolio) -> None:
        while not run.stop and run.evaluations < run.pause_at:
            if state.is_polishing:
                self._polish(run, state)
            elif state.stage == SCOUTS:
                self._scout(run, state)
            else:
                take_steps(run, _lshade_step if state.stage == LSHADE else _strategy_step, state)
            if run.stop == CONVERGED:
                run.stop = RUNNING
                if self._polishes(run.dimension) and not state.is_polishing:
                    self.begin_polish(run, state)
                else:
                    self.end_turn(run, state)

    def _scout(self, run: Run, state: Portfolio) -> None:
        take_steps(run, scout_step, state.scouts)

    def _polish(self, run: Run, state: Portfolio) -> None:
        take_steps(run, refinement_step, state.refinement)

    def begin_polish(self, run: Run, state: Portfolio) -> None:
        point, _ = last_point(run, state)
        refinement.begin(run, state.refinement, point, int(_POLISH_SHARE * state.cycle_length))
        state.is_polishing = True

    def end_turn(self, run: Run, state: Portfolio) -> None:
        """The rule for stopping. A turn agrees if it has ended at the best point. The count starts
        again when that point moves, and the run stops when the count is three. The scouts are not
        counted, since their polish starts from the best point, and so always agrees. If no point
        is feasible, the turns can still agree on the one that violates least."""
        agreement = state.agreement
        if not agreement.height:
            _take_scale(run, agreement, self._polishes(run.dimension))
        has_moved = not _is_best(run, state, agreement.point, agreement.value)
        agrees = _is_best(run, state, *last_point(run, state)) and run.best_value < math.inf
        if state.is_polishing:
            _keep_off_bounds(run, run.best_point)
        state.is_polishing = False
        if has_moved:
            agreement.point[:], agreement.value = run.best_point, run.best_value
            agreement.finder = state.stage
            agreement.count = 0
        if agreement.is_paused and (has_moved or not agrees):
            agreement.pause_gap *= _NARROWING
            return  # the turn goes on
        agreement.is_paused = False
        if agrees and agreement.xtol and state.stage != SCOUTS:
            agreement.count += 1
        if agreement.count >= _AGREEMENTS:
            run.stop = CONVERGED
        else:
            self._begin_turn(run, state, self._next_stage(run, state, agrees))

    def _next_stage(self, run: Run, state: Portfolio, agrees: bool) -> int:
        """The rule for what comes next. Between two turns of the strategy, the stage that found
        the best point gets an extra turn, unless the strategy is adding to the agreement."""
        left = state.cycle_ends - run.evaluations
        was_extra_turn = state.is_extra_turn
        state.is_extra_turn = False
        if state.stage == SCOUTS and not was_extra_turn:
            return LSHADE
        if left <= 0 or not self._has_strategy(run.dimension):
            return self._begin_cycle(run, state)
        is_agreeing = agrees and state.agreement.xtol
        if state.stage != STRATEGY or is_agreeing or run.best_value >= INFEASIBLE:
            return STRATEGY
        state.is_extra_turn = True
        return state.agreement.finder

    def _begin_cycle(self, run: Run, state: Portfolio) -> int:
        """Returns its first stage."""
        n = run.dimension
        length = min(_FIRST_CYCLE * n * 2**state.cycles, run.budget - run.evaluations)
        state.cycles += 1
        state.cycle_length = length
        state.cycle_ends = run.evaluations + length
        if not self._polishes(n):
            return LSHADE
        state.cycle_ends -= polish_allowance(n, length)  # left for the last turn's polish
        return SCOUTS if self.scouts else LSHADE

    def _begin_turn(self, run: Run, state: Portfolio, stage: int) -> None:
        length = state.cycle_length
        left = state.cycle_ends - run.evaluations
        is_first_turn = state.cycles == 1 and not state.is_extra_turn  # of the scouts or L-SHADE
        state.stage = stage
        state.tolerance = max(state.agreement.xtol / 100, _FINEST)
        if self._polishes(run.dimension):
            state.tolerance *= zoom(run, run.best_point)
        if stage == SCOUTS:
            state.scouts.is_first_turn = is_first_turn
            state.scouts.is_extra_turn = state.is_extra_turn
            state.scouts.sent = 0
            state.scouts.allowance = polish_allowance(run.dimension, length)
            state.scouts.last_evaluation = run.evaluations + int(_SCOUT_SHARE * length)
        elif stage == LSHADE:
            if not is_first_turn:
                run.size = 0  # a new population
            allowance = min(int(self._lshade_share(run.dimension) * length), left)
            forget(state.de.control, run.evaluations, run.evaluations + max(allowance, 1))
        else:
            state.strategy.tolerance = state.tolerance
            evolution_strategy.begin(run, state.strategy, length, left)
