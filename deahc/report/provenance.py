"""What each notebook in an output folder was run with, and which of them are out of date.

A record lists each piece of the user's code with its digest and its *version*, a count that rises
when the code is seen to have changed. A notebook is out of date if another has a later version.
"""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from deahc.words import listed

FOLDER = "data/provenance"


def _record(path: Path) -> Any:
    """Release 0.1.0 listed no code or faults, and 0.2.0 had another word for a version."""
    content = path.read_bytes().replace(b'"edition":', b'"version":')
    record = json.loads(content)
    return {"code": {}, "faults": [], "is_papers": not record.get("settings")} | record


def read(out: Path) -> dict[str, dict[str, Any]]:
    paths = sorted((out / FOLDER).glob("*.json"), key=str)  # Windows would ignore their case
    return {path.stem: _record(path) for path in paths}


def listed_in(path: Path) -> dict[str, str | None]:
    """The files that a run wrote, with their digests. Until version 0.4.0 a list had none."""
    files = json.loads(path.read_bytes()) if path.exists() else {}
    return files if isinstance(files, dict) else dict.fromkeys(files)


def files_of(out: Path, notebook: str) -> dict[str, str | None]:
    return listed_in(out / FOLDER / f"{notebook}.files")


def _latest(records: Mapping[str, dict[str, Any]], name: str) -> dict[str, Any]:
    known = [record["code"][name] for record in records.values() if name in record["code"]]
    return max(known, key=lambda code: code["version"], default={})


def versions(
    out: Path, notebook: str, digests: Mapping[str, str], changed: Collection[str]
) -> dict[str, dict[str, Any]]:
    """`changed` is the code whose stored trials no longer came out the same."""
    records = read(out)
    found = {}
    for name, digest in digests.items():
        latest = _latest(records, name) or {"digest": digest, "version": 1}
        last_here = records.get(notebook, {"code": {}})["code"].get(name, latest)
        # If this notebook was behind, the change that it saw may be one that is counted already.
        is_new = latest["digest"] != digest or (name in changed and last_here == latest)
        found[name] = {"digest": digest, "version": latest["version"] + is_new}
    return found


def outdated(out: Path) -> dict[str, str]:
    """A warning for each notebook that ran with an earlier version of something."""
    records = read(out)
    warnings = {}
    for notebook, record in records.items():
        names = [name for name, code in record["code"].items() if code != _latest(records, name)]
        if names:
            warnings[notebook] = (
                f"{notebook} is out of date: it ran with an earlier version of "
                f"{listed(names)}. Run it again."
            )
    return warnings
