"""What differs between systems and CPUs, as far as one machine can show it."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import ROOT, is_gone, run, started, until

from deahc import files
from deahc.algorithms.engine.boundary import confine
from deahc.compiled.jit import jit
from deahc.processes import process_pool

MAKE = [sys.executable, ROOT / "scripts/make.py"]


def test_nan_of_either_sign_is_outside_the_box():
    """x86 makes negative NaNs, and ARM positive ones."""
    confined = jit(lambda run: confine(run, run.members[0], run.members[1]))
    for boundary, expected in [("clip", -5.0), ("reflect", -5.0), ("none", -np.inf)]:
        search, _ = started("DE", np.ones((4, 2)), half=5, boundary=boundary)
        for sign in (1, -1):
            search.members[0, :2] = np.copysign(np.nan, sign), 1
            confined(search)
            assert search.members[0, :2].tolist() == [expected, 1]


def denied(function, times):
    """As Windows answers while another process has the file open."""
    refusals = [PermissionError(13, "Access is denied")] * times

    def attempt(*args):
        if refusals:
            raise refusals.pop()
        return function(*args)

    return attempt


def test_a_file_that_is_in_use_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "replace", denied(os.replace, 2))
    monkeypatch.setattr(Path, "read_bytes", denied(Path.read_bytes, 2))
    files.write_archive(tmp_path / "a.npz", "test", 1, {}, {"x": np.arange(3)})
    assert files.read_archive(tmp_path / "a.npz", "test", 1)[1]["x"].tolist() == [0, 1, 2]


def test_a_file_that_stays_in_use_is_named_and_kept(tmp_path, monkeypatch):
    files.write_atomically(tmp_path / "table.csv", "old")
    monkeypatch.setattr(os, "replace", denied(os.replace, 100))
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    with pytest.raises(PermissionError, match=r"table\.csv"):
        files.write_atomically(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_worker_ends_with_its_parent_where_getppid_never_changes():
    program = """
import os
from deahc.processes import process_pool
def as_on_windows():
    parent = os.getppid()
    os.getppid = lambda: parent
with process_pool(1, as_on_windows) as pool:
    print(os.getpid(), pool.submit(os.getpid).result(), flush=True)
    input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as command:
        parent, worker = (psutil.Process(int(pid)) for pid in command.stdout.readline().split())
        parent.kill()
    until(lambda: is_gone(worker), 30)


@pytest.mark.filterwarnings("error")
def test_a_pool_closes_cleanly_after_an_error_among_waiting_tasks():
    with pytest.raises(ValueError, match="non-negative"), process_pool(1) as pool:
        list(pool.map(time.sleep, [-1, *[60] * 20]))


def test_make_names_its_targets_and_the_pythons_that_it_can_use(tmp_path):
    assert "make.py reproduce" in run([*MAKE, "all"], code=1).stderr
    (tmp_path / "scripts").mkdir()
    source = MAKE[1].read_text("utf-8")
    old = source.replace("\nROOT =", "\nsys.version_info = (3, 9)\nROOT =")
    (tmp_path / "scripts/make.py").write_text(old, "utf-8")
    done = run([sys.executable, tmp_path / "scripts/make.py", "test"], code=1)
    assert "for Python 3.11 to 3.14" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_make_finishes_an_environment_that_was_left_without_pip(tmp_path):
    (tmp_path / "scripts").mkdir()
    shutil.copy(MAKE[1], tmp_path / "scripts")
    run([sys.executable, "-m", "venv", "--without-pip", tmp_path / ".venv"])
    program = "import make; make.run = print; make.set_up(for_tests=False)"
    said = run([sys.executable, "-c", program], tmp_path / "scripts", code=None).stdout
    assert "-m venv" in said
