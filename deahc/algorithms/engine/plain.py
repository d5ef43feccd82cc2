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

import numba
import numpy as np

from deahc import notices
from deahc.algorithms.engine.boundary import confine, is_inside, repair
from deahc.algorithms.engine.run import (
    CONVERGED,
    Algorithm,
    Run,
    evaluate,
    reserve,
    start_box,
)
from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.jit import inline, jit
from deahc.compiled.lanes import padded
from deahc.compiled.rows import copy
from deahc.compiled.stream import uniforms
from deahc.compiled.structs import Struct

_MOST_ROWS = 256  # in one compiled call
_WATCHED_GENERATIONS = 100
_PATIENCE = 1000  # calls after the budget has been spent


class _TrialOver(SystemExit):
    """Neither `except Exception` around a call of `fun` nor an asyncio task holds this back."""


class _TrialOverInThread(_TrialOver, Exception):
    """A pool of threads passes on only an Exception."""


def _insist() -> None:
    """A bare `except` would swallow Ctrl-C too. So raise again from the top of the code's loop,
    which is outside its `try`."""

    def raise_at_top(start: int, frame: Any, *_: Any) -> None:
        if frame.f_lasti < start:
            raise _TrialOver

    def is_ours(frame: Any) -> bool:
        return str(frame.f_globals.get("__name__")).startswith("deahc.algorithms.")

    stack = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    frames = list(
        itertools.takewhile(lambda f: not is_ours(f), itertools.dropwhile(is_ours, stack))
    )
    (lines,) = traceback.format_stack(frames[0], limit=1)
    notices.send_once(f"\ndeahc: this code swallows the exception that ends its trial:\n{lines}")
    if threading.current_thread() is threading.main_thread():
        for frame in frames:
            frame.f_trace = functools.partial(raise_at_top, frame.f_lasti)
        sys.settrace(lambda *_: None)


class Rows(Struct):
    """Points from a user's code, on their way to the run."""

    run: Run
    points: Matrix
    parents: Matrix
    values: Vector


@inline
def _is_finite(point: Vector, dimension: int) -> bool:
    for t in range(dimension):  # noqa: SIM110
        if not math.isfinite(point[t]):
            return False
    return True


@inline
def _evaluate_waiting(rows: Rows, first: int, end: int) -> None:
    run = rows.run
    for row in range(first, end):
        copy(rows.points[row], run.batch.points[row - first])
    evaluate(run, end - first)
    for row in range(first, end):
        rows.values[row] = run.batch.values[row - first]


@jit
def _evaluate_rows(rows: Rows, count: int) -> bool:
    """Returns whether the run lasted for them all. They come out as they would one at a time: a
    stray point waits for those before it, since it may be repaired towards the best of them. One
    that is not finite has the value NaN."""
    run = rows.run
    wanted = run.evaluations + count
    first = 0
    for row in range(count):
        point = rows.points[row]
        is_finite = _is_finite(point, run.dimension)
        if is_finite and is_inside(run, point):
            continue
        _evaluate_waiting(rows, first, row)
        if run.stop:
            return False
        if is_finite:
            repair(run, point, run.best_point)
            run.repaired += 1
            first = row
        else:
            rows.values[row] = math.nan
            run.evaluations += 1
            first = row + 1
    _evaluate_waiting(rows, first, count)
    return run.evaluations == wanted and not run.batch.halt


@jit
def _confine_rows(rows: Rows, count: int, has_parents: int) -> None:
    for row in range(count):
        parent = rows.parents[row] if has_parents else rows.run.best_point
        confine(rows.run, rows.points[row], parent)


def entry_of(function: Any, *arguments: Any) -> Callable[..., Any]:
    """The compiled function itself, which skips numba's choice of types."""
    return function.compile(tuple(map(numba.typeof, arguments)))


