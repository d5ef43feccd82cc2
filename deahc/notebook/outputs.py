"""Putting a notebook's files into the output folder, so that they all come from one run."""

import contextlib
import functools
import json
import os
import shutil
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from deahc import locations
from deahc.files import patiently, write_atomically
from deahc.report.page import write_report

PROVENANCE = "data/provenance"
STAGE = "DEAHC_STAGE"  # names the folder where a kernel leaves its files for `deahc reproduce`


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system frees the lock when its holder ends, however that happens."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        if sys.platform == "win32":
            import msvcrt

            while True:
                with contextlib.suppress(PermissionError):
                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                    break
                time.sleep(0.1)
        else:
            import fcntl

            with contextlib.suppress(OSError):  # some network disks have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
        yield


def files_in(folder: Path) -> dict[str, bytes]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _move_in(out: Path, notebook: str) -> None:
    """Delete what only the notebook's last run wrote, and move its waiting files into place.
    If this is cut short, doing it again finishes it."""
    waiting, listed = out / PROVENANCE / f"{notebook}.waiting", f"{PROVENANCE}/{notebook}.files"
    if (waiting / listed).exists() and (out / listed).exists():
        new, old = (json.loads((folder / listed).read_bytes()) for folder in (waiting, out))
        for path in (out / name for name in set(old) - set(new)):
            is_source = path.suffix == ".ipynb" and locations.is_checkout(out)
            if not is_source and path.resolve().is_relative_to(out):
                path.unlink(missing_ok=True)
    for path in [path for path in waiting.rglob("*") if path.is_file()]:
        target = out / path.relative_to(waiting)
        target.parent.mkdir(parents=True, exist_ok=True)
        patiently(functools.partial(os.replace, path, target))
    shutil.rmtree(waiting, ignore_errors=True)


def publish(out: Path, notebook: str, files: Mapping[str, bytes], *, report: bool) -> None:
    """Replace the notebook's files with these. A report that is there is always brought up to
    date. The files are first written aside, so that a full disk leaves the old ones whole."""
    listed = {f"{PROVENANCE}/{notebook}.files": json.dumps(list(files)).encode()}
    draft = out / PROVENANCE / f"{notebook}.draft"
    with _locked(out / PROVENANCE / ".lock"):
        for unfinished in (out / PROVENANCE).glob("*.waiting"):  # after a kill
            _move_in(out, unfinished.stem)
        shutil.rmtree(draft, ignore_errors=True)
        for name, content in {**files, **listed}.items():
            write_atomically(draft / name, content)
        report |= (out / "report.html").exists()
        try:
            draft.rename(draft.with_suffix(".waiting"))
            (out / "report.html").unlink(missing_ok=True)
            _move_in(out, notebook)
        finally:
            _move_in(out, notebook)  # after Ctrl-C
        if report:
            write_report(out)
