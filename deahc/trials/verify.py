"""Recomputing stored trials from their seeds, and comparing every bit."""

import collections
import threading
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from deahc import notices
from deahc.algorithms.engine.plain import PlainFunction
from deahc.files import DamagedFileError
from deahc.problems import bbob
from deahc.trials.cell import Cell, are_alike, run_trials
from deahc.trials.identity import rebuild
from deahc.trials.store import is_made_here, read_cell
from deahc.trials.workers import threads

_SLOW_SECONDS = 0.5
_SLOW_CELLS = 2  # of each kind of algorithm, in a sample


class Verification(NamedTuple):
    matched: list[int]  # the number of trials in each cell
    failures: list[str]
    skipped: list[str]  # a reason for each cell


class _SkippedError(Exception):
    pass


def _cell(about: dict[str, Any]) -> Cell:
    algorithm, problem = about["cell"]["algorithm"], about["cell"]["problem"]
    if (algorithm.get("local_search") or algorithm)["kind"] == PlainFunction.__name__:
        raise _SkippedError("the algorithm is a user's function")
    is_named = f"bbob-{problem['name'].removeprefix('bbob-')}" in bbob.NAMES
    is_bbob = is_named and (problem["box"], problem["accuracy"]) == ([-5, 5], 1e-8)
    if "parts" in about or not (problem["built_in"] or is_bbob):
        raise _SkippedError("the function is not part of deahc")
    return rebuild(about["cell"])


def verify(paths: list[Path], *, everything: bool, workers: int) -> Verification:
    """Check all trials of these files, or one of each."""
    cancel = threading.Event()
    slow: collections.Counter[type] = collections.Counter()

    def check(path: Path) -> int:
        """The number of trials that matched. A mismatch raises."""
        about, stored = read_cell(path)
        cell = _cell(about)
        if not everything:
            if not cell.is_compiled and cell.cost > _SLOW_SECONDS:
                slow[type(cell.algorithm)] += 1
                if slow[type(cell.algorithm)] > _SLOW_CELLS:
                    raise _SkippedError("they are slow, and --all was not given")
            stored = stored[[zlib.crc32(path.name.encode()) % len(stored)]]
        again = run_trials(cell, stored["trial"].tolist(), cancel)
        for old, new in zip(stored, again, strict=False):
            if are_alike(old, new):
                continue
            if cell.is_compiled or is_made_here(about, old):
                raise DamagedFileError(f"{path}: trial {old['trial']} does not come out as stored")
            raise _SkippedError("they differ, but rest on another machine's arithmetic")
        return len(stored)

    result = Verification([], [], [])
    with threads(workers, cancel) as (submit, _), notices.progress("verify", len(paths)) as advance:
        futures = {path: submit(check, path) for path in paths}
        for path, future in futures.items():
            try:
                result.matched.append(future.result())
            except _SkippedError as reason:
                result.skipped.append(str(reason))
            except ImportError as error:
                result.skipped.append(f'they need {error.name}: pip install ".[peers]" in a clone')
            except (ValueError, KeyError, TypeError) as error:
                is_named = str(path) in str(error)
                result.failures.append(str(error) if is_named else f"{path}: {error!r}")
            advance(1)
    return result
