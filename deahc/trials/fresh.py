"""Calling a job in a fresh process. Each thread that asks is served by a host of its own.

A host is a plain subprocess, since a Dask worker may not have children by `multiprocessing`.
"""

import atexit
import contextlib
import functools
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from deahc import notices
from deahc.trials import host
from deahc.trials.failures import TrialError

CAN_FORK = sys.platform == "linux"  # macOS's own libraries do not survive a fork
STUCK_SECONDS = 60.0  # without a call of the objective, after which a job is named
# The cores go to the workers, and no result depends on how many those are.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
_ENDING_SECONDS = 2.0
_hosts: list[Any] = []
_idle: list[Any] = []
_running: dict[Path, str] = {}  # each job's name, by its scratch folder


def _take_host(environment: dict[str, str]) -> Any:
    with contextlib.suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            pass
        return process
    process = subprocess.Popen(
        host.python("__import__('deahc.trials.host').trials.host.serve()"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=notices.descriptor_for_children(),
        env=environment | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
    )
    _hosts.append(process)
    return process


def _ask(request: host.Request) -> int:
    """Returns the exit code of the job's process, or of the host if that died."""
    process = _take_host(request.environment)
    try:
        process.stdin.write(pickle.dumps(request))
        process.stdin.flush()
        code: int = pickle.load(process.stdout)
    except BaseException as error:
        _end(process)
        if isinstance(error, EOFError | OSError | ValueError):
            return int(process.wait())
        raise
    _idle.append(process)
    return code


def _place_in_code(scratch: Path) -> str:
    with contextlib.suppress(OSError):
        return (scratch / "stalled").read_text("utf-8").rstrip()
    return ""


def stalled_jobs() -> list[str]:
    """Each job that is not calling its objective just now, with the line that it is at."""
    places = [(name, _place_in_code(scratch)) for scratch, name in _running.copy().items()]
    return [f"{name} was here:\n{place}" for name, place in places if place]


@contextlib.contextmanager
def _watched(name: str, tell: Callable[[str], None] | None) -> Iterator[Path]:
    """A scratch folder for a job, which is named once if it seems to be stuck."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(STUCK_SECONDS / 20):
            with contextlib.suppress(OSError):
                if time.time() - (scratch / "progress").stat().st_mtime > STUCK_SECONDS:
                    words = f"has made no evaluation for {STUCK_SECONDS:g} s, and goes on."
                    (tell or notices.send)(f"\ndeahc: {name} {words}\n{_place_in_code(scratch)}")
                    return

    with tempfile.TemporaryDirectory(prefix="deahc-", ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        (scratch / "progress").touch()
        _running[scratch] = name
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield scratch
        finally:
            done.set()
            del _running[scratch]


def call(
    function: Any,
    *arguments: Any,
    name: str | None,
    warm_up: bytes | None = None,
    tell: Callable[[str], None] | None = None,
) -> Any:
    """Whatever goes wrong is a TrialError. A user's things must be `Pickled`. A job with no `name`
    has no code of the user's, and so runs in the host itself."""
    environment = _ONE_THREAD | os.environ | {"DEAHC_QUIET": "1"}
    with _watched(name or "", tell if name else lambda _: None) as scratch:
        with (scratch / "job").open("wb") as file:
            pickle.dump(functools.partial(function, *arguments), file, protocol=5)
        place = os.getcwd(), list(map(str, sys.path)), environment
        code = _ask(host.Request(scratch, warm_up, bool(name), CAN_FORK, *place))
        try:
            outcome = pickle.loads((scratch / "reply").read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            cause = f"its process died with exit code {code}: it crashed, or ran out of memory"
            raise TrialError(cause) from None
    if isinstance(outcome, TrialError):
        raise outcome
    return outcome


def _end(process: Any) -> None:
    with contextlib.suppress(ValueError):  # another thread may have ended it
        _hosts.remove(process)
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            process.stdin.close()  # which has it end its job first
            process.wait(_ENDING_SECONDS)
        if process.poll() is None:
            host.kill(process.pid)
        process.wait()
        process.stdout.close()


@atexit.register
def end_hosts() -> None:
    """Those that are at work too."""
    for process in _hosts.copy():
        _end(process)