class Fun:
    """The objective as a user's code sees it. It serves one call at a time, to any thread, and
    raises once the run has stopped."""

    def __init__(self, run: Run) -> None:
        reserve(run, _MOST_ROWS)
        self.__name__ = self.__qualname__ = "fun"
        self.max_evals = run.budget
        self._log: list[Matrix] | None = None  # if set, each call adds its points and values
        self._refusals = itertools.count(1)
        self._shape = (run.dimension,)
        points, parents = padded(_MOST_ROWS, run.dimension), padded(_MOST_ROWS, run.dimension)
        self._rows = Rows(run=run, points=points, parents=parents, values=padded(_MOST_ROWS))
        self._points, self._parents = points[:, : run.dimension], parents[:, : run.dimension]
        self._point = self._points[0]
        self._values = self._rows.values.data
        self._lock = threading.Lock()
        self._evaluate = entry_of(_evaluate_rows, self._rows, 1)
        self._confine = entry_of(_confine_rows, self._rows, 1, 1)
        self._search_thread = threading.get_ident()

    @property
    def evaluations(self) -> int:
        return self._rows.run.evaluations

    def __call__(self, x: Vector) -> Any:
        found: Any
        with self._lock:
            if getattr(x, "shape", None) == self._shape or np.shape(x) == self._shape:
                self._point[...] = x
                found = self._values[0] if self._evaluate(self._rows, 1) else self._refuse()
            else:
                found = np.concatenate(list(map(self._values_at, self._parts(x))))
            if self._log is not None:
                self._log.append(np.column_stack([np.atleast_2d(x), np.ravel(found)]))
            return found

    def _values_at(self, points: Matrix) -> Vector:
        count = len(points)
        self._points[:count] = points
        return (
            self._rows.values[:count].copy()
            if self._evaluate(self._rows, count)
            else self._refuse()
        )

    def _refuse(self) -> NoReturn:
        if not next(self._refusals) % _PATIENCE:
            _insist()
        raise _TrialOver if threading.get_ident() == self._search_thread else _TrialOverInThread

    def repair(self, x: Vector, parent: Vector | None = None) -> Vector:
        """A copy of the point, or of the rows, brought inside by the run's bound rule. It costs no
        evaluation. Only the midpoint rule uses `parent`, which is by default the best point."""
        with self._lock:
            if np.shape(x) == self._shape:
                return self._repaired(x, parent, 1)[0]
            parts = self._parts(x)
            parents = (
                [None] * len(parts)
                if parent is None
                else self._parts(np.broadcast_to(parent, np.shape(x)))
            )
            return np.concatenate(list(map(self._repaired, parts, parents, map(len, parts))))

    def _repaired(self, points: Any, parents: Any, count: int) -> Matrix:
        self._points[:count] = points
        if parents is not None:
            self._parents[:count] = parents
        self._confine(self._rows, count, parents is not None)
        return self._points[:count].copy()

    def _parts(self, x: Any) -> list[Matrix]:
        points = np.asarray(x)
        if points.shape[1:] != self._shape:
            raise ValueError(
                f"fun takes a point of shape {self._shape}, or points as rows, not shape "
                f"{points.shape}; if yours are columns, pass `lambda x: fun(x.T)`"
            )
        return [
            points[first : first + _MOST_ROWS] for first in range(0, len(points) or 1, _MOST_ROWS)
        ]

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


class Watcher:
    """A climb, with someone looking on for its first generations."""

    def __init__(self, climb: Callable[..., Any]) -> None:
        self._climb = climb
        self._turns = iter(range(_WATCHED_GENERATIONS))
        self._true: set[bytes] = set()  # each point with its own value
        self._has_lied = self._has_found = self._has_moved = False

    @property
    def saw_a_slip(self) -> bool:
        return self._has_lied or (self._has_found and not self._has_moved)

    def __call__(self, fun: Fun, x: Matrix, values: Vector, best: int, rng: Any) -> None:
        if next(self._turns, None) is None:
            fun._log = None
            return self._climb(fun, x, values, best, rng)
        before = np.column_stack([x, values])
        fun._log = [before]
        self._climb(fun, x, values, best, rng)
        seen, after = np.vstack(fun._log), np.column_stack([x, values])
        self._true.update(row.tobytes() for row in seen)
        self._has_lied |= not self._true.issuperset(row.tobytes() for row in after)
        self._has_found |= bool((seen[:, -1] < before[best, -1]).any())
        self._has_moved |= after.tobytes() != before.tobytes()
        return None
