"""Finding a cell's trials in the store, or else having workers compute them."""

import collections
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from deahc.trials.cell import Cell, Trials
from deahc.trials.identity import key_of
from deahc.trials.store import Store
from deahc.trials.workers import Workers


def _are_alike(old: Trials, new: Trials) -> bool:
    outcome = ("evaluations", "reached_at", "error", "curve")
    return all(old[field].tobytes() == new[field].tobytes() for field in outcome)


class Dispatcher:
    """Counts the runs that it has `computed` and `reused`, each cell's once. For the keys of a
    user's cells, it notes which had `changed`, and which went `unchecked`. It keeps the built-in
    cells that it has found `stale`."""

    def __init__(self, store: Store, workers: Workers) -> None:
        self.store = store
        self.workers = workers
        self.changed: set[str] = set()
        self.unchecked: set[str] = set()
        self.stale: list[Cell] = []
        self._computed: collections.Counter[str] = collections.Counter()
        self._served: collections.Counter[str] = collections.Counter()
        self._edited: set[str] = set()  # the code that is known to have changed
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
        self._check_built_in(distinct, label)
        self._check_users(distinct, label)
        stored = {cell: self.store.load(cell)["trial"] for cell in distinct}
        missing = {cell: sorted(set(range(count)) - set(stored[cell])) for cell in distinct}
        self.workers.compute(missing, label, self._save)
        return [self._serve(cell, count) for cell in cells]

    def stored(self, cells: Sequence[Cell], label: str) -> list[Trials]:
        """The trials that the store has of these built-in cells."""
        self._check_built_in(cells, label)
        return [self.store.load(cell) for cell in cells]

    def _save(self, cell: Cell, trials: Trials) -> None:
        self.store.save(cell, trials)
        self._computed[key_of(cell)] += len(trials)

    def _serve(self, cell: Cell, count: int) -> Trials:
        key = key_of(cell)
        trials = self.store.load(cell)[:count]
        self._served[key] = max(len(trials), self._served[key])
        return trials[:0] if key in self.workers.failed else trials

    def _check_built_in(self, cells: Iterable[Cell], label: str) -> None:
        """A key sees an algorithm only at N = 10. So run one stored trial again for each algorithm
        at each dimension, size and bound rule, and trust none of its trials if one differs."""
        unseen = [c for c in cells if not c.users_code and key_of(c) not in self._served]
        for folder in self.store.sources:
            sample = {}
            for cell in sorted(unseen, key=operator.attrgetter("cost")):
                kind = (
                    folder,
                    cell.algorithm,
                    cell.problem.dimension,
                    cell.population,
                    cell.boundary,
                )
                if kind not in self._sampled and len(old := self.store.repeatable(folder, cell)):
                    self._sampled.add(kind)
                    sample[cell] = old[:1]
            _, differing = self._again(sample, label)
            self.stale += differing
            for algorithm in {cell.algorithm for cell in differing}:
                self.store.discard(folder, algorithm)

    def _check_users(self, cells: Iterable[Cell], label: str) -> None:
        """No digest of source can see all that a user's code depends on. So run a stored trial
        again, and once more if it differs, to tell changed code from code that never repeats.
        Code that is seen to have changed in one cell has changed in all."""
        stored = {cell: self.store.load(cell)[:1] for cell in cells if cell.users_code}
        first, differing = self._again(stored, label)
        second, unrepeatable = self._again(differing, label)
        self.unchecked.update(map(key_of, unrepeatable))
        for cell in second.keys() - unrepeatable:
            self._discard(cell)
            if len(cell.users_code) == 1:  # of two, either may be the cause
                self._edited |= cell.users_code
        for cell in first.keys() - differing:
            is_from_this_run = key_of(cell) in self._served
            if cell.users_code & self._edited and not is_from_this_run:
                self._discard(cell)
            elif first[cell].tobytes() != stored[cell].tobytes():  # it now has a count of repairs
                self.store.save(cell, first[cell])

    def _discard(self, cell: Cell) -> None:
        self.changed.add(key_of(cell))
        self.store.set_aside(cell)

    def _again(self, old: Mapping[Cell, Trials], label: str) -> tuple[dict[Cell, Trials], ...]:
        """These trials as they come out now, unless they fail; and those of them that differ."""
        new: dict[Cell, Trials] = {}
        wanted = {cell: trials["trial"].tolist() for cell, trials in old.items()}
        self.workers.compute(wanted, f"{label}: checking stored trials", new.__setitem__)
        return new, {cell: new[cell] for cell in new if not _are_alike(old[cell], new[cell])}
