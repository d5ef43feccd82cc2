"""A user's plain function: a whole search, or a climb for the compiled DE."""

import contextlib
import dataclasses
import functools
import inspect
import itertools
import math
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn

import numpy as np

from deahc import notices
from deahc.algorithms.engine.boundary import confine, is_inside, repair
from deahc.algorithms.engine.run import (
    CONVERGED,
    OUT_OF_BUDGET,
    Algorithm,
    Run,
    evaluate,
    reserve,
    start_box,
)
from deahc.compiled.arrays import Vector
from deahc.compiled.jit import inline, jit
from deahc.compiled.stream import uniforms

_PATIENCE = 1000  # calls after the budget has been spent


class _TrialOver(SystemExit):
    """Neither `except Exception` around a call of `fun` nor an asyncio task holds this back."""


class _TrialOverInThread(_TrialOver, Exception):
    """A pool of threads passes on only an Exception."""


@functools.cache
def _name_once(lines: str) -> None:
    notices.send(f"\ndeahc: this code swallows the exception that ends its trial:\n{lines}")


def _insist() -> None:
    """A bare `except` would swallow Ctrl-C too. So raise from the caller's next line, which is
    in the handler and thus outside the `try`."""

    def raise_again(frame: Any, event: str, _: Any) -> None:
        if event == "line":
            raise _TrialOver

    outside = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    caller = next(frame for frame in outside if frame.f_globals is not globals())
    _name_once("".join(traceback.format_stack(caller, limit=1)))
    if threading.current_thread() is threading.main_thread():
        caller.f_trace = raise_again
        sys.settrace(lambda *_: None)


@inline
def _is_finite(point: Vector, dimension: int) -> bool:
    for t in range(dimension):  # noqa: SIM110
        if not math.isfinite(point[t]):
            return False
    return True


@jit
def _evaluate_confined(run: Run) -> bool:
    """Returns whether the run was still going. A point that is not finite has the value NaN."""
    if run.stop:
        return False
    point = run.batch.points[0]
    if not _is_finite(point, run.dimension):
        run.batch.values[0] = math.nan
        run.evaluations += 1
        if run.evaluations >= run.budget:
            run.stop = OUT_OF_BUDGET
        return True
    if not is_inside(run, point):
        repair(run, point, run.best_point)
        run.repaired += 1
    evaluate(run, 1)
    return not run.batch.halt


@jit
def _confine_to_parent(run: Run) -> None:
    """The batch's first point is the child, and its second the parent."""
    confine(run, run.batch.points[0], run.batch.points[1])


def _for_run(function: Any) -> Callable[[Run], Any]:
    """The compiled function itself, which skips numba's choice of types."""
    return function.compile((Run._numba_type_,))


class Fun:
    """The objective as a user's code sees it. It serves one point at a time, to any thread.

    Once the run has stopped it raises.
    """

    def __init__(self, run: Run) -> None:
        reserve(run, 2)
        self.__name__ = self.__qualname__ = "fun"
        self._refusals = itertools.count(1)
        self._run = run
        self._shape = (run.dimension,)
        self._point, self._parent = run.batch.points[:2, : run.dimension]
        self._values = run.batch.values.data
        self._lock = threading.Lock()
        self._evaluate = _for_run(_evaluate_confined)
        self._confine = _for_run(_confine_to_parent)
        self._search_thread = threading.get_ident()

    def __call__(self, x: Vector) -> Any:
        if getattr(x, "shape", None) != self._shape and np.shape(x) != self._shape:
            return np.array([self(point) for point in self._rows(x)])
        with self._lock:
            self._point[...] = x
            if self._evaluate(self._run):
                return self._values[0]
        if not next(self._refusals) % _PATIENCE:
            _insist()
        raise _TrialOver if threading.get_ident() == self._search_thread else _TrialOverInThread

    def repair(self, x: Vector, parent: Vector | None = None) -> Vector:
        """A copy of the point, or of the rows, brought inside by the run's bound rule. It costs no
        evaluation. Only the midpoint rule uses `parent`, which is by default the best point."""
        if parent is None:
            parent = self._run.best_point[: len(self._point)]
        if np.shape(x) != self._shape:
            points = self._rows(x)
            parents = np.broadcast_to(parent, points.shape)
            return np.reshape(list(map(self.repair, points, parents)), points.shape)
        with self._lock:
            self._point[...] = x
            self._parent[...] = parent
            self._confine(self._run)
            return self._point.copy()

    def _rows(self, x: Any) -> Any:
        points = np.asarray(x)
        if points.shape[1:] != self._shape:
            raise ValueError(
                f"fun takes a point of shape {self._shape}, or points as rows, not shape "
                f"{points.shape}; if yours are columns, pass `lambda x: fun(x.T)`"
            )
        return points

    def __deepcopy__(self, _: Any) -> "Fun":
        return self  # some packages copy their objective

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "fun cannot count calls in another process; call it from threads, or from one "
            "process, and let deahc's workers run trials side by side"
        )


@contextlib.contextmanager
def until_the_end(run: Run) -> Iterator[None]:
    """After the run has stopped, an exception is its end, whatever that has been turned into."""
    try:
        yield
    except (Exception, SystemExit):
        if not run.stop:
            raise


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class PlainFunction(Algorithm):
    """It cannot pause. `source` is a digest of its code, which stands for it in the store."""

    portable: ClassVar[bool] = False
    search: Callable[..., Any] = dataclasses.field(metadata={"stored": False})
    parts: Any = dataclasses.field(default=(), metadata={"stored": False})  # what `source` covers
    source: str = ""

    def start(self, run: Run) -> Any:
        run.best_point[:] = (run.start_lower + run.start_upper) / 2
        return Fun(run)

    def advance(self, run: Run, state: Fun) -> None:
        if run.stop:
            return
        draws = uniforms(run.stream, 2)
        rng = np.random.default_rng(draws.view(np.uint64))
        with until_the_end(run):
            self.search(state, start_box(run), run.budget, rng)
        if not run.evaluations and not run.stop:
            raise ValueError("the algorithm returned without calling fun")
        run.stop = run.stop or CONVERGED
