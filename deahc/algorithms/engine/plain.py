"""A user's search, written as a plain function `search(fun, bounds, max_evals, rng)`."""

import contextlib
import ctypes
import dataclasses
import math
import sys
import threading
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any, ClassVar, NoReturn

import numpy as np

from deahc.algorithms.engine.boundary import confine
from deahc.algorithms.engine.run import (
    CONVERGED,
    OUT_OF_BUDGET,
    Algorithm,
    Run,
    evaluate,
    start_box,
)
from deahc.compiled.arrays import Vector
from deahc.compiled.jit import jit
from deahc.compiled.stream import uniforms
from deahc.compiled.structs import Struct

_IGNORED_REFUSALS = 1000  # after so many in its threads, a search is not going to notice them


class Calls(Struct):
    refused: int  # since the run stopped


class _TrialOver(SystemExit):
    """Neither `except Exception` around a call of `fun` nor an asyncio task holds this back."""


class _TrialOverInThread(_TrialOver, Exception):
    """A pool of threads passes on only an Exception."""


@jit
def _evaluate_confined(run: Run) -> bool:
    """Returns whether the run was still going. A point that is not finite has the value NaN."""
    if run.stop:
        return False
    point = run.batch.points[0]
    for t in range(run.dimension):
        if not math.isfinite(point[t]):
            run.batch.values[0] = math.nan
            run.evaluations += 1
            if run.evaluations >= run.budget:
                run.stop = OUT_OF_BUDGET
            return True
    confine(run, point, run.best_point)
    evaluate(run, 1)
    return not run.batch.halt


def _raise_at_next_line(frame: Any, event: str, _: Any) -> Any:
    if event == "line":
        raise _TrialOver
    return frame.f_trace


def _end_search(_: object = None) -> int:
    """If this thread is in a search whose run has stopped, make it raise at its next line. Python's
    own libraries are passed over, because an exception there could leave a lock held."""
    frames: list[FrameType] = []
    for frame, _ in traceback.walk_stack(sys._getframe()):
        module = frame.f_globals.get("__name__", "")
        if frame.f_code is PlainFunction.advance.__code__ and frame.f_locals["run"].stop:
            for searching in frames:
                searching.f_trace = _raise_at_next_line
                sys.settrace(lambda *_: None)
        elif module != __name__ and module.partition(".")[0] not in sys.stdlib_module_names:
            frames.append(frame)
    return 0


_END_SEARCH = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(_end_search)


class _Fun:
    """The objective as a search sees it. It serves one point at a time, to any thread."""

    def __init__(self, run: Run, calls: Calls) -> None:
        self._run = run
        self._calls = calls
        self._shape = (run.dimension,)
        self._point = run.batch.points[0, : run.dimension]
        self._values = run.batch.values.data
        self._lock = threading.Lock()
        dispatcher: Any = _evaluate_confined
        self._evaluate = dispatcher.compile((run._numba_type_,))  # skips numba's choice of types
        self._search_thread = threading.get_ident()

    def __call__(self, x: Vector) -> Any:
        if getattr(x, "shape", None) != self._shape and np.shape(x) != self._shape:
            return self._over_rows(np.asarray(x))
        with self._lock:
            self._point[...] = x
            if self._evaluate(self._run):
                return self._values[0]
            self._calls.refused += 1
        self._end_trial()

    def _over_rows(self, points: Any) -> Vector:
        if points.shape[1:] != self._shape:
            raise ValueError(
                f"fun takes a point of shape {self._shape}, or points as rows, not shape "
                f"{points.shape}; if yours are columns, pass `lambda x: fun(x.T)`"
            )
        return np.array([self(point) for point in points])

    def _end_trial(self) -> NoReturn:
        if threading.get_ident() == self._search_thread:
            if self._calls.refused > 1:  # a bare `except` caught it, so raise in that handler too
                _end_search()
            raise _TrialOver
        if self._calls.refused >= _IGNORED_REFUSALS:
            ctypes.pythonapi.Py_AddPendingCall(_END_SEARCH, None)  # the main thread makes the call
        # A thread with no pool around it would print a traceback as it ends.
        vars(threading.current_thread())["_invoke_excepthook"] = lambda _: None
        raise _TrialOverInThread

    def __deepcopy__(self, _: Any) -> "_Fun":
        return self  # some packages copy their objective

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "fun cannot count calls in another process; call it from threads, or from one "
            "process, and let deahc's workers run trials side by side"
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlainFunction(Algorithm):
    """It cannot pause. `source` is a digest of its code, which stands for it in the store."""

    portable: ClassVar[bool] = False
    search: Callable[..., Any] = dataclasses.field(compare=False, metadata={"stored": False})
    name: str = dataclasses.field(default="", metadata={"stored": False})
    source: str

    def start(self, run: Run) -> Calls:
        run.best_point[:] = (run.start_lower + run.start_upper) / 2
        return Calls()

    def advance(self, run: Run, state: Calls) -> None:
        draws = uniforms(run.stream, 2)
        rng = np.random.default_rng(draws.view(np.uint64))
        tracer = sys.gettrace()
        try:
            with contextlib.suppress(_TrialOver):
                self.search(_Fun(run, state), start_box(run), run.budget, rng)
        finally:
            sys.settrace(tracer)
        if not run.evaluations and not run.stop:
            raise ValueError("the algorithm returned without calling fun")
        run.stop = run.stop or CONVERGED
