"""Running trials on a Dask cluster. Cells go out and trials come back; no disk is shared."""

import contextlib
import functools
import logging
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import cloudpickle

from deahc import notices
from deahc.compiled.cache import source_digest

Pool = tuple[Callable[..., Any], Callable[[], int]]  # to submit, and to count slots
_CODE = source_digest("compiled", "problems", "algorithms", "optimize", "trials", "beyond")
_CONNECT_SECONDS = 4
_REFUSAL = "runs other deahc code than this client; install the same version on both"


def _run_checked(code: str, task: bytes, numbers: list[int]) -> Any:
    """Workers may join at any time, so each task checks its own."""
    if code != _CODE:
        raise RuntimeError(f"a Dask worker {_REFUSAL}")
    return cloudpickle.loads(task)(numbers)


def _check_pythons(versions: dict[str, Any]) -> None:
    """Code travels as bytecode, which would crash another version."""
    ours = "{}.{}.".format(*sys.version_info)
    for about in (versions["scheduler"], *versions["workers"].values()):
        if not (theirs := about["host"]["python"]).startswith(ours):
            raise RuntimeError(f"the Dask cluster has Python {theirs}, and this client {ours}x")


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise ImportError('a scheduler needs Dask: pip install ".[dask]" in a clone') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"no Dask scheduler answers at {address}; is `dask scheduler` running there?"
        raise ConnectionError(message) from error
    with client:
        _check_pythons(client.get_versions())
        # A lambda travels as code, so that it runs where deahc cannot be imported.
        if not client.run_on_scheduler(lambda: bool(find_spec("deahc"))):
            raise RuntimeError(f"the Dask scheduler at {address} lacks deahc; install it there")
        codes = client.run(lambda: find_spec("deahc") and import_module(__name__)._CODE)
        for worker, code in codes.items():
            if code != _CODE:
                fault = _REFUSAL if code else "lacks deahc; install it there"
                raise RuntimeError(f"the Dask worker at {worker} {fault}")
        if not codes:
            notices.send("deahc: the Dask scheduler has no workers yet; trials will wait.")
        executor = client.get_executor(pure=False)

        def submit(task: Any, numbers: list[int]) -> Any:
            return executor.submit(_run_checked, _CODE, cloudpickle.dumps(task), numbers)

        @functools.lru_cache(maxsize=1)
        def slots_at(second: int) -> int:
            if client.status != "running":
                raise ConnectionError("the connection to the Dask scheduler was lost")
            return max(sum(client.nthreads().values()), 1)

        yield submit, lambda: slots_at(int(time.monotonic()))


def check(address: str | None) -> None:
    """Raise now whatever would stop a run on this cluster later."""
    if address:
        with connect(address):
            pass
