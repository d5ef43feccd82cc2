"""Which folder a notebook writes to, and which stores it reads."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from deahc import locations
from deahc.report.provenance import FOLDER as PROVENANCE
from deahc.trials.store import Store

CODE = "data/code"  # the modules that a notebook ran, in a folder of its name


class OutputFolder(NamedTuple):
    path: Path
    is_chosen: bool = True  # by the user
    is_refresh: bool = False  # of the committed results
    holds_notebook: bool = False  # the one that is running
    committed_runs: Path | None = None

    def store(self) -> Store:
        return Store(self.path / "data" / "runs", self.committed_runs)


def _around_here(notebook: str) -> Path | None:
    """The output folder that this is the executed notebook of, wherever that has been moved."""
    here = Path.cwd()
    for folder in (here, here.parent):
        out = folder.parent
        is_output = (out / PROVENANCE / f"{notebook}.json").exists()
        if folder.name == "notebooks" and is_output and not locations.is_checkout(out):
            return out
    return None


def find_modules(notebook: str) -> None:
    """Let an executed notebook import the modules that it ran with."""
    if (out := _around_here(notebook)) and str(out / CODE / notebook) not in sys.path:
        sys.path.append(str(out / CODE / notebook))


def choose(notebook: str, chosen: str | None, changed: Sequence[str]) -> OutputFolder:
    """`changed` are the parameters that the committed results do not have."""
    around = _around_here(notebook)
    out = Path(chosen).expanduser().resolve() if chosen else around
    if not out:
        clone = locations.checkout()
        results = ((clone or Path()) / "results").resolve()
        return OutputFolder(results, False, committed_runs=clone and clone / "data" / "runs")
    is_refresh = locations.is_checkout(out)
    if is_refresh and changed:
        raise ValueError(
            f"a run with other parameters ({', '.join(changed)}) would overwrite the "
            "committed results; choose another output folder"
        )
    return OutputFolder(out, True, is_refresh, holds_notebook=is_refresh or out == around)
