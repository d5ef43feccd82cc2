"""Saying where a user's code failed."""

import contextlib
import pickle
import re
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

from deahc.locations import PACKAGE


class TrialError(RuntimeError):
    """Its message holds the traceback, which could not otherwise come back from a worker."""

    _pickled_cause = b""

    @classmethod
    def of(cls, error: BaseException, prefix: str = "") -> "TrialError":
        if isinstance(error, TrialError):
            return error
        failure = cls(prefix + explain(error))
        with contextlib.suppress(Exception):
            failure._pickled_cause = pickle.dumps(error)
        return failure

    def as_raised(self, cell: str) -> Exception:
        """The exception that the code raised, if it can be had here, with its traceback."""
        with contextlib.suppress(Exception):
            if isinstance(error := pickle.loads(self._pickled_cause), Exception):
                error.add_note(f"{cell}: {self}")
                return error
        return TrialError(f"{cell}: {self}")


def users_lines(stack: Iterable[tuple[FrameType, int]]) -> list[str]:
    """The frames that lie outside deahc, as a traceback prints them."""
    frames = []
    for frame, line in stack:
        file = frame.f_code.co_filename
        is_ours = Path(file).is_relative_to(PACKAGE) or re.search("importlib|contextlib", file)
        if not is_ours and frame.f_back:  # the outermost is the command that started the process
            frames.append(traceback.FrameSummary(file, line, frame.f_code.co_name))
    return traceback.format_list(frames)


def explain(error: BaseException) -> str:
    """The error, and below it the part of its traceback that lies outside deahc. Its cause comes
    first, because a library's own message may hide it."""
    if isinstance(error, TrialError):
        return str(error)
    lines = [f"{type(error).__name__}: {error}\n"]
    lines += users_lines(traceback.walk_tb(error.__traceback__))
    if error.__cause__:
        lines.insert(0, f"{explain(error.__cause__)}\nThat led to ")
    return "".join(lines).rstrip()
