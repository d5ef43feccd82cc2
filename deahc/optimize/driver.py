"""Running a search to its end, under a callback, a time limit, a progress bar and Ctrl-C."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from numba import _helperlib

from deahc import checks, notices
from deahc.algorithms.engine.run import HALTED
from deahc.algorithms.engine.search import Search
from deahc.compiled.batch import Objective
from deahc.optimize.objective import UserObjective
from deahc.problems.kernel import Landscape


def checked_callback(callback: Any) -> Callable[[Any], Any] | None:
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    with contextlib.suppress(ValueError):  # some built-in functions have no signature
        signature = checks.signature(callback)
        if "intermediate_result" in signature.parameters:
            return lambda result: callback(intermediate_result=result)
        needed = [p for p in signature.parameters.values() if p.default is p.empty]
        if (
            "convergence" in signature.parameters
            or sum(p.kind < p.VAR_POSITIONAL for p in needed) > 1
        ):
            raise TypeError("callback(xk, convergence) is not supported; use intermediate_result")
    return callback


def _swap_random_states(states: list[Any]) -> list[Any]:
    """Give this thread's numba generators these states, if any, and return those that they had."""
    places = _helperlib.rnd_get_np_state_ptr(), _helperlib.rnd_get_py_state_ptr()
    before = [_helperlib.rnd_get_state(place) for place in places]
    for place, state in zip(places, states, strict=False):
        _helperlib.rnd_set_state(place, state)
    return before


class Driver:
    def __init__(
        self, search: Search, objective: Objective, has_users_climb: bool, show_progress: bool
    ) -> None:
        self._search = search
        self._run = search.run
        self._objective = objective
        self._is_compiled = not (has_users_climb or isinstance(objective, UserObjective))
        self._needs_steps = has_users_climb or show_progress  # a compiled polish sees no Ctrl-C
        self._bar = notices.progress_bar("minimize", search.run.budget) if show_progress else None
        self.halted_by = ""

    def _halt(self, message: str) -> None:
        self.halted_by = self.halted_by or message
        self._run.batch.halt = 1
        if isinstance(self._objective, UserObjective):
            self._objective.must_halt = True

    def _show_progress(self) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"best {self._run.best_value:.8g}", refresh=False)
            self._bar.update(self._run.evaluations - self._bar.n)

    def _advance(self, helper: ThreadPoolExecutor, by_steps: bool) -> None:
        if not self._is_compiled:
            self._search.advance(1 if by_steps or self._needs_steps else self._run.budget)
            return
        # Compiled code never sees Ctrl-C, so it runs in another thread while this one listens.
        future = helper.submit(self._search.advance, 1 if by_steps else self._run.budget)
        while wait([future], timeout=0.1).not_done:
            self._show_progress()
        future.result()

    def _loop(self, helper: ThreadPoolExecutor, after_step: Callable[[], Any] | None) -> None:
        run = self._run
        while not run.stop and not self.halted_by:
            generation = run.generations
            self._advance(helper, after_step is not None)
            self._show_progress()
            try:
                is_done = after_step and run.generations > generation and after_step()
            except StopIteration:
                is_done = True
            if is_done:
                self._halt("The callback stopped the search.")

    def finish(self, after_step: Callable[[], Any] | None, max_time: float | None) -> None:
        timer = threading.Timer(max_time or 0, self._halt, ["The time limit was reached."])
        if max_time is not None:
            timer.start()
        with ThreadPoolExecutor(1) as helper:
            # numba's generators belong to a thread, and a jitted objective needs the caller's.
            lends = self._is_compiled and not isinstance(self._objective, Landscape)
            if lends:
                helper.submit(_swap_random_states, _swap_random_states([]))
            try:
                self._loop(helper, after_step)
            except KeyboardInterrupt:
                self._halt("The search was interrupted.")
                notices.send("deahc: interrupted; returning the best point so far.")
            finally:
                timer.cancel()
                self._run.batch.halt = 1
                if lends:
                    _swap_random_states(helper.submit(_swap_random_states, []).result())
                if self._bar is not None:
                    self._bar.close()
        self._run.stop = self._run.stop or HALTED
