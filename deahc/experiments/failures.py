"""Saying where a user's code failed."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path

from deahc.compiled.cache import PACKAGE


class TrialError(RuntimeError):
    pass


def explain(error: BaseException) -> str:
    """The error, and below it the part of its traceback that lies outside deahc. Its cause comes
    first, because a library's own message may hide it."""
    frames = []
    for frame, line in traceback.walk_tb(error.__traceback__):
        # Code that cloudpickle has sent to a worker no longer knows its own file.
        file = frame.f_globals.get("__file__") or frame.f_code.co_filename
        if not Path(file).is_relative_to(PACKAGE) and "importlib" not in file:
            frames.append(traceback.FrameSummary(file, line, frame.f_code.co_name))
    lines = [f"{type(error).__name__}: {error}\n", *traceback.format_list(frames)]
    if error.__cause__:
        lines.insert(0, f"{explain(error.__cause__)}\nThat led to ")
    return "".join(lines).rstrip()


@contextlib.contextmanager
def explained(what: str) -> Iterator[None]:
    """Put the traceback into the message, which is all that comes back from a worker or kernel."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise TrialError(f"{what} raised {explain(error)}") from error
