"""The processes that run a user's code.

    the kernel, or a Dask worker          fresh.py asks for a job, and waits
     └─ a host, for each worker           this file: deahc and NumPy, and no code of the user's
         └─ a process, for each job       job.py: a fork of the host, or else a new interpreter
             └─ whatever the job starts   ended with it, as one process group

A request goes to the host's standard input, and the job's exit code comes back by its standard
output. The job itself and its reply are files in a scratch folder. When the standard input
closes, which it does however the kernel ends, the host ends its job and itself.
"""

import contextlib
import functools
import gc
import importlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import IO, NamedTuple

from deahc.trials import job

# Once a job has imported one of these, the host does, so that the next job need not. Any other
# package may start a thread on import, which a fork would lack, or draw a seed, which all forks
# would share.
_KEPT = ("deahc.", "numpy.", "scipy.", "numba.", "pandas.", "matplotlib.")
_GROUP_SECONDS = 1.0  # for a job's children to end, after they have been asked to


class Request(NamedTuple):
    """It is plain data, so that the thread that reads it imports nothing beside the main one."""

    scratch: Path
    warm_up: bytes | None  # a pickled call, with which the host loads compiled code only once
    is_users: bool  # if not, the host runs the job itself
    may_fork: bool
    folder: str
    path: list[str]
    environment: dict[str, str]


def python(statement: str) -> list[str]:
    """The command for a new interpreter like this one."""
    return [sys.executable, "-P", "-u", "-X", "faulthandler", "-c", statement]


def kill(pid: int) -> None:
    """End a process with its group."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(pid, signal.SIGTERM)
        else:
            os.killpg(pid, signal.SIGKILL)


def _end_group(pid: int) -> None:
    """Asking first lets multiprocessing's resource tracker free what is in shared memory."""
    if sys.platform != "win32":
        deadline = time.monotonic() + _GROUP_SECONDS
        with contextlib.suppress(OSError):  # once the group is empty
            while time.monotonic() < deadline:
                os.killpg(pid, signal.SIGTERM)
                time.sleep(0.01)
            kill(pid)


@functools.lru_cache(maxsize=1)
def _warm_up(call: bytes) -> None:
    with contextlib.suppress(Exception):
        pickle.loads(call)()


class _Host:
    def __init__(self) -> None:
        """Jobs get neither of the pipes."""
        self._requests: IO[bytes] = os.fdopen(os.dup(0), "rb")
        self._replies: IO[bytes] = os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the kernel's to handle
        self._waiting: queue.Queue[Request] = queue.Queue()
        self._running: dict[int, Path] = {}  # the job's process, with its scratch folder

    def _listen(self) -> None:
        try:
            while True:
                self._waiting.put(pickle.load(self._requests))
        finally:
            for pid, scratch in self._running.copy().items():
                _end_group(pid)
                kill(pid)
                shutil.rmtree(scratch, ignore_errors=True)
            kill(os.getpid())

    def _fork(self, scratch: Path) -> int:
        assert sys.platform != "win32"
        gc.freeze()  # so that the job's collector sees only the job's own objects
        if not (pid := os.fork()):
            os.setpgid(0, 0)
            os.close(self._replies.fileno())
            job.main(scratch)
        self._running[pid] = scratch
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    def _spawn(self, scratch: Path) -> int:
        main = f"__import__('deahc.trials.job').trials.job.main({str(scratch)!r})"
        path = {"PYTHONPATH": os.pathsep.join(sys.path[1:])}
        process = subprocess.Popen(
            python(main), stdout=2, env=os.environ | path, start_new_session=True
        )
        self._running[process.pid] = scratch
        return process.wait()

    def _run(self, request: Request) -> int:
        """Returns the exit code of the job's process."""
        os.chdir(request.folder)
        sys.path[:] = [request.folder, *request.path]
        os.environ.clear()
        os.environ.update(request.environment)
        if not request.is_users:
            (request.scratch / "reply").write_bytes(job.outcome_of(job.run, request.scratch))
            return 0
        if request.may_fork and request.warm_up:
            _warm_up(request.warm_up)
        code = self._fork(request.scratch) if request.may_fork else self._spawn(request.scratch)
        _end_group(*self._running)
        self._running.clear()
        return code

    def serve(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()
        while True:
            request = self._waiting.get()
            code = self._run(request)
            imported = job.imported_by(request.scratch) if request.may_fork else []
            with contextlib.suppress(BrokenPipeError):  # then `_listen` is ending this process
                self._replies.write(pickle.dumps(code))
                self._replies.flush()
            for name in imported:
                if name.startswith(_KEPT):
                    with contextlib.suppress(Exception):
                        importlib.import_module(name)


def serve() -> None:
    _Host().serve()
