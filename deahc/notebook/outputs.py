"""Putting a notebook's files into the output folder, so that they all come from one run."""

import contextlib
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from deahc.files import locked, patiently, write_atomically
from deahc.notebook.folders import OutputFolder
from deahc.report.page import write_report
from deahc.report.provenance import FOLDER as PROVENANCE
from deahc.report.provenance import files_of

STAGE = "DEAHC_STAGE"  # names the folder where a kernel leaves its files for `deahc reproduce`
_HELD = (
    "{} could not be replaced, so it and what the report takes from it are out of date. If it is "
    "open in another program, such as Excel, close it and run again; the trials will be reused. "
    "Until then any new version of it is under {}."
)
_LEFT_OVER = "{} is from an earlier run, and could not be removed. Close it, and delete it."


class Files:
    """A notebook's files, which wait here until it has finished. Those of the first release's
    notebooks are `eager`, and are also written as they come."""

    def __init__(self, notebook: str, folder: OutputFolder, *, eager: bool) -> None:
        self._notebook = notebook
        self._folder = folder
        self._stage = os.environ.get(STAGE)
        self._is_eager = eager and not self._stage
        self.contents: dict[str, str | bytes] = {}

    def add(self, path: str, content: str | bytes) -> None:
        self.contents[path] = content
        if self._is_eager:
            with contextlib.suppress(PermissionError):  # `deliver` tries again, and names it
                write_atomically(self._folder.path / path, content)

    def deliver(self) -> list[str]:
        """Returns a warning for each file that could not be replaced."""
        if not self._stage:
            return publish(self._folder, self._notebook, self.contents)
        _write_all(Path(self._stage), self.contents)
        return []


def _write_all(folder: Path, files: Mapping[str, str | bytes]) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)


def files_in(folder: Path) -> dict[str, bytes]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _move_in(out: Path, waiting: Path) -> list[str]:
    """If this is cut short, or Windows holds a file that is open in Excel, doing it again
    finishes it."""
    held = []
    for path in list(filter(Path.is_file, waiting.rglob("*"))):
        target = out / path.relative_to(waiting)
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            patiently(os.replace, path, target)
        except PermissionError:
            held.append(_HELD.format(target, waiting))
    if not held:
        shutil.rmtree(waiting, ignore_errors=True)
    return held


def publish(
    folder: OutputFolder, notebook: str, files: Mapping[str, str | bytes], *, report: bool = False
) -> list[str]:
    """Replace the notebook's files with these, and return a warning for each that cannot be. A
    report that is there is always brought up to date. The files are first written aside, so that
    a full disk leaves the old ones whole."""
    out = folder.path
    listed = f"{PROVENANCE}/{notebook}.files"
    draft = out / PROVENANCE / f"{notebook}.draft"
    waiting = draft.with_suffix(".waiting")
    with locked(out / PROVENANCE / ".lock"):
        for unfinished in (out / PROVENANCE).glob("*.waiting"):
            _move_in(out, unfinished)
        shutil.rmtree(draft, ignore_errors=True)
        _write_all(draft, {**files, listed: json.dumps(list(files)).encode()})
        shutil.rmtree(waiting, ignore_errors=True)  # what is still held, and now superseded
        report |= (out / "report.html").exists()
        (out / "report.html").unlink(missing_ok=True)
        left_over = []
        for path in (out / name for name in files_of(out, notebook) if name not in files):
            is_source = folder.holds_notebook and path.suffix == ".ipynb"
            if not is_source and path.resolve().is_relative_to(out):
                try:
                    patiently(path.unlink, True)
                except PermissionError:
                    left_over.append(_LEFT_OVER.format(path))
        try:
            draft.rename(waiting)
            _move_in(out, waiting)
        finally:
            held = _move_in(out, waiting)  # again, for after Ctrl-C
        if report:
            write_report(out, folder.is_refresh)
    return held + left_over
