"""Recomputing stored trials from their seeds, and comparing every bit."""

import dataclasses
import functools
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from deahc import notices
from deahc.algorithms.engine.plain import PlainFunction
from deahc.experiments.cell import run_trials
from deahc.experiments.identity import rebuild
from deahc.experiments.machine import describe_machine
from deahc.experiments.store import read_cell
from deahc.files import DamagedFileError
from deahc.problems.problem import Problem

_SLOW_SECONDS = 0.5  # a sample takes few trials of the cells that cost more than this
_FEW = 40
OtherProblems = Callable[[dict[str, Any]], Problem | None]


@dataclasses.dataclass
class Verification:
    cells: int = 0
    trials: int = 0
    failures: list[str] = dataclasses.field(default_factory=list)
    skipped: list[str] = dataclasses.field(default_factory=list)


def _check(path: Path, everything: bool, others: OtherProblems, cancel: threading.Event) -> Any:
    """The number of trials that matched, or why none could; a mismatch raises."""
    about, stored = read_cell(path)
    description = about["cell"]
    problem = None if description["problem"]["built_in"] else others(description["problem"])
    if problem is None and not description["problem"]["built_in"]:
        return "its function is not part of deahc"
    if description["algorithm"]["kind"] == PlainFunction.__name__:
        return "its algorithm is a user's function"
    cell, lot = rebuild(description, problem), zlib.crc32(path.name.encode())
    if not everything:
        if not cell.is_compiled and cell.cost > _SLOW_SECONDS and lot % _FEW:
            return 0
        stored = stored[[lot % len(stored)]]
    again = run_trials(cell, stored["trial"].tolist(), cancel)
    wrong = [a["trial"] for a, b in zip(stored, again, strict=False) if a.tobytes() != b.tobytes()]
    if wrong and not cell.is_compiled and about["made_with"] != describe_machine():
        return "it rests on other libraries' arithmetic, and was made on another machine"
    if wrong:
        raise DamagedFileError(f"{path}: trial {wrong[0]} does not come out as stored")
    return len(stored)


def verify(
    paths: list[Path], *, everything: bool, workers: int, others: OtherProblems = lambda _: None
) -> Verification:
    """Check all trials of these files, or one of each. `others` finds problems not built in."""
    result, cancel = Verification(), threading.Event()
    check = functools.partial(_check, everything=everything, others=others, cancel=cancel)
    notices.send(begin="verify", total=len(paths))
    pool = ThreadPoolExecutor(workers)
    try:
        for path, future in [(path, pool.submit(check, path)) for path in paths]:
            try:
                outcome = future.result()
            except (ValueError, KeyError, TypeError) as error:
                named = str(path) in str(error)
                result.failures.append(str(error) if named else f"{path}: {error!r}")
            except ImportError as error:
                result.skipped.append(f"{path}: {error}")
            else:
                if isinstance(outcome, str):
                    result.skipped.append(f"{path}: {outcome}")
                else:
                    result.cells, result.trials = (
                        result.cells + bool(outcome),
                        result.trials + outcome,
                    )
            notices.send(done=1)
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)
        notices.send(end=True)
    return result
