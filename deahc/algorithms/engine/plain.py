"""A user's search, written as a plain function `search(fun, bounds, max_evals, rng)`."""

import contextlib
import ctypes
import dataclasses
import math
import sys
import threading
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import numpy as np

from deahc.algorithms.engine.boundary import confine
from deahc.algorithms.engine.run import CONVERGED, OUT_OF_BUDGET, Algorithm, Run, evaluate
from deahc.compiled.arrays import Vector
from deahc.compiled.jit import jit
from deahc.compiled.stream import fill_uniform
from deahc.compiled.structs import Struct

_IGNORED_REFUSALS = 1000  # after so many in its threads, a search is not going to notice them


class Calls(Struct):
    refused: int  # since the run stopped


class _TrialOver(BaseException):
    """Not an Exception, so that a search which guards its calls of `fun` does not catch it."""


class _TrialOverInThread(_TrialOver, SystemExit, Exception):
    """A pool of threads passes on only an Exception, and only SystemExit ends a thread quietly."""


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
        if threading.get_ident() != self._search_thread:
            if self._calls.refused == _IGNORED_REFUSALS:
                thread = ctypes.c_ulong(self._search_thread)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_TrialOver))
            raise _TrialOverInThread
        if self._calls.refused > 1:  # a bare `except` caught it, so raise it in that handler too
            frame: Any = sys._getframe(2)
            while frame and frame.f_code is not PlainFunction.advance.__code__:
                frame.f_trace = _raise_at_next_line
                frame = frame.f_back
            sys.settrace(lambda *_: None)
        raise _TrialOver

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
    search: Callable[..., Any] = dataclasses.field(metadata={"stored": False})
    name: str = dataclasses.field(default="", metadata={"stored": False})
    source: str

    def default_population(self, dimension: int, budget: int) -> int:
        return 1  # it keeps its own

    def smallest_population(self) -> int:
        return 1

    def start(self, run: Run) -> Calls:
        run.best_point[:] = (run.start_lower + run.start_upper) / 2
        return Calls()

    def advance(self, run: Run, state: Calls) -> None:
        draws = np.empty(2)
        fill_uniform(run.stream, draws)
        rng = np.random.default_rng(draws.view(np.uint64))
        bounds = np.column_stack([run.start_lower, run.start_upper])[: run.dimension]
        tracer = sys.gettrace()
        try:
            with contextlib.suppress(_TrialOver):
                self.search(_Fun(run, state), bounds, run.budget, rng)
        finally:
            sys.settrace(tracer)
        if not run.evaluations and not run.stop:
            raise ValueError("the algorithm returned without calling fun")
        run.stop = run.stop or CONVERGED
