"""Which folder a notebook writes to, and which stores it reads."""

import contextlib
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from deahc import locations
from deahc.report import provenance
from deahc.trials import origins
from deahc.trials.identity import digest_of
from deahc.trials.store import Store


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
        is_output = (out / provenance.FOLDER / f"{notebook}.json").exists()
        if folder.name == "notebooks" and is_output and not locations.is_checkout(out):
            return out
    return None


def modules_from(out: Path, references: Iterable[str]) -> dict[str, dict[str, str]]:
    """For the module of each module:name, its digest, and the way from `out` to where it was."""
    files = origins.users_modules()
    found = {}
    for name in sorted({reference.partition(":")[0] for reference in references} & files.keys()):
        with contextlib.suppress(ValueError, OSError):  # it is on another drive, or gone
            root = os.path.relpath(origins.root_of(name, files[name]), out)
            found[name] = {
                "root": Path(root).as_posix(),
                "digest": digest_of(files[name].read_bytes()),
            }
    return found


def find_modules(notebook: str) -> None:
    """Let an executed notebook import the modules that it ran with. Until version 0.4.0 its
    folder had copies of them."""
    if out := _around_here(notebook):
        modules = provenance.read(out)[notebook].get("modules", {})
        roots = [f"data/code/{notebook}", *(module["root"] for module in modules.values())]
        sys.path += [str(out / root) for root in roots if str(out / root) not in sys.path]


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
