"""Putting a notebook's files into the output folder, so that they all come from one run and none
of the user's is lost."""

import contextlib
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from deahc.files import patiently, write_atomically
from deahc.notebook.folders import OutputFolder
from deahc.report.folder import TABLES
from deahc.report.provenance import FOLDER as PROVENANCE
from deahc.report.provenance import files_of, listed_in
from deahc.trials.identity import digest_of

STAGE = "DEAHC_STAGE"  # names the folder where a kernel leaves its files for `deahc reproduce`
REPORT = "report"
_HELD = (
    "{} could not be replaced or removed, and is out of date. If it is open in another program, "
    "such as Excel, close it and run again; the trials will be reused."
)
_KEPT = "{} is not as deahc wrote it, so it was moved to {}."
Files = Mapping[str, str | bytes]


class Published(NamedTuple):
    replaced: list[str]  # the tables that an earlier run had written otherwise
    held: list[str]  # a sentence for each file that could not be replaced
    moved: list[str]  # and for each that went to previous/

    @property
    def warnings(self) -> list[str]:
        return self.held + self.moved


def _write_all(folder: Path, files: Files) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)


def files_in(folder: Path) -> dict[str, bytes]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


class _Mover:
    """A file is deahc's if one of the lists in the folder has it with its present digest."""

    def __init__(self, folder: OutputFolder) -> None:
        self.held: dict[str, None] = {}
        self.moved: list[str] = []
        self._folder = folder
        lists = (folder.path / PROVENANCE).rglob("*.files")
        self._ours = {item for path in lists for item in listed_in(path).items()}

    def put(self, name: str, new: Path | None) -> None:
        """With nothing `new`, the file is removed. The committed results are git's to keep."""
        path = self._folder.path / name
        try:
            digest = digest_of(patiently(path.read_bytes)) if path.is_file() else None
            if digest and (name, digest) not in self._ours and not self._folder.is_refresh:
                kept = self._folder.path / "previous" / name
                kept = kept.with_stem(f"{kept.stem}_{digest}") if kept.exists() else kept
                kept.parent.mkdir(parents=True, exist_ok=True)
                patiently(os.replace, path, kept)
                self.moved.append(_KEPT.format(path, kept))
            path.parent.mkdir(parents=True, exist_ok=True)
            patiently(*(os.replace, new, path) if new else (path.unlink, True))
        except PermissionError:
            self.held[_HELD.format(path)] = None

    def move_in(self, waiting: Path) -> None:
        """If this is cut short, or Windows holds a file that is open in Excel, doing it again
        finishes it. The list goes last."""
        for listed in waiting.glob(f"{PROVENANCE}/*.files"):
            names = listed_in(listed)
            for name in names:
                if (waiting / name).exists():
                    self.put(name, waiting / name)
            if not any((waiting / name).exists() for name in names):
                patiently(os.replace, listed, self._folder.path / listed.relative_to(waiting))
                shutil.rmtree(waiting, ignore_errors=True)


def publish(folder: OutputFolder, owner: str, files: Files) -> Published:
    """Replace the files of a notebook, of `compare` or of the report with these. They are first
    written aside, so that a full disk leaves the old ones whole."""
    out = folder.path
    digests = {name: digest_of(content) for name, content in files.items()}
    draft = out / PROVENANCE / f"{owner}.draft"
    waiting = draft.with_suffix(".waiting")
    with FileLock(out / PROVENANCE / ".lock"):
        mover = _Mover(folder)
        for unfinished in (out / PROVENANCE).glob("*.waiting"):
            mover.move_in(unfinished)
        earlier = files_of(out, owner)
        shutil.rmtree(draft, ignore_errors=True)
        _write_all(draft, {**files, f"{PROVENANCE}/{owner}.files": json.dumps(digests)})
        shutil.rmtree(waiting, ignore_errors=True)  # what is still held, and now superseded
        for name in earlier.keys() - files:
            is_source = folder.holds_notebook and name.endswith(".ipynb")
            if not is_source and (out / name).resolve().is_relative_to(out):
                mover.put(name, None)
        with contextlib.ExitStack() as finishing:
            finishing.callback(mover.move_in, waiting)  # again, for after Ctrl-C
            draft.rename(waiting)
            mover.move_in(waiting)
    changed = (name for name in earlier if earlier[name] != digests.get(name))
    return Published(
        [name for name in changed if name.startswith(TABLES)], [*mover.held], mover.moved
    )


def deliver(folder: OutputFolder, notebook: str, files: Files) -> list[str]:
    """Returns warnings. Only the command can write a report, which takes the executed notebook. So
    elsewhere one that no longer shows the tables is removed."""
    if stage := os.environ.get(STAGE):
        _write_all(Path(stage), files)
        return []
    published = publish(folder, notebook, files)
    if published.replaced and files_of(folder.path, REPORT):
        return published.warnings + publish(folder, REPORT, {}).warnings
    return published.warnings
