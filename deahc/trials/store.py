"""The run store: one .npz file a cell, with a record for each trial. See docs/formats.md."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from deahc import notices
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.saving import from_settings
from deahc.files import DamagedFileError, read_archive, write_archive
from deahc.trials.cell import Cell, Trials
from deahc.trials.identity import describe, digest_of, key_of, parts_of, role_of
from deahc.trials.machine import describe_machine, has_same_arithmetic

FORMAT = 1


def read_cell(path: Path) -> tuple[dict[str, Any], Trials]:
    """What a file says about itself, and its trials."""
    about, arrays = read_archive(path, "deahc runs", FORMAT)
    if "trials" not in arrays or "cell" not in about:
        raise DamagedFileError(f"{path} is damaged: it holds no trials")
    trials = arrays["trials"]
    if "digest" in about and about["digest"] != digest_of(trials):  # older files have none
        raise DamagedFileError(f"{path} is damaged: its trials have changed since they were saved")
    return about, trials


def write_cell(path: Path, about: dict[str, Any], trials: Trials, marks: Any) -> None:
    with_digest = about | {"digest": digest_of(trials)}
    write_archive(path, "deahc runs", FORMAT, with_digest, {"trials": trials, "marks": marks})


def is_made_here(about: dict[str, Any], trials: Trials) -> Any:
    """Whether each of a file's trials rests on this machine's arithmetic. `made_with` is of the
    last machine that added to it."""
    is_earlier = np.isin(trials["trial"], about.get("made_elsewhere", []))
    return ~is_earlier & has_same_arithmetic(about["made_with"])


def merge(*batches: Trials) -> Trials:
    """The trials in order of their numbers, each once."""
    trials = np.concatenate(batches)
    return trials[np.unique(trials["trial"], return_index=True)[1]]


class Store:
    """Reads and writes `folder`. Also reads `fallback`, if there is one, and never writes there."""

    def __init__(self, folder: Path, fallback: Path | None = None) -> None:
        self.folder = folder
        self.sources = [folder] if fallback is None else [folder, fallback]
        self._lock = folder.with_name(f".{folder.name}.lock")
        self._discarded: set[tuple[Path, Algorithm]] = set()  # from the fallback

    def _read(self, folder: Path, cell: Cell) -> tuple[dict[str, Any], Trials]:
        path = folder / file_name(cell)
        try:
            if (folder, cell.algorithm) not in self._discarded:
                about, trials = read_cell(path)
                if about.get("key") != key_of(cell) or trials.dtype != cell.record:
                    raise DamagedFileError(f"{path} is damaged: it holds another cell")
                return about, trials
        except FileNotFoundError:
            pass
        except DamagedFileError as error:
            notices.send_once(f"deahc: {error}; its trials will be recomputed.")
        return {"made_with": {}}, np.zeros(0, cell.record)

    def load(self, cell: Cell) -> Trials:
        return merge(*(self._read(folder, cell)[1] for folder in self.sources))

    def repeatable(self, folder: Path, cell: Cell) -> Trials:
        """The cell's trials in this folder, unless they rest on another machine's arithmetic."""
        about, trials = self._read(folder, cell)
        return trials if cell.is_compiled else trials[is_made_here(about, trials)]

    def save(self, cell: Cell, trials: Trials) -> None:
        """Add trials to the cell's file, keeping any that another run has put there."""
        about = {"key": key_of(cell), "cell": describe(cell), "made_with": describe_machine()}
        if cell.users_code:
            about |= {
                "label": cell.label,
                "role": role_of(cell),
                "parts": [*parts_of(cell).values()],
            }
        with FileLock(self._lock):
            earlier, old = self._read(self.folder, cell)
            if foreign := old["trial"][~is_made_here(earlier, old)].tolist():
                about["made_elsewhere"] = foreign
            write_cell(self.folder / file_name(cell), about, merge(trials, old), cell.marks)

    def drop(self, cell: Cell, numbers: list[int]) -> None:
        """Delete trials that have turned out to be wrong."""
        path = self.folder / file_name(cell)
        with FileLock(self._lock), contextlib.suppress(FileNotFoundError):
            about, trials = read_cell(path)
            if len(left := trials[~np.isin(trials["trial"], numbers)]):
                write_cell(path, about, left, cell.marks)
            else:
                path.unlink()

    def what_changed(self, cell: Cell) -> str:
        """If the store has a user's cell only with other code or data, the names of those."""
        path = self.folder / file_name(cell)
        others = [] if path.exists() else self.folder.glob(f"{path.name.rpartition('_')[0]}_*")
        for other in sorted(others, key=os.path.getmtime, reverse=True):
            with contextlib.suppress(ValueError):
                about, _ = read_cell(other)
                if about.get("role") == role_of(cell):
                    parts = parts_of(cell)
                    return ", ".join(name for name in parts if parts[name] not in about["parts"])
        return ""

    def set_aside(self, cell: Cell) -> None:
        """Move the trials of code that has since changed to where nothing reads them."""
        self._set_aside(self.folder / file_name(cell))

    def _set_aside(self, path: Path) -> None:
        with FileLock(self._lock), contextlib.suppress(FileNotFoundError, DamagedFileError):
            aside = self.folder / "outdated" / f"{path.stem}_{digest_of(read_cell(path)[1])}.npz"
            aside.parent.mkdir(exist_ok=True)
            path.replace(aside)

    def discard(self, folder: Path, algorithm: Algorithm) -> None:
        """Stop using any of this algorithm's trials that are now in this folder."""
        if folder != self.folder:
            self._discarded.add((folder, algorithm))
            return
        for path in folder.glob("*.npz"):
            with contextlib.suppress(ValueError, KeyError, TypeError):  # it is not ours to judge
                if from_settings(read_cell(path)[0]["cell"]["algorithm"]) == algorithm:
                    self._set_aside(path)


def file_name(cell: Cell) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "-", cell.problem.name).strip("-")[:40] or "problem"
    return f"{name}_N{cell.problem.dimension}_P{cell.population}_{key_of(cell)}.npz"
