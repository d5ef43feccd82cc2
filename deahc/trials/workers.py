"""Keeping workers busy with trials: this machine's cores, or a Dask cluster."""

import collections
import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from deahc import notices
from deahc.trials import cluster, fresh
from deahc.trials.cell import Cell, Trials
from deahc.trials.failures import TrialError
from deahc.trials.identity import key_of
from deahc.trials.tasks import run_here, tasks_for

Wanted = Mapping[Cell, list[int]]  # the numbers of trials
Keeper = Callable[[Cell, Trials], None]
_TASK_SECONDS = 0.15
_SAVE_SECONDS = 2.0
_QUEUED = 3  # tasks for each worker, so that none waits
_UNPICKLABLE = (
    "deahc: some of your code cannot be pickled, so its trials run in this process, one at a time. "
    "What one trial changes reaches the next, a crash ends the run, and a search never ends if it "
    "or its threads swallow the exception at the budget. A module:name has none of these limits."
)


@contextlib.contextmanager
def threads(count: int, cancel: threading.Event) -> Iterator[cluster.Pool]:
    """Compiled trials release the GIL. For any other, a thread only waits for a process."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool.submit, lambda: count
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            for job in fresh.stalled_jobs():
                error.add_note(job)
                notices.send_to_terminal(f"\ndeahc: {job}")
        cancel.set()
        pool.shutdown(wait=False, cancel_futures=True)
        fresh.end_hosts()
        raise


class Workers:
    """A failure of a user's code costs only its own cell, unless they are to `stop_at_failure`."""

    def __init__(self, count: int, scheduler: str | None, stop_at_failure: bool = False) -> None:
        self.count = count
        self.failed: dict[str, TrialError] = {}  # by the cell's key
        self._scheduler = scheduler
        self._stops_at_failure = stop_at_failure

    def compute(self, wanted: Wanted, label: str, keep: Keeper) -> None:
        """Hand finished trials to `keep` every few seconds, and when this ends in any way."""
        cancel = None if self._scheduler else threading.Event()
        cells = [cell for cell in wanted if wanted[cell]]
        if not cells or self._has_stopped:
            return
        tasks = tasks_for(cells, cancel)
        if held := [cell for cell in cells if cell not in tasks]:
            notices.send(_UNPICKLABLE)
        seconds = sum(cell.cost * len(wanted[cell]) for cell in cells)
        pool = threads(self.count, cancel) if cancel else cluster.connect(self._scheduler)
        with pool as (submit, slots), notices.progress(label, seconds) as advance:
            shares = self._shares({cell: wanted[cell] for cell in tasks}, slots)
            futures = ((submit(tasks[cell], numbers), cell) for cell, numbers in shares)
            self._keep_busy(futures, slots, advance, keep)
            for cell in held:
                with self._noting_failure(cell), notices.printing_to_terminal():
                    for number in wanted[cell]:
                        keep(cell, run_here(cell, number))
                        advance(cell.cost)
            advance(seconds)  # for any cell that failed

    @contextlib.contextmanager
    def _noting_failure(self, cell: Cell) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a TrialError, or Dask's KilledWorker
            if not cell.users_code:
                raise
            failure = error if isinstance(error, TrialError) else TrialError(error)
            self.failed.setdefault(key_of(cell), failure)

    @property
    def _has_stopped(self) -> bool:
        return self._stops_at_failure and bool(self.failed)

    def _shares(self, wanted: Wanted, slots: Callable[[], int]) -> Iterator[tuple[Cell, list[int]]]:
        """Short trials go in groups. The last groups are small, so that workers finish together."""
        left = sum(map(len, wanted.values()))
        for cell, numbers in wanted.items():
            is_grouped = cell.is_compiled and not cell.users_code
            most = int(_TASK_SECONDS / cell.cost) if is_grouped else 1
            waiting = numbers
            while waiting and key_of(cell) not in self.failed and not self._has_stopped:
                size = max(min(most, left // (_QUEUED * slots())), 1)
                yield cell, waiting[:size]
                waiting = waiting[size:]
                left -= size

    def _keep_busy(self, futures: Any, slots: Any, advance: Any, keep: Keeper) -> None:
        """Taking one of `futures` submits it. Keep a few in flight for each worker."""
        flying: dict[Future[Trials], Cell] = {}
        while True:
            finished: dict[Cell, list[Any]] = collections.defaultdict(list)
            deadline = time.monotonic() + _SAVE_SECONDS
            try:
                while time.monotonic() < deadline:
                    room = max(_QUEUED * slots() - len(flying), 0)
                    flying.update(itertools.islice(futures, room))
                    if not flying:
                        return
                    for future in wait(flying, timeout=0.5, return_when=FIRST_COMPLETED).done:
                        cell = flying.pop(future)
                        with self._noting_failure(cell):
                            trials = future.result()
                            finished[cell].extend(trials)
                            advance(cell.cost * len(trials))
            finally:
                for cell, records in finished.items():
                    keep(cell, np.array(records))
