"""The process of one job, such as a trial, from its start to its end. See host.py.

In the job's scratch folder:
    job        what to call, pickled
    reply      what it returned, or a TrialError
    imported   the names of the modules that it imported
    progress   touched while the job gets on
    stalled    where it is, while it does not
"""

import _thread
import atexit
import contextlib
import ctypes
import gc
import importlib
import io
import os
import pickle
import random
import sys
import threading
import time
import traceback
from _io import _IOBase
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from deahc.trials.failures import TrialError, users_lines
from deahc.trials.modules import is_installed

_WATCH_SECONDS = 0.5
_TIDY_SECONDS = 10.0  # after which a job's exit handlers are cut short
_LINES_SHOWN = 4


class _Process:
    def __init__(self, scratch: Path) -> None:
        self.progress: Callable[[], int] = lambda: 0  # any count that rises as the job gets on
        self._scratch = scratch
        self._pid = os.getpid()
        self._inherited = set(sys.modules)
        self._ending = threading.Lock()

    def watch(self) -> None:
        last = 0
        while True:
            time.sleep(_WATCH_SECONDS)
            if (now := self.progress()) != last:
                (self._scratch / "progress").touch()
                (self._scratch / "stalled").unlink(missing_ok=True)
            else:
                frame = sys._current_frames()[threading.main_thread().ident or 0]
                lines = users_lines(reversed(list(traceback.walk_stack(frame))))
                (self._scratch / "stalled").write_text("".join(lines[-_LINES_SHOWN:]), "utf-8")
            last = now

    def end(self, outcome: bytes) -> NoReturn:
        """Reply, and end as an interpreter would. Any thread may."""
        try:
            if os.getpid() == self._pid:  # and not a fork of the user's
                self._ending.acquire()
                (self._scratch / "reply").write_bytes(outcome)
                imported = (name for name in list(sys.modules) if name not in self._inherited)
                (self._scratch / "imported").write_text(" ".join(imported), "utf-8")
                threading.Timer(_TIDY_SECONDS, os._exit, [0]).start()
                _tidy()
        finally:
            os._exit(0)


current: _Process


def _outermost_first(file: _IOBase) -> tuple[bool, ...]:
    """Text, then a library's wrapper such as gzip's, then a buffer, and last the raw file."""
    is_pythons = type(file).__module__ == "_io"
    return not isinstance(file, io.TextIOBase), is_pythons, isinstance(file, io.RawIOBase)


def _tidy() -> None:
    """Tearing the whole interpreter down would take longer than most trials do."""
    if multiprocessing := sys.modules.get("multiprocessing"):
        for child in multiprocessing.active_children():  # its exit handler would wait for them
            child.terminate()
    atexit._run_exitfuncs()
    files = [thing for thing in gc.get_objects() if issubclass(type(thing), _IOBase)]
    for file in sorted(files, key=_outermost_first):
        with contextlib.suppress(Exception):
            if file.writable():
                file.close()
    if sys.platform != "win32":
        ctypes.CDLL(None).fflush(None)


def _dates_if_installed(loader: Any, file: str, usual: Any = SourceFileLoader.path_stats) -> Any:
    """Bytecode is dated to the second, and so can miss an edit. With no dates, none is used."""
    if not is_installed(file):
        raise OSError
    return usual(loader, file)


def outcome_of(call: Callable[..., Any], *arguments: Any) -> bytes:
    """What the call returns, or else a TrialError, pickled."""
    try:
        return pickle.dumps(call(*arguments))
    except BaseException as error:
        return pickle.dumps(TrialError.of(error))


def run(scratch: Path) -> Any:
    with (scratch / "job").open("rb") as file:
        call = pickle.load(file)
    return call()


def imported_by(scratch: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return (scratch / "imported").read_text("utf-8").split()
    return []


def main(scratch: str | Path) -> NoReturn:
    global current
    current = _Process(Path(scratch))
    if os.getcwd() != sys.path[0]:
        sys.path.insert(0, os.getcwd())
    importlib.invalidate_caches()
    SourceFileLoader.path_stats = _dates_if_installed  # type: ignore[assignment, method-assign]
    # What a module draws on import is then the same in every trial.
    np.random.seed(0)  # noqa: NPY002
    random.seed(0)
    gc.freeze()
    _thread.start_new_thread(current.watch, ())  # code that joins all threads is not to see it
    current.end(outcome_of(run, Path(scratch)))
