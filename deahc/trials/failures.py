"""What went wrong in a run, and where a user's code failed."""

import contextlib
import dataclasses
import re
import traceback
from collections.abc import Iterator
from pathlib import Path

from deahc.locations import PACKAGE
from deahc.trials.cell import Cell
from deahc.trials.identity import key_of


class WorkerError(RuntimeError):
    """Its message holds the traceback, which could not otherwise come back from a worker."""


def users_lines(error: BaseException) -> list[str]:
    """The part of its traceback that lies outside deahc."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(PACKAGE)
        and not re.search("importlib|contextlib", frame.filename)
    ]
    return traceback.format_list(frames)


def explain(error: BaseException) -> str:
    """The error, and the user's lines. Its cause comes first, because a library's own message may
    hide it."""
    lines = [f"{type(error).__name__}: {error}\n", *users_lines(error)]
    if error.__cause__:
        lines.insert(0, f"{explain(error.__cause__)}\nThat led to ")
    return "".join(lines).rstrip()


@dataclasses.dataclass
class Faults:
    """An error in a user's code costs only its own cell, unless the run is to `stop_at_failure`."""

    stop_at_failure: bool = False
    failed: dict[str, tuple[Cell, str]] = dataclasses.field(default_factory=dict)  # by its key
    first_error: BaseException | None = None
    changed: set[str] = dataclasses.field(default_factory=set)  # keys, of a user's cells
    stale: list[Cell] = dataclasses.field(default_factory=list)  # built-in cells that have changed

    @contextlib.contextmanager
    def noting(self, cell: Cell, number: int) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            error.add_note(f"{cell.name}: trial {number}")
            if self.stop_at_failure or not cell.users_code:
                raise
            self.failed.setdefault(key_of(cell), (cell, f"trial {number} raised {explain(error)}"))
            self.first_error = self.first_error or error
