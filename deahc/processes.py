"""Worker processes that take lambdas and notebook functions, and never outlive their parent."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


def _follow(lifeline: Any, prepare: Callable[[], None] | None) -> None:
    """`lifeline` is a pipe whose other end the system closes when the parent ends."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=watch, daemon=True).start()
    if prepare:
        prepare()


@contextlib.contextmanager
def process_pool(workers: int, prepare: Callable[[], None] | None = None) -> Iterator[Executor]:
    """Each worker calls `prepare` when it starts. Use `submit`: after an error `map` would cancel
    what waits, and loky's shutdown breaks on that."""
    import loky

    lifeline, our_end = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(lifeline, prepare))
    with lifeline, our_end:
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
