"""A user's search, written as a plain function `search(fun, bounds, max_evals, rng)`."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from deahc.algorithms.engine.boundary import confine
from deahc.algorithms.engine.run import CONVERGED, Algorithm, Run, evaluate
from deahc.compiled.arrays import Vector
from deahc.compiled.jit import jit
from deahc.compiled.stream import fill_uniform
from deahc.compiled.structs import Struct


class Calls(Struct):
    refused: int  # since the run stopped


class _TrialOver(BaseException):
    """Not an Exception, so that a search which guards its calls of `fun` does not catch it."""


def _end_trial(*_: Any) -> None:
    raise _TrialOver


@jit
def _evaluate_confined(run: Run) -> bool:
    """Returns whether the run was still going."""
    if run.stop:
        return False
    confine(run, run.batch.points[0], run.best_point)
    evaluate(run, 1)
    return not run.batch.halt


@dataclasses.dataclass(frozen=True, kw_only=True)
class PlainFunction(Algorithm):
    """It cannot pause. `source` is a digest of its code, which stands for it in the store."""

    portable: ClassVar[bool] = False
    search: Callable[..., Any] = dataclasses.field(metadata={"stored": False})
    source: str

    def default_population(self, dimension: int, budget: int) -> int:
        return 1  # it keeps its own

    def smallest_population(self) -> int:
        return 1

    def start(self, run: Run) -> Calls:
        run.best_point[:] = (run.start_lower + run.start_upper) / 2
        return Calls()

    def advance(self, run: Run, state: Calls) -> None:
        n, draws = run.dimension, np.empty(2)
        point, values, shape = run.batch.points[0, :n], run.batch.values.data, (n,)

        def fun(x: Vector) -> float:
            if getattr(x, "shape", None) != shape and np.shape(x) != shape:
                raise ValueError(f"fun takes one point of shape {shape}, not {np.shape(x)}")
            point[:] = x
            if _evaluate_confined(run):
                return values[0]
            state.refused += 1
            if state.refused > 1:  # a bare `except` caught it, so raise it in that handler too
                _trace_callers()
            raise _TrialOver

        fill_uniform(run.stream, draws)
        rng = np.random.default_rng(draws.view(np.uint64))
        bounds = np.column_stack([run.start_lower[:n], run.start_upper[:n]])
        tracer = sys.gettrace()
        try:
            with contextlib.suppress(_TrialOver):
                self.search(fun, bounds, run.budget, rng)
        finally:
            sys.settrace(tracer)
        if not run.evaluations and not run.stop:
            raise ValueError("the algorithm returned without calling fun")
        run.stop = run.stop or CONVERGED


def _trace_callers() -> None:
    """Make the search's frames raise `_TrialOver` at the next line that any of them runs."""
    frame: Any = sys._getframe(2)
    while frame and frame.f_code is not PlainFunction.advance.__code__:
        frame.f_trace = lambda frame, event, _: _end_trial() if event == "line" else frame.f_trace
        frame = frame.f_back
    sys.settrace(lambda *_: None)
