"""Finding a cell's trials in the store, or else having workers compute them."""

import collections
import contextlib
import operator
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from deahc import notices
from deahc.trials import audit
from deahc.trials.cell import Cell, Trials, are_alike
from deahc.trials.failures import Faults, WorkerError
from deahc.trials.identity import key_of
from deahc.trials.store import Store
from deahc.trials.workers import Wanted, Workers

Keeper = Callable[[Cell, Trials], None]
_SAVE_SECONDS = 2.0


class Dispatcher:
    """Counts the runs that it has `computed` and `reused`, each cell's once."""

    def __init__(self, store: Store, workers: Workers, stop_at_failure: bool = False) -> None:
        self.store = store
        self.workers = workers
        self.faults = Faults(stop_at_failure)
        self._audit = audit.Audit(store, self.faults)
        self._computed: collections.Counter[str] = collections.Counter()
        self._served: collections.Counter[str] = collections.Counter()
        self._sampled: set[tuple[Any, ...]] = set()

    @property
    def computed(self) -> int:
        return self._computed.total()

    @property
    def reused(self) -> int:
        return (self._served - self._computed).total()

    def run(self, cells: Sequence[Cell], count: int, label: str) -> list[Trials]:
        """The first `count` trials of each cell; none of one that has failed."""
        distinct = {key_of(cell): cell for cell in cells}.values()
        with contextlib.closing(self.workers):
            self._check_built_in(distinct, label)
            self._audit.new = {}
            self._audit.check_stored([cell for cell in distinct if cell.users_code])
            missing = self._missing(distinct, count)
            self._audit.new = {cell: missing[cell] for cell in missing if cell.users_code}
            if self.workers.take_users_code and self._audit.new:
                self._check_workers(label)
                missing = self._missing(distinct, count)
            self._compute(missing, label, self._save)
        self._audit.check_new(self.workers.take_users_code)
        return [self._serve(cell, count) for cell in cells]

    def _missing(self, cells: Iterable[Cell], count: int) -> Wanted:
        missing = {}
        for cell in cells:
            numbers = set(range(count)) - set(self.store.load(cell)["trial"])
            if numbers and key_of(cell) not in self.faults.failed:
                missing[cell] = sorted(numbers)
        return missing

    def _compute(self, wanted: Wanted, label: str, keep: Keeper) -> None:
        """Hand finished trials to `keep` every few seconds, and when this ends in any way."""
        waiting = {cell: numbers.copy() for cell, numbers in wanted.items()}
        seconds = sum(cell.cost * len(numbers) for cell, numbers in wanted.items())
        finished: dict[Cell, list[Trials]] = collections.defaultdict(list)
        failed_elsewhere: dict[Cell, tuple[int, WorkerError]] = {}

        def hand_over() -> float:
            while finished:
                cell, trials = finished.popitem()
                keep(cell, np.concatenate(trials))
            return time.monotonic() + _SAVE_SECONDS

        if not wanted:
            return
        with contextlib.ExitStack() as ending:
            ending.callback(hand_over)
            advance = ending.enter_context(notices.progress(label, seconds))
            outcomes = ending.enter_context(contextlib.closing(self.workers.outcomes(waiting)))
            due = hand_over()
            for cell, numbers, outcome in outcomes:
                with self.faults.noting(cell, numbers[0]):
                    try:
                        trials = outcome()
                        finished[cell].append(trials)
                    except WorkerError as error:
                        failed_elsewhere.setdefault(cell, (numbers[0], error))
                if cell in failed_elsewhere or key_of(cell) in self.faults.failed:
                    waiting[cell].clear()
                if failed_elsewhere and self.faults.stop_at_failure:
                    break
                advance(cell.cost * len(numbers))
                if time.monotonic() > due:
                    due = hand_over()
            advance(seconds)  # for any cell that failed
        for cell, failure in failed_elsewhere.items():
            self.workers.close()  # so that none is busy
            self._audit.check_failure(cell, *failure)

    def _save(self, cell: Cell, trials: Trials) -> None:
        self.store.save(cell, trials)
        self._computed[key_of(cell)] += len(trials)

    def _serve(self, cell: Cell, count: int) -> Trials:
        key = key_of(cell)
        trials = self.store.load(cell)
        trials = trials[trials["trial"] < count]
        self._served[key] = max(len(trials), self._served[key])
        return trials[:0] if key in self.faults.failed else trials

    def _check_workers(self, label: str) -> None:
        """Before the rest start, a worker runs one trial of each piece of code alone."""
        new = self._audit.new
        for cell in audit.sample(new):
            first: dict[Cell, Trials] = {}
            self._compute({cell: new[cell][:1]}, f"{label}: checking a worker", first.__setitem__)
            if first:
                self._audit.check_worker(cell, first[cell])
                self._save(cell, first[cell])

    def _check_built_in(self, cells: Iterable[Cell], label: str) -> None:
        """A key sees an algorithm only at N = 10. So run one stored trial again for each algorithm
        at each dimension, size and bound rule, and trust none of its trials if one differs."""
        unseen = [c for c in cells if not c.users_code and key_of(c) not in self._served]
        for folder in self.store.sources:
            old = {}
            for cell in sorted(unseen, key=operator.attrgetter("cost")):
                setting = cell.problem.dimension, cell.population, cell.boundary
                kind = folder, cell.algorithm, setting
                if kind not in self._sampled and len(trials := self.store.repeatable(folder, cell)):
                    self._sampled.add(kind)
                    old[cell] = trials[:1]
            new: dict[Cell, Trials] = {}
            wanted = {cell: trials["trial"].tolist() for cell, trials in old.items()}
            self._compute(wanted, f"{label}: checking stored trials", new.__setitem__)
            differing = [cell for cell in old if not are_alike(old[cell], new[cell])]
            self.faults.stale += differing
            for algorithm in {cell.algorithm for cell in differing}:
                self.store.discard(folder, algorithm)
