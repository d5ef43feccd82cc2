"""The project's commands, on any system. Each sets up .venv first.

python scripts/make.py reproduce [ARGUMENT ...]    the arguments go to `deahc reproduce`
python scripts/make.py test [ARGUMENT ...]         lint, and then pytest with the arguments
python scripts/make.py quick [ARGUMENT ...]        the same, less the tests that start a process
python scripts/make.py lint
"""

from __future__ import annotations  # an old Python must get as far as being told so

import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
LINT = [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]]
LINT.append(["mypy", "--platform", "win32", "--cache-dir", ".mypy_cache/win32"])
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
PYTEST = ["pytest", "--numprocesses", str(CORES or 1), "--dist", "worksteal"]
TARGETS = {
    "reproduce": [["deahc", "reproduce"]],
    "test": [*LINT, PYTEST],
    "quick": [*LINT, [*PYTEST, "-m", "not slow"]],
    "lint": LINT,
}


def run(*command: str | Path) -> None:
    if code := subprocess.run(command).returncode:
        sys.exit(code)


def set_up(for_tests: bool) -> None:
    """Install, unless that has been done since the requirements last changed."""
    has_pip = any(PYTHON.parent.glob("pip*"))  # it is the last thing that venv puts there
    if not PYTHON.exists() or not has_pip:
        if not (3, 11) <= sys.version_info[:2] <= (3, 14):
            sys.exit(
                f"The pinned packages are for Python 3.11 to 3.14, not {sys.version.split()[0]}. "
                "Name another, as in `make PYTHON=python3.13` or `py -3.13 scripts/make.py`."
            )
        run(sys.executable, "-m", "venv", VENV)
    stamps = [VENV / "installed"]
    if for_tests:
        stamps.append(VENV / "installed-for-tests")
    changed = max(Path(name).stat().st_mtime for name in ("pyproject.toml", "constraints.txt"))
    if all(stamp.exists() and stamp.stat().st_mtime >= changed for stamp in stamps):
        return
    print("Installing into .venv, which takes a minute or two.", flush=True)
    options = ["--quiet", "--no-compile", "--constraint", "constraints.txt", "--editable"]
    run(PYTHON, "-m", "pip", "install", *options, ".[test]" if for_tests else ".")
    # pip writes the clone's path in UTF-8, and Python 3.11 on Windows reads it in another encoding.
    for pointer in VENV.glob("Lib/site-packages/*deahc.pth"):
        pointer.write_text("../../..\n")
    for stamp in stamps:
        stamp.touch()


def main(target: str = "", *arguments: str) -> None:
    if target not in TARGETS:
        sys.exit(__doc__)
    os.chdir(ROOT)
    # Only the modules that get imported are byte-compiled, and that must be kept.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    signal.signal(signal.SIGINT, lambda *_: None)  # the running command gets Ctrl-C too
    set_up(for_tests=target != "reproduce")
    *first, last = [[str(PYTHON), "-m", *words] for words in TARGETS[target]]
    for command in first:
        run(*command)
    if os.name == "posix":  # so that a signal for this process reaches the command
        os.execv(PYTHON, [*last, *arguments])
    run(*last, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
