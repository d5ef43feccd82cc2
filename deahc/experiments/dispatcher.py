"""Computing the trials that the store lacks, on threads, processes or a Dask cluster."""

import contextlib
import dataclasses
import functools
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait

import numpy as np

from deahc import notices
from deahc.experiments import cluster
from deahc.experiments.cell import Cell, Trials, run_trials
from deahc.experiments.identity import key_of
from deahc.experiments.store import Store, merge
from deahc.processes import process_pool

_TASK_SECONDS = 0.15
_SAVE_SECONDS = 2.0
Submit = Callable[[Cell, list[int]], "Future[Trials]"]


@dataclasses.dataclass(eq=False)
class _Work:
    cell: Cell
    trials: Trials
    missing: list[int]
    outstanding: int


def _tasks(works: list[_Work], slots: Callable[[], int]) -> Iterator[tuple[_Work, list[int]]]:
    """Short trials go in groups. The last groups are small, so that workers finish together."""
    left = sum(len(work.missing) for work in works)
    for work in works:
        most, start = int(_TASK_SECONDS / work.cell.cost) if work.cell.is_compiled else 1, 0
        while start < len(work.missing):
            size = max(min(most, left // (3 * slots())), 1)
            numbers = work.missing[start : start + size]
            start, left = start + size, left - len(numbers)
            yield work, numbers


class Dispatcher:
    """Counts the runs that it has `computed` and `reused`, each cell's once."""

    def __init__(self, store: Store, workers: int, scheduler: str | None = None) -> None:
        self.store, self.workers, self.scheduler = store, workers, scheduler
        self.computed = 0
        self._wanted: dict[str, int] = {}
        self._pool: Executor | None = None
        self._open = contextlib.ExitStack()

    @property
    def reused(self) -> int:
        return sum(self._wanted.values()) - self.computed

    def run(self, cells: Sequence[Cell], count: int, label: str) -> list[Trials]:
        """The first `count` trials of each cell."""
        works: dict[str, _Work] = {}
        for cell in cells:
            key, trials = key_of(cell), self.store.load(cell)
            missing = np.setdiff1d(np.arange(count), trials["trial"]).tolist()
            works[key] = _Work(cell, trials, missing, len(missing))
            self._wanted[key] = max(count, self._wanted.get(key, 0))
        unfinished = [work for work in works.values() if work.missing]
        if unfinished:
            notices.send(begin=label, total=sum(w.cell.cost * w.outstanding for w in unfinished))
            try:
                for compiled in (True, False):
                    if some := [work for work in unfinished if work.cell.is_compiled == compiled]:
                        with self._executor(compiled) as (submit, slots):
                            self._compute(some, submit, slots)
            finally:
                notices.send(end=True)
        return [works[key_of(cell)].trials[:count] for cell in cells]

    @contextlib.contextmanager
    def _executor(self, compiled: bool) -> Iterator[tuple[Submit, Callable[[], int]]]:
        """Compiled cells release the GIL, so threads serve them; the others need processes."""
        if self.scheduler:
            with cluster.connect(self.scheduler) as connection:
                yield connection.submit, connection.slots
        elif compiled:
            cancel = threading.Event()
            with ThreadPoolExecutor(self.workers) as threads:
                try:
                    task = functools.partial(run_trials, cancel=cancel)
                    yield functools.partial(threads.submit, task), lambda: self.workers
                finally:
                    cancel.set()
        else:
            pool = self._pool = self._pool or self._open.enter_context(process_pool(self.workers))
            try:
                yield lambda *task: pool.submit(run_trials, *task), lambda: self.workers
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        """End the worker processes, which are kept between runs because they are slow to start."""
        self._pool = None
        self._open.close()

    def _compute(self, works: list[_Work], submit: Submit, slots: Callable[[], int]) -> None:
        """Keep a few tasks in flight, and save each cell when it is whole or has waited a while."""
        tasks = _tasks(works, slots)
        flying: dict[Future[Trials], _Work] = {}
        unsaved: set[_Work] = set()
        saved_at = time.monotonic()
        try:
            while True:
                for work, numbers in itertools.islice(tasks, max(3 * slots() - len(flying), 0)):
                    flying[submit(work.cell, numbers)] = work
                if not flying:
                    return
                for future in wait(flying, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    work, trials = flying.pop(future), future.result()
                    work.trials = merge(work.trials, trials)
                    work.outstanding -= len(trials)
                    unsaved.add(work)
                    self.computed += len(trials)
                    notices.send(done=work.cell.cost * len(trials))
                if is_due := time.monotonic() > saved_at + _SAVE_SECONDS:
                    saved_at = time.monotonic()
                for work in [work for work in unsaved if is_due or not work.outstanding]:
                    self.store.save(work.cell, work.trials)
                    unsaved.remove(work)
        finally:
            for work in unsaved:
                self.store.save(work.cell, work.trials)
