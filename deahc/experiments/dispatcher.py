"""Finding a cell's trials in the store, or else having workers compute them."""

import contextlib
import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

import numpy as np

from deahc import notices
from deahc.experiments.cell import Cell, Trials
from deahc.experiments.failures import TrialError
from deahc.experiments.identity import key_of
from deahc.experiments.store import Store, merge
from deahc.experiments.workers import Crew, Workers

_TASK_SECONDS = 0.15
_SAVE_SECONDS = 2.0


@dataclasses.dataclass(eq=False)
class _Work:
    cell: Cell
    trials: Trials
    missing: list[int]
    is_check: bool = False  # its trial is stored already, and is only to be compared

    @property
    def name(self) -> str:
        algorithm = getattr(self.cell.algorithm, "name", "a built-in algorithm")
        return f"{algorithm} on {self.cell.problem.name}"

    @property
    def is_whole(self) -> bool:
        return bool(np.isin(self.missing, self.trials["trial"]).all())


class Dispatcher:
    """Counts the runs that it has `computed` and `reused`, each cell's once. For the keys of a
    user's cells, it notes which had `changed`, which went `unchecked`, and why any `failed`."""

    def __init__(self, store: Store, workers: int, scheduler: str | None = None) -> None:
        self.store = store
        self.workers = Workers(workers, scheduler)
        self.computed = 0
        self.changed: set[str] = set()
        self.unchecked: set[str] = set()
        self.failed: dict[str, str] = {}
        self._served: dict[str, int] = {}
        self._edited: set[str] = set()  # the code that is known to have changed

    @property
    def reused(self) -> int:
        return sum(self._served.values()) - self.computed

    def close(self) -> None:
        self.workers.close()

    def run(self, cells: Sequence[Cell], count: int, label: str) -> list[Trials]:
        """The first `count` trials of each cell; none of one that has failed."""
        works = {key_of(cell): _Work(cell, self.store.load(cell), []) for cell in cells}
        self._check([work for work in works.values() if work.cell.is_own], label)
        for work in works.values():
            work.missing = np.setdiff1d(np.arange(count), work.trials["trial"]).tolist()
        self._compute(list(works.values()), label)
        for key, work in works.items():
            work.trials = work.trials[: 0 if key in self.failed else count]
            self._served[key] = max(len(work.trials), self._served.get(key, 0))
        return [works[key_of(cell)].trials for cell in cells]

    def _check(self, works: list[_Work], label: str) -> None:
        """No digest of source can see all that a user's code depends on. So run a stored trial
        again, and once more if it differs, to tell changed code from code that never repeats.
        Code that is seen to have changed in one cell has changed in all."""
        first = self._again([work for work in works if len(work.trials)], label)
        differing = [work for work in first if first[work] != work.trials[:1].tobytes()]
        for work, second in self._again(differing, label).items():
            if second != first[work]:
                self.unchecked.add(key_of(work.cell))
                continue
            self._discard(work)
            if len(work.cell.own_code) == 1:  # of two, either may be the cause
                self._edited |= work.cell.own_code
        for work in first.keys() - differing:
            is_from_this_run = key_of(work.cell) in self._served
            if work.cell.own_code & self._edited and not is_from_this_run:
                self._discard(work)

    def _discard(self, work: _Work) -> None:
        self.changed.add(key_of(work.cell))
        self.store.set_aside(work.cell)
        work.trials = work.trials[:0]

    def _again(self, works: list[_Work], label: str) -> dict[_Work, bytes]:
        """Each one's first stored trial as it comes out now, unless it fails."""
        checks = {
            work: _Work(work.cell, work.trials[:0], [int(work.trials["trial"][0])], is_check=True)
            for work in works
        }
        self._compute(list(checks.values()), f"{label}: checking stored trials")
        return {work: check.trials.tobytes() for work, check in checks.items() if check.is_whole}

    def _compute(self, works: list[_Work], label: str) -> None:
        unfinished = {work.cell: work for work in works if work.missing}
        if not unfinished:
            return
        seconds = sum(work.cell.cost * len(work.missing) for work in works)
        with (
            notices.progress(label, seconds) as advance,
            contextlib.closing(self.workers.crews(unfinished)) as crews,
        ):
            for crew in crews:
                self._keep_busy(crew, [unfinished[cell] for cell in crew.tasks], advance)

    def _shares(self, crew: Crew, works: list[_Work]) -> Iterator[tuple[_Work, list[int]]]:
        """Short trials go in groups. The last groups are small, so that workers finish together."""
        left = sum(len(work.missing) for work in works)
        for work in works:
            is_grouped = work.cell.is_compiled and not work.cell.is_own
            most = int(_TASK_SECONDS / work.cell.cost) if is_grouped else 1
            waiting = work.missing
            while waiting and key_of(work.cell) not in self.failed:
                size = max(min(most, left // crew.capacity()), 1)
                numbers, waiting = waiting[:size], waiting[size:]
                left -= len(numbers)
                yield work, numbers

    def _keep_busy(self, crew: Crew, works: list[_Work], advance: Callable[[float], None]) -> None:
        """Keep a few tasks in flight, and save each cell when it is whole or has waited a while."""
        shares = self._shares(crew, works)
        flying: dict[Future[Trials], _Work] = {}
        unsaved: dict[_Work, float] = {}  # with the time by which each is to be saved
        try:
            while True:
                room = max(crew.capacity() - len(flying), 0)
                for work, numbers in itertools.islice(shares, room):
                    flying[crew.submit(crew.tasks[work.cell], numbers)] = work
                if not flying:
                    return
                for future in wait(flying, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    count = self._receive(flying[future], future)
                    work = flying.pop(future)  # not before, so that a dead worker's is named
                    advance(work.cell.cost * count)
                    if count and not work.is_check:
                        self.computed += count
                        unsaved.setdefault(work, time.monotonic() + _SAVE_SECONDS)
                for work, deadline in list(unsaved.items()):
                    if work.is_whole or time.monotonic() > deadline:
                        self.store.save(work.cell, work.trials)
                        del unsaved[work]
        except BrokenExecutor as error:
            cells = ", ".join(dict.fromkeys(work.name for work in flying.values()))
            raise RuntimeError(
                f"a worker died with trials in hand: {cells}. The code of one crashed or ran out "
                "of memory; call it in a plain script to see which"
            ) from error
        finally:
            for work in unsaved:
                self.store.save(work.cell, work.trials)

    def _receive(self, work: _Work, future: "Future[Trials]") -> int:
        """Add a task's trials to the work, and return how many they are."""
        try:
            trials = future.result()
        except TrialError as error:
            if not work.cell.is_own:
                raise
            self.failed.setdefault(key_of(work.cell), str(error))
            return 0
        work.trials = merge(work.trials, trials)
        return len(trials)
