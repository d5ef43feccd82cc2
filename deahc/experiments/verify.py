"""Recomputing stored trials from their seeds, and comparing every bit."""

import collections
import dataclasses
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from deahc import notices
from deahc.algorithms.engine.plain import PlainFunction
from deahc.experiments.cell import Cell, run_trials
from deahc.experiments.identity import rebuild
from deahc.experiments.machine import has_same_arithmetic
from deahc.experiments.store import read_cell
from deahc.files import DamagedFileError
from deahc.problems.problem import Problem

_SLOW_SECONDS = 0.5
_SLOW_CELLS = 2  # of each kind of algorithm, in a sample
OtherProblems = Callable[[dict[str, Any]], Problem | None]


class _SkippedError(Exception):
    pass


@dataclasses.dataclass
class Verification:
    cells: int = 0
    trials: int = 0
    failures: list[str] = dataclasses.field(default_factory=list)
    skipped: list[str] = dataclasses.field(default_factory=list)  # a reason for each cell


class _Verifier:
    def __init__(self, everything: bool, others: OtherProblems) -> None:
        self.cancel = threading.Event()
        self._everything = everything
        self._others = others
        self._slow: collections.Counter[type] = collections.Counter()

    def _cell(self, description: dict[str, Any]) -> Cell:
        if description["algorithm"]["kind"] == PlainFunction.__name__:
            raise _SkippedError("the algorithm is a user's function")
        if description["problem"]["built_in"]:
            return rebuild(description)
        if problem := self._others(description["problem"]):
            return rebuild(description, problem)
        raise _SkippedError("the function is not part of deahc")

    def check(self, path: Path) -> int:
        """The number of trials that matched. A mismatch raises."""
        about, stored = read_cell(path)
        cell = self._cell(about["cell"])
        if not self._everything:
            if not cell.is_compiled and cell.cost > _SLOW_SECONDS:
                self._slow[type(cell.algorithm)] += 1
                if self._slow[type(cell.algorithm)] > _SLOW_CELLS:
                    raise _SkippedError("they are slow, and --all was not given")
            stored = stored[[zlib.crc32(path.name.encode()) % len(stored)]]
        again = run_trials(cell, stored["trial"].tolist(), self.cancel)
        for old, new in zip(stored, again, strict=False):
            if old.tobytes() == new.tobytes():
                continue
            if cell.is_compiled or has_same_arithmetic(about["made_with"]):
                raise DamagedFileError(f"{path}: trial {old['trial']} does not come out as stored")
            raise _SkippedError("they differ, but rest on another machine's arithmetic")
        return len(stored)


def verify(
    paths: list[Path], *, everything: bool, workers: int, others: OtherProblems = lambda _: None
) -> Verification:
    """Check all trials of these files, or one of each. `others` finds problems not built in."""
    result = Verification()
    verifier = _Verifier(everything, others)
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {path: pool.submit(verifier.check, path) for path in paths}
        with notices.progress("verify", len(paths)) as advance:
            for path, future in futures.items():
                try:
                    result.trials += future.result()
                    result.cells += 1
                except (_SkippedError, ImportError) as reason:
                    result.skipped.append(str(reason))
                except (ValueError, KeyError, TypeError) as error:
                    is_named = str(path) in str(error)
                    result.failures.append(str(error) if is_named else f"{path}: {error!r}")
                advance(1)
    finally:
        verifier.cancel.set()
        pool.shutdown(cancel_futures=True)
    return result
