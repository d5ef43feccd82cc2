"""An `auto` that another release saved. Today's takes only its `Run`, which all methods share.

Format 1 has the `Run` only from before the unfinished step, and lacks the points that the told
values belong to. So the state is put into today's words, and today's `auto` takes that step again.
The numbers here are those of versions 0.1.0 and 0.2.0, and must not follow portfolio.py's.
"""

import contextlib
import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from deahc.algorithms.engine.run import CONVERGED, HALTED, RUNNING, evaluate, take_steps
from deahc.algorithms.engine.search import Search
from deahc.algorithms.rivals import quasi_newton
from deahc.compiled.arrays import Matrix
from deahc.optimize.earlier.ranges import Arrays, restore

# Each stage of format 1 as today's (the scouts, L-SHADE, the strategy), and whether it polishes.
_STAGES = [(0, False), (0, True), (1, False), (1, True), (2, False), (2, True), (2, True)]
_LAST_POLISHES = (3, 6)  # late in a cycle, a polish of the best point followed these
_RENAMED = {
    "state.stage": "stage",  # which has other numbers now
    "state.scouts": "state.scouts.sent",
    "state.descent": "state.scouts.descent",
    "state.agreed_point": "state.agreement.point",
    "state.review.agreed_value": "state.agreement.value",
    "state.review": "state.agreement",
}


def take_over(replay: Any, arrays: Arrays) -> None:
    """Give the new search of `replay` the `Run` that the saved one had reached."""
    search = replay.search
    shared = [name for name in search.run.snapshot("run.") if not name.startswith("run.batch.")]
    if "now.run.size" in arrays:
        restore(search, {name: arrays[f"now.{name}"] for name in shared}, shared)
    else:
        restore(search, arrays, shared)
        _catch_up(replay, arrays)
    search.run.stop = RUNNING if len(arrays["waiting"]) else CONVERGED
    evaluate(search.run, 0)  # which stops it at its target or budget, if it is there


def finish_step(replay: Any, asked: Matrix) -> None:
    """Take the values of the points that the saved search had asked for, and then plan afresh."""
    search = replay.search
    run = search.run
    for point in asked:  # one at a time, as that release's batch may have been larger
        run.batch.points[0, : run.dimension] = point
        evaluate(run, 1)
    replay.raise_failure()
    if run.stop == HALTED:
        replay.waiting = asked
    elif not run.stop:
        if len(replay.told) == run.size and np.isnan(run.values[0]):  # they are the members
            run.values[: run.size] = np.fmin(replay.told, np.inf)
        search.algorithm.begin_afresh(run, search.state)


def _catch_up(replay: Any, arrays: Arrays) -> None:
    """If the step no longer leads where the file says, its values are only counted."""
    search = replay.search
    told = arrays["told"].tolist()
    fields = search.snapshot()
    old = {_renamed(name): value for name, value in arrays.items()}
    replay.begin(told)
    with contextlib.suppress(ValueError):
        known = [name for name in fields if name in old and old[name].shape == fields[name].shape]
        restore(search, old, known)
        _retake_step(search, arrays)
    if replay.answered == len(told) and np.array_equal(replay.waiting, arrays["waiting"]):
        fields |= search.run.snapshot("run.")
    else:
        fields["run.evaluations"] += len(told)
        if any(value < fields["run.best_value"] for value in told):
            warnings.warn("the saved search has lost the gain of its last step", stacklevel=5)
    restore(search, fields, fields)


def _renamed(name: str) -> str:
    for old, new in _RENAMED.items():
        name = name.replace(old, new)
    return name


def _retake_step(search: Search, arrays: Arrays) -> None:
    auto: Any = search.algorithm
    run = search.run
    state = search.state
    stage = int(arrays["state.stage"])
    refines = arrays.get("state.review.is_on")
    began = run.evaluations
    run.pause_at = began + 1
    length = state.cycle_length
    allowance = min(100 * (run.dimension + 2), length // 10)
    state.stage, state.is_polishing = _STAGES[stage]
    state.is_extra_turn = bool(arrays.get("state.review.delay"))
    state.agreement.finder //= 2
    state.cycle_ends = int(arrays["state.cycle_begins"]) + length - allowance
    if stage == 0:
        state.scouts.is_extra_turn = state.is_extra_turn
        state.scouts.is_first_turn = state.cycles == 1 and not state.is_extra_turn
        state.scouts.allowance = allowance
        state.scouts.last_evaluation = math.ceil(length * (0.08 if refines else 0.16))
    is_late = began >= state.cycle_ends or "state.strategy.mean" not in arrays
    best_is_next = stage in _LAST_POLISHES and is_late

    if refines:
        if best_is_next and began >= state.refinement.last_evaluation:
            state.stage, state.is_polishing = _STAGES[0]  # whose polish is of the best point
            auto.begin_polish(run, state)
        auto.advance(run, state)
        return

    # Version 0.1.0 polished with plain BFGS, and its turns followed as today's do with no polish.
    if state.is_polishing:
        descent = state.scouts.descent
        take_steps(run, quasi_newton.descent_step, descent)
        if best_is_next and run.evaluations == began and run.stop == CONVERGED:
            run.stop = RUNNING
            quasi_newton.begin(run, descent, run.best_point, run.best_value, allowance)
            take_steps(run, quasi_newton.descent_step, descent)
        if run.evaluations == began and run.stop == CONVERGED:
            run.stop = RUNNING
            state.is_polishing = False
            auto.end_turn(run, state)
    dataclasses.replace(auto, polish=False).advance(run, state)
