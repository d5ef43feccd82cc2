"""Checking a user's trials by running one of them again in the caller.

The walk cannot see files, a library's state, or what an object that it had to share remembers. Nor
does anything make a worker like its caller. So none of these is imitated, and each is checked.
"""

import enum
from collections.abc import Collection, Mapping
from typing import NoReturn

from deahc import notices
from deahc.trials import kinds
from deahc.trials.cell import Cell, Trials, are_alike
from deahc.trials.failures import Faults
from deahc.trials.identity import key_of
from deahc.trials.sending import ADVICE
from deahc.trials.store import Store
from deahc.trials.users_code import UsersCell

Repeat = enum.Enum("Repeat", "SAME CHANGED UNREPEATABLE FAILED")


def sample(cells: Collection[Cell]) -> list[Cell]:
    """The first cell of each of the user's algorithms and functions."""
    first: dict[str, Cell] = {}
    for cell in cells:
        first = dict.fromkeys(cell.users_code, cell) | first
    return [cell for cell in cells if cell in first.values()]


class Audit:
    """`new` has the numbers of the trials that the run is adding to each of the user's cells."""

    def __init__(self, store: Store, faults: Faults) -> None:
        self.new: Mapping[Cell, list[int]] = {}
        self._store = store
        self._faults = faults
        self._edited: set[str] = set()  # the code that is known to have changed
        self._trusted: set[str] = set()  # the keys of the cells that this run has been through

    def repeat(self, cell: Cell, trial: Trials) -> Repeat:
        """A second run, if the first differs, tells changed code from code that never repeats."""
        numbers = trial["trial"].tolist()
        outcome = Repeat.FAILED
        with self._faults.noting(cell, numbers[0]):
            users = UsersCell.of(cell)
            if are_alike(trial, again := users.run(numbers)):
                return Repeat.SAME
            outcome = (
                Repeat.CHANGED if are_alike(again, users.run(numbers)) else Repeat.UNREPEATABLE
            )
        return outcome

    def _doubtful(self, cell: Cell, trials: Trials) -> Trials:
        """The first trial whose best point the function does not bear out, if there is one."""
        users = UsersCell.of(cell)
        for row, trial in enumerate(trials):
            with self._faults.noting(cell, trial["trial"]):
                if not users.is_borne_out(trial):
                    return trials[row : row + 1]
        return trials[:0]

    def check_stored(self, cells: Collection[Cell]) -> None:
        """Code that is seen to have changed in one cell has changed in all."""
        outcomes = {}
        for cell in cells:
            stored = self._store.load(cell)
            if len(stored) and not stored["unrepeatable"].any():
                doubtful = self._doubtful(cell, stored)
                outcomes[cell] = self.repeat(cell, doubtful if len(doubtful) else stored[:1])
            if outcomes.get(cell) == Repeat.CHANGED and len(cell.users_code) == 1:
                self._edited |= cell.users_code  # of two, either may be the cause
        changes = dict.fromkeys(map(self._store.what_changed, cells))
        for cell, outcome in outcomes.items():
            is_suspect = cell.users_code & self._edited and key_of(cell) not in self._trusted
            if outcome == Repeat.CHANGED or is_suspect:
                changes["a file or a library that your code uses"] = None
                self._store.set_aside(cell)
            elif outcome == Repeat.UNREPEATABLE:
                self._note_unrepeatable(cell)
        self._trusted.update(map(key_of, cells))
        for change in filter(None, changes):
            notices.send(f"deahc: stored trials are passed over, for a change in {change}.")

    def check_worker(self, cell: Cell, trial: Trials) -> None:
        """Of a trial that a worker has run alone."""
        if self.repeat(cell, trial) == Repeat.CHANGED:
            self.refuse(cell, f"a worker's trial differs from the same one run here. {ADVICE}")

    def check_failure(self, cell: Cell, number: int, error: Exception) -> None:
        """If the trial fails here too, that error counts, since it has the user's own frames."""
        with self._faults.noting(cell, number):
            UsersCell.of(cell).run([number])
        if key_of(cell) not in self._faults.failed:
            self.refuse(cell, f"trial {number} runs here, but not in a worker. {ADVICE}\n{error}")

    def check_new(self, is_from_workers: bool) -> None:
        """Run the first trial of each piece of code again, after its last."""
        cells = [cell for cell in self.new if key_of(cell) not in self._faults.failed]
        trials = {cell: self._store.load(cell) for cell in cells}
        for cell in cells if is_from_workers else ():
            doubtful = self._doubtful(cell, trials[cell])
            if len(doubtful) and self.repeat(cell, doubtful) != Repeat.SAME:
                self.refuse(
                    cell,
                    "the function has another value here than a worker saw. If it writes a file, "
                    f"each call needs its own. {ADVICE}",
                )
        sampled = sample(cells)
        doubted: set[str] = set()
        for cell in dict.fromkeys(sampled + cells):
            is_due = cell in sampled or cell.users_code & doubted
            if is_due and self.repeat(cell, trials[cell][:1]) != Repeat.SAME:
                doubted |= cell.users_code
                self._note_unrepeatable(cell)

    def _note_unrepeatable(self, cell: Cell) -> None:
        for words, thing in UsersCell.of(cell).snapshot.shared:
            if kinds.has_memory(thing):
                self.refuse(
                    cell,
                    f"a trial does not repeat, and {words} cannot be copied, so it carries a "
                    "memory from one trial to the next. Keep that in plain data, such as a list.",
                )
        trials = self._store.load(cell)
        trials["unrepeatable"] = True
        self._store.save(cell, trials)

    def refuse(self, cell: Cell, reason: str) -> NoReturn:
        """Keep none of the new trials of this cell's code."""
        for other, numbers in self.new.items():
            if other.users_code & cell.users_code:
                self._store.drop(other, numbers)
        raise ValueError(f"{cell.name}: {reason}")
