"""What each notebook in an output folder was run with, and which of them are out of date."""

import json
import operator
from pathlib import Path
from typing import Any

from deahc.words import listed

FOLDER = "data/provenance"


def _record(path: Path) -> Any:
    """With the fields that earlier releases did not write."""
    record = json.loads(path.read_bytes())
    return {
        "code": {},
        "faults": [],
        "timestamp": 0,
        "is_papers": not record.get("settings"),
    } | record


def read(out: Path) -> dict[str, dict[str, Any]]:
    paths = sorted((out / FOLDER).glob("*.json"), key=str)  # Windows would ignore their case
    return {path.stem: _record(path) for path in paths}


def listed_in(path: Path) -> dict[str, str | None]:
    """The files that a run wrote, with their digests. Until version 0.4.0 a list had none."""
    files = json.loads(path.read_bytes()) if path.exists() else {}
    return files if isinstance(files, dict) else dict.fromkeys(files)


def files_of(out: Path, notebook: str) -> dict[str, str | None]:
    return listed_in(out / FOLDER / f"{notebook}.files")


def outdated(out: Path) -> list[str]:
    """A warning for each notebook that ran with other code of the user's than a later one did."""
    latest: dict[str, str] = {}
    warnings = []
    for record in sorted(read(out).values(), key=operator.itemgetter("timestamp"), reverse=True):
        code = record["code"]
        latest = code | latest
        if names := [name for name in code if code[name] != latest[name]]:
            warnings.append(
                f"{record['notebook']} is out of date: it ran with an earlier version of "
                f"{listed(names)}. Run it again."
            )
    return warnings
