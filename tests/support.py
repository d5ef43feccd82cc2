"""What several test files share."""

import contextlib
import ctypes
import importlib.util
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import deahc
from deahc.algorithms.engine.search import Search
from deahc.algorithms.methods import METHODS, algorithm_named
from deahc.compiled.batch import PythonObjective
from deahc.trials.cell import Cell
from deahc.trials.store import read_cell

ROOT = Path(__file__).parents[1]
TO_COPY = {name: next(ROOT.glob(f"notebooks/**/{name}.ipynb")) for name in ("compare", "today")}
DEAHC = [sys.executable, "-m", "deahc"]
# Other plugins, and the parser that cli.py leaves out too, would add seconds to each start.
_START = """import os, runpy, sys
os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
sys.modules["rfc3987_syntax"] = None
runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)"""
MODULE = [sys.executable, "-c", _START]  # as `python -m`
NBVAL = [*MODULE, "pytest", "-qx", "-p", "nbval.plugin", "--nbval", "--nbval-current-env"]
SMALL = ["-p", "trials", "2", "-p", "budget_scale", "0.01"]
BOX = [(-3, 3), (-3, 3)]
IS_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")


def bowl(x):
    return float(((x - 1) ** 2).sum())


class Recorder:
    """An objective that keeps every point and value."""

    def __init__(self, function=bowl):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        self.values.append(self.function(x, *args))
        return self.values[-1]


def started(algorithm, members, function=bowl, *, half=1e6, boundary="none", seed=0):
    """The run and the state of a search whose population is `members`, evaluated."""
    members = np.array(members, dtype=float)
    search = Search(
        algorithm_named(algorithm),
        PythonObjective(lambda points, found: found.extend(map(function, points.copy()))),
        np.tile([-float(half), half], (members.shape[1], 1)),
        population=len(members),
        boundary=boundary,
        budget=10**9,
        seed=[seed],
        marks=np.array([1]),
        first_members=members,
    )
    search.advance(1)
    search.run.search = search  # keeps the objective alive
    return search.run, search.state


def small_cell(name="sph", method="DE", **changes):
    settings = {"population": 30, "boundary": "reflect", "budget": 3000, "seed": 1} | changes
    problem = deahc.problem(name, 10) if isinstance(name, str) else name
    return Cell(problem=problem, algorithm=METHODS.get(method, method), **settings)


def loud(**variables):
    """An environment in which deahc shows its notices."""
    return {k: v for k, v in os.environ.items() if k != "DEAHC_QUIET"} | variables


def run(command, cwd=None, code=0, env=None):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=env or loud(), capture_output=True, text=True
    )
    assert code is None or done.returncode == code, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def python(program, cwd=None, **variables):
    return run([sys.executable, "-c", program], cwd, env=loud(**variables))


def copy_of_package(folder):
    shutil.copytree(ROOT / "deahc", folder / "deahc", ignore=shutil.ignore_patterns("__pycache__"))
    return folder / "deahc"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def table(out, number):
    return pd.read_csv(out / f"data/tables/table_{number:02}.csv")


def link_store(out):
    """Let an output folder read the committed runs."""
    (out / "data").mkdir()
    with contextlib.suppress(OSError):  # on Windows, links are a privilege
        (out / "data/runs").symlink_to(ROOT / "data/runs", target_is_directory=True)
    if not (out / "data/runs").exists():  # Wine makes none, and does not say so
        shutil.copytree(ROOT / "data/runs", out / "data/runs")


def stored(out):
    """Every stored cell's trials, as bytes."""
    return {path.name: read_cell(path)[1].tobytes() for path in out.glob("data/runs/*.npz")}


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _lacking(name):
    """CI installs everything, so there what is missing is a failure."""
    (pytest.fail if os.environ.get("DEAHC_NO_SKIPS") else pytest.skip)(f"{name} is not installed")


def program_or_skip(*names):
    return next(filter(None, map(shutil.which, names)), None) or _lacking(names[0])


@contextlib.contextmanager
def chromium_page():
    from playwright.sync_api import sync_playwright

    chromium = program_or_skip("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium).new_page()


def packages_or_skip(*names):
    for name in names:
        if not importlib.util.find_spec(name):
            _lacking(name)


def dask_or_skip():
    packages_or_skip("distributed")
    if IS_WINE:
        pytest.skip("Dask waits for Windows' coarse clock to repeat itself, and Wine's never does")


KIND = "a deahc optimizer"


def finish(optimizer, objective=bowl, batches=10**9):
    while not optimizer.done and (batches := batches - 1) >= 0:
        optimizer.tell([objective(x) for x in optimizer.ask()])
    return optimizer
