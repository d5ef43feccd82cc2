"""What went wrong in a run, and where a user's code failed."""

import contextlib
import dataclasses
import re
import traceback
from collections.abc import Iterator
from pathlib import Path

from deahc import notices
from deahc.locations import PACKAGE
from deahc.trials.cell import Cell
from deahc.trials.identity import key_of
from deahc.words import by_fault

_STALE = (
    "A stored trial did not come out the same when it was run again, so the algorithm has changed. "
    "None of its stored trials was used."
)


class WorkerError(RuntimeError):
    """Its message holds the traceback, which could not otherwise come back from a worker."""


def without_paths(text: str) -> str:
    """For what is written to a file, which may be published."""
    for folder, short in ((Path.cwd(), "."), (Path.home(), "~")):
        text = text.replace(str(folder), short) if folder.name else text
    return text


def users_lines(error: BaseException, is_for_file: bool = False) -> list[str]:
    """The part of its traceback that lies outside deahc. A file gets none of the code's text."""
    lines = []
    for frame in traceback.extract_tb(error.__traceback__):
        file = Path(frame.filename)
        if not file.is_relative_to(PACKAGE) and not re.search("importlib|contextlib", str(file)):
            brief = f"  {file.name}, line {frame.lineno}, in {frame.name}\n"
            lines += [brief] if is_for_file else traceback.format_list([frame])
    return lines


def explain(error: BaseException, is_for_file: bool = False) -> str:
    """The error, and the user's lines. Its cause comes first, because a library's own message may
    hide it."""
    lines = [f"{type(error).__name__}: {error}\n", *users_lines(error, is_for_file)]
    if error.__cause__:
        lines.insert(0, f"{explain(error.__cause__, is_for_file)}\nThat led to ")
    return "".join(lines).rstrip()


@dataclasses.dataclass
class Faults:
    """An error in a user's code costs only its own cell, unless the run is to `stop_at_failure`."""

    stop_at_failure: bool = False
    failed: dict[str, tuple[Cell, str]] = dataclasses.field(default_factory=dict)  # by its key
    first_error: BaseException | None = None
    stale: list[Cell] = dataclasses.field(default_factory=list)  # built-in cells that have changed

    @contextlib.contextmanager
    def noting(self, cell: Cell, number: int) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            error.add_note(f"{cell.name}: trial {number}")
            if self.stop_at_failure or not cell.users_code:
                raise
            words = f"trial {number} raised {without_paths(explain(error, is_for_file=True))}"
            if all(words != earlier for _, earlier in self.failed.values()):
                notices.send(f"\ndeahc: {cell.name}: {explain(error)}")
            self.failed.setdefault(key_of(cell), (cell, words))
            self.first_error = self.first_error or error

    def errors(self) -> list[str]:
        return by_fault((cell.name, words) for cell, words in self.failed.values())

    def in_words(self) -> list[str]:
        stale = ((f"{cell.label} at N = {cell.problem.dimension}", _STALE) for cell in self.stale)
        return self.errors() + by_fault(stale)
