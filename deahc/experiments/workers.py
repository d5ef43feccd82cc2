"""Who computes a cell's trials: threads, processes, a Dask cluster, or this process itself."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from deahc import notices
from deahc.experiments import cluster
from deahc.experiments.cell import Cell, Trials
from deahc.experiments.failures import TrialError
from deahc.experiments.tasks import Task, run_own, task_for
from deahc.processes import process_pool

_QUEUED = 3  # tasks for each worker, so that none waits


class Crew(NamedTuple):
    tasks: dict[Cell, Any]
    submit: Callable[[Task, list[int]], "Future[Trials]"]
    capacity: Callable[[], int]  # how many tasks it should have at a time


def _run_here(task: Task, numbers: list[int]) -> "Future[Trials]":
    future: Future[Trials] = Future()
    try:
        future.set_result(task(numbers))
    except TrialError as error:
        future.set_exception(error)
    return future


def _silence() -> None:
    os.environ["DEAHC_QUIET"] = "1"


class Workers:
    def __init__(self, count: int, scheduler: str | None) -> None:
        self.count = count
        self._scheduler = scheduler
        self._pool: Executor | None = None
        self._open = contextlib.ExitStack()

    def crews(self, cells: Iterable[Cell]) -> Generator[Crew, None, None]:
        """The crews that these cells need, in turn. Closing this stops the one at work."""
        quick, slow, rooted = {}, {}, {}
        for cell in cells:
            if (task := task_for(cell)) is None:
                rooted[cell] = functools.partial(run_own, cell)
            elif cell.is_compiled and not cell.is_own:
                quick[cell] = task
            else:
                slow[cell] = task
        if self._scheduler:
            with cluster.connect(self._scheduler) as connection:
                yield Crew(quick | slow, connection.submit, lambda: _QUEUED * connection.slots())
        else:
            yield from self._threads(quick)
            yield from self._processes(slow)
        if rooted:
            notices.send(
                f"deahc: {len(rooted)} cells hold code of yours that cannot be pickled, so their "
                "trials run in this process, one at a time."
            )
            yield Crew(rooted, _run_here, lambda: 1)

    def _threads(self, tasks: dict[Cell, Any]) -> Generator[Crew, None, None]:
        """Compiled trials release the GIL."""
        cancel = threading.Event()
        with ThreadPoolExecutor(self.count) as threads:
            try:
                submit = functools.partial(threads.submit, cancel=cancel)
                yield Crew(tasks, submit, lambda: _QUEUED * self.count)
            finally:
                cancel.set()

    def _processes(self, tasks: dict[Cell, Any]) -> Generator[Crew, None, None]:
        """They are kept between runs, because they are slow to start."""
        if tasks:
            self._pool = self._pool or self._open.enter_context(process_pool(self.count, _silence))
            try:
                yield Crew(tasks, self._pool.submit, lambda: _QUEUED * self.count)
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._pool = None
        self._open.close()
