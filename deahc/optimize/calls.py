"""Calling a Python objective: a point at a time, a batch at a time, or on several workers."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from deahc import checks
from deahc.compiled.arrays import Matrix, Vector
from deahc.problems.problem import as_value
from deahc.processes import available_cores, process_pool

_task: Any = None  # in a worker process, the objective


def _with_args(fun: Callable[..., Any], args: tuple[Any, ...], x: Vector) -> Any:
    return fun(x, *args)


def _vectorized(task: Callable[[Matrix], Any], points: Matrix) -> list[float]:
    """SciPy's order: the objective gets shape (N, S), and returns S values."""
    returned = task(np.ascontiguousarray(points.T))
    values = np.asanyarray(returned)
    if values.size != len(points) or values.squeeze().ndim > 1:
        raise ValueError(
            f"a vectorized objective gets points as columns, shape (N, S) = {points.T.shape}, and "
            f"must return shape ({len(points)},), but it returned shape {values.shape}"
        )
    return list(values.ravel()) if np.ma.is_masked(values) else np.ravel(values).tolist()


def _mapped(mapper: Callable[..., Any], task: Any, points: Matrix) -> list[Any]:
    values = list(mapper(task, list(points)))
    if len(values) != len(points):
        raise ValueError(f"the workers' map gave {len(values)} values for {len(points)} points")
    return values


def _keep(task: Any) -> None:
    global _task
    _task = task


def _run_kept(points: Matrix) -> list[float]:
    return [as_value(_task(x)) for x in points]


def checked_workers(workers: Any) -> Any:
    if callable(workers):
        return workers
    if isinstance(workers, int | np.integer) and workers == -1:
        return available_cores()
    return checks.whole("workers (or -1, or a map)", workers, 1, checks.MAX_WORKERS)


@contextlib.contextmanager
def evaluator(
    fun: Callable[..., Any], args: tuple[Any, ...], vectorized: bool, workers: Any
) -> Iterator[Callable[[Any], Any]]:
    """A function of one point; or, if `vectorized` or with workers, of points as rows."""
    task: Any = functools.partial(_with_args, fun, args) if args else fun
    if vectorized and workers != 1:
        warnings.warn("workers overrides vectorized, as it does in SciPy", stacklevel=7)
    if callable(workers):
        yield functools.partial(_mapped, workers, task)
    elif workers > 1:
        with process_pool(workers, functools.partial(_keep, task)) as pool:  # the data travels once

            def spread(points: Matrix) -> list[float]:
                parts = np.array_split(points, min(4 * workers, len(points)))
                futures = [pool.submit(_run_kept, part) for part in parts]
                return [value for future in futures for value in future.result()]

            yield spread
    elif vectorized:
        yield functools.partial(_vectorized, task)
    else:
        yield task
