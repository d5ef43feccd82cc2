"""Worker processes that take lambdas and notebook functions, and never outlive their parent."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


def _follow(parent: int, prepare: Callable[[], None] | None) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=watch, daemon=True).start()
    if prepare:
        prepare()


@contextlib.contextmanager
def process_pool(workers: int, prepare: Callable[[], None] | None = None) -> Iterator[Executor]:
    """Each worker calls `prepare` when it starts."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(), prepare))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
