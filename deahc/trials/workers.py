"""Where trials run: in the caller's thread, on other threads, in other processes or on Dask."""

import contextlib
import functools
import itertools
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from deahc import notices
from deahc.processes import available_cores, process_pool
from deahc.trials import cluster, sending
from deahc.trials.cell import Cell, Trials, on_one_thread, run_trials
from deahc.trials.users_code import UsersCell

Wanted = Mapping[Cell, list[int]]  # the numbers of trials; each leaves its list as it starts
Outcome = tuple[Cell, list[int], Callable[[], Trials]]  # the call gives those trials, or raises
_TASK_SECONDS = 0.15
_START_SECONDS = 2.0  # other processes are not worth starting for less work than this
_LONG_SECONDS = 60.0
_QUEUED = 3  # tasks for each worker, so that none waits


@contextlib.contextmanager
def threads(count: int, cancel: threading.Event) -> Iterator[cluster.Pool]:
    """Compiled trials release the GIL."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool.submit, lambda: count
    finally:
        cancel.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _run_built_in(cell: Cell, numbers: list[int]) -> Trials:
    with contextlib.nullcontext() if cell.is_compiled else on_one_thread():
        return run_trials(cell, numbers)


class Workers:
    """Built-in cells take `count` cores, or all. A user's code leaves the caller's thread only if
    several workers or a scheduler are asked for."""

    def __init__(self, count: int | None, scheduler: str | None) -> None:
        self.count = count or available_cores()
        self.take_users_code = bool(scheduler) or (count or 1) > 1
        self._scheduler = scheduler
        self._may_advise = count is None and self.count > 1
        self._pool: cluster.Pool | None = None
        self._ending = contextlib.ExitStack()

    def close(self) -> None:
        """End any other processes, which are started again if they are needed."""
        self._pool = None
        self._ending.close()

    def outcomes(self, wanted: Wanted) -> Generator[Outcome, None, None]:
        """A user's code comes first, so that an error in it shows at once."""
        users = {cell: numbers for cell, numbers in wanted.items() if cell.users_code}
        compiled = {cell: numbers for cell, numbers in wanted.items() if cell.is_compiled}
        others = {cell: wanted[cell] for cell in wanted if cell not in users | compiled}
        if self._scheduler:
            yield from self._elsewhere(users | others | compiled)
            return
        seconds = sum(cell.cost * len(numbers) for cell, numbers in others.items())
        yield from self._elsewhere(users) if self.take_users_code else self._here(users)
        is_worth_it = self.count > 1 and seconds > _START_SECONDS
        yield from self._elsewhere(others) if is_worth_it else self._here(others)
        cancel = threading.Event()
        with threads(self.count, cancel) as pool:
            yield from _keep_busy(
                pool, compiled, lambda cell: functools.partial(run_trials, cell, cancel=cancel)
            )

    def _task(self, cell: Cell, is_sent: bool) -> Callable[[list[int]], Trials]:
        if not cell.users_code:
            return functools.partial(_run_built_in, cell)
        users = UsersCell.of(cell)
        return sending.packed(users, bool(self._scheduler)) if is_sent else users.run

    def _here(self, wanted: Wanted) -> Iterator[Outcome]:
        began = time.monotonic()
        total = sum(map(len, wanted.values()))
        shares = _shares(wanted, functools.partial(self._task, is_sent=False), lambda: 1)
        for done, (cell, task, numbers) in enumerate(shares, 1):
            yield cell, numbers, functools.partial(task, numbers)
            seconds = time.monotonic() - began
            left = seconds * (total - done) / done
            if self._may_advise and seconds > _START_SECONDS and left > _LONG_SECONDS:
                self._may_advise = False
                notices.send(
                    f"\ndeahc: your code has about {left / 60:.0f} min to go on one core. With "
                    f"workers={self.count}, that many other processes would share its trials."
                )

    def _elsewhere(self, wanted: Wanted) -> Iterator[Outcome]:
        if not any(wanted.values()):
            return
        if self._scheduler and not self._pool:
            self._pool = self._ending.enter_context(cluster.connect(self._scheduler))
        if not self._pool:
            self._pool = self._ending.enter_context(process_pool(self.count)).submit, self._slots
        yield from _keep_busy(self._pool, wanted, functools.partial(self._task, is_sent=True))

    def _slots(self) -> int:
        return self.count


def _shares(wanted: Wanted, task_for: Any, slots: Callable[[], int]) -> Iterator[Any]:
    """Short trials go in groups. The last groups are small, so that workers finish together."""
    left = sum(map(len, wanted.values()))
    for cell, waiting in wanted.items():
        task = waiting and task_for(cell)
        most = int(_TASK_SECONDS / cell.cost) if cell.is_compiled else 1
        while waiting:
            numbers = waiting[: max(min(most, left // (_QUEUED * slots())), 1)]
            del waiting[: len(numbers)]
            left -= len(numbers)
            yield cell, task, numbers


def _keep_busy(pool: cluster.Pool, wanted: Wanted, task_for: Any) -> Iterator[Outcome]:
    """Keep a few tasks in flight for each worker."""
    submit, slots = pool
    shares = _shares(wanted, task_for, slots)
    flying: dict[Future[Trials], tuple[Cell, list[int]]] = {}
    while True:
        room = max(_QUEUED * slots() - len(flying), 0)
        for cell, task, numbers in itertools.islice(shares, room):
            flying[submit(task, numbers)] = cell, numbers
        if not flying:
            return
        for future in wait(flying, timeout=0.5, return_when=FIRST_COMPLETED).done:
            yield *flying.pop(future), future.result
