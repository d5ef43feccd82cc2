"""A real Dask cluster on loopback."""

import contextlib
import re
import socket
import subprocess
import sys

import pytest
from support import DEAHC, SMALL, copy_of_package, dask_or_skip, edit, run, stored, until

from deahc.trials import cluster

pytestmark = pytest.mark.slow

DASK = [sys.executable, "-m", "dask"]
MINE = """import pathlib, time, deahc
def f(x):
    if pathlib.Path("doomed").exists():  # true only in one worker's folder
        pathlib.Path("busy").touch()
        time.sleep(200)
    return float(x @ x)
problem = deahc.Problem("mine", f, [(-1, 2)] * 4)
"""


@pytest.fixture(autouse=True)
def installed():
    dask_or_skip()


@contextlib.contextmanager
def dask(folder, *arguments, ready):
    folder.mkdir(exist_ok=True)
    log, local = folder / "log", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    with (
        log.open("w") as file,
        subprocess.Popen([*DASK, *arguments, *local], cwd=folder, stderr=file) as process,
    ):
        try:
            until(lambda: re.search(ready, log.read_text()))
            process.found = re.search(ready, log.read_text())[1]
            yield process
        finally:
            process.kill()


def worker(folder, address):
    return dask(folder, "worker", address, "--no-nanny", "--nthreads", "1", ready="(Registered to)")


@pytest.fixture
def address(tmp_path):
    ready = r"Scheduler at:\s+(tcp://\S+)"
    with dask(tmp_path / "scheduler", "scheduler", "--port", "0", ready=ready) as scheduler:
        yield scheduler.found


def test_the_same_bits_with_no_shared_disk_and_a_worker_lost_on_the_way(address, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    command = [*DEAHC, "reproduce", "V-C", "-p", "functions", "F4, mine:problem"]
    command += ["-p", "trials", "6", "-p", "budget_scale", "0.02"]
    with worker(tmp_path / "a", address) as doomed, worker(tmp_path / "b", address):
        (tmp_path / "a" / "doomed").touch()
        command += ["--scheduler", address, "--out", "far"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as reproducing:
            until((tmp_path / "a" / "busy").exists)
            doomed.kill()
        assert reproducing.returncode == 0
    run([*command[:-4], "--out", "near"], tmp_path)
    assert stored(tmp_path / "far") == stored(tmp_path / "near")
    assert len(stored(tmp_path / "far")) == 4


def test_a_worker_with_other_code_is_refused(address, tmp_path):
    package = copy_of_package(tmp_path / "other")
    edit(package / "problems/formulas.py", "418.9829 * n", "418.98 * n")
    with worker(package.parent, address):
        done = run([*DEAHC, "reproduce", "V-C", *SMALL, "--scheduler", address], tmp_path, code=1)
    assert "runs other deahc code" in done.stderr
    assert not stored(tmp_path / "results")


def test_a_worker_without_deahc_is_named(address, tmp_path):
    folder = tmp_path / "bare"
    folder.mkdir()
    (folder / "hide.py").write_text("import sys\nsys.modules['deahc'] = None\n")
    arguments = ("worker", address, "--no-nanny", "--preload", "hide.py")
    with (
        dask(folder, *arguments, ready="(Registered to)"),
        pytest.raises(RuntimeError, match=r"worker at \S+ lacks deahc"),
    ):
        cluster.check(address)


def test_a_scheduler_without_deahc_is_named(tmp_path):
    folder, ready = tmp_path / "bare", r"Scheduler at:\s+(tcp://\S+)"
    folder.mkdir()
    (folder / "hide.py").write_text("import sys\nsys.modules['deahc'] = None\n")
    arguments = ("scheduler", "--port", "0", "--preload", "hide.py")
    with (
        dask(folder, *arguments, ready=ready) as scheduler,
        pytest.raises(RuntimeError, match=r"scheduler at \S+ lacks deahc"),
    ):
        cluster.check(scheduler.found)


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as ours:  # bound and not listening, so that nothing else can answer
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        done = run([*DEAHC, "reproduce", "V-C", "--scheduler", address], tmp_path, code=1)
    assert f"no Dask scheduler answers at {address}" in done.stderr
    assert "Traceback" not in done.stderr
