"""The notebooks from an empty store, through `deahc reproduce` and through plain papermill."""

import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import psutil
import pytest
from support import (
    DEAHC,
    MODULE,
    NBVAL,
    ROOT,
    SMALL,
    copy_of_package,
    edit,
    is_gone,
    loud,
    run,
    stored,
    table,
    until,
)

from deahc.notebook.index import notebooks
from deahc.notebook.outputs import files_in
from deahc.report import provenance

V_C = notebooks()["V-C"]
PAPERMILL = [*MODULE, "papermill", V_C, "rerun.ipynb"]
MINE = """import deahc
def valley(n):
    return deahc.Problem("my valley", lambda x: float(abs(x - 1).sum()), [(-2, 2)] * n)
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def counts(done):
    found = re.search(r"Computed ([\d,]+) runs and reused ([\d,]+)", done.stdout)
    return tuple(int(count.replace(",", "")) for count in found.groups())


def test_the_whole_paper_small_with_a_function_of_ones_own(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    functions = ["-p", "functions", "SPH, f9, bump, mine:valley"]
    command = [*DEAHC, "reproduce", *SMALL, *functions, "-p", "dimensions", "[10,50]"]
    done = run(command, tmp_path, env=loud(IPYTHONDIR=str(tmp_path / "ipython")))
    out = tmp_path / "results"
    assert not list(tmp_path.glob("ipython/**/history.sqlite"))
    assert counts(done)[0] == sum(1 for _ in out.glob("data/runs/*.npz")) * 2
    assert "100%" in done.stderr
    assert "left" in done.stderr
    for number in range(1, 16):
        cells = table(out, number)
        assert set(cells.verdict) <= {"no verdict", "quoted"}
        assert ("my valley" in set(cells.problem)) == (number not in (2, 5, 7, 9, 10, 11))
        assert cells[cells.problem == "my valley"].paper_mean.isna().all()
        assert (out / f"data/tables/table_{number:02}.tex").exists()
    assert len(list(out.glob("figures/fig_[456].p*"))) == len(list(out.glob("notebooks/*"))) == 6
    assert "dimensions = 10 50, budget_scale = 0.01" in done.stdout
    assert "not hold" not in done.stdout
    page = (out / "report.html").read_text("utf-8")
    assert "my valley" in page
    assert not re.findall(r'href="(?!#|https://|data:)', page)  # it is one file
    assert "run with trials = 2, functions = sph F9 bump mine:valley, budget_scale" in page
    assert "0 failed" in run([*DEAHC, "verify", "--out", out]).stdout

    moved = out.rename(tmp_path / "moved")
    run([*NBVAL, V_C.name], moved / "notebooks")
    assert (provenance.read(moved)["V-C"]["computed"], out.exists()) == (0, False)
    assert (moved / "notebooks" / V_C.name).exists()


def test_plain_papermill_and_a_parameter_file_give_the_same_table(tmp_path):
    folder = tmp_path / "mes résultats"
    folder.mkdir()
    (folder / "p.yaml").write_text(
        "trials: 3\r\nfunctions: [sph, F1]\r\nbudget_scale: 1e-1", "utf-16"
    )
    given = ["-p", "trials", "3.0", "-p", "functions", "[SPH,f1]", "-y", "budget_scale: 1e-1"]
    said = run(
        [*PAPERMILL, *given, "-p", "algorithms", "DE,DEahcSPX", "-p", "out", "plain"], folder
    ).stderr
    assert counts(run([*DEAHC, "reproduce", "v-c", "-f", "p.yaml"], folder)) == (12, 0)
    assert table(folder / "results", 1).equals(table(folder / "plain", 1))
    assert not re.search("Unable to parse|unknown parameter", said, re.I)
    run([*NBVAL, "rerun.ipynb"], folder)


def test_plain_papermill_fails_on_a_misspelt_name(tmp_path):
    done = run([*PAPERMILL, "-p", "n_trails", "5", "-p", "out", "here"], tmp_path, code=1)
    assert "valid: trials, functions" in done.stderr
    assert not (tmp_path / "here").exists()


def test_a_misspelt_name_typed_into_the_parameters_cell_fails_too(tmp_path):
    edit(Path(shutil.copy(V_C, tmp_path / "typed.ipynb")), '"trials = 50', '"n_trails = 5')
    done = run(
        [*MODULE, "papermill", "typed.ipynb", "rerun.ipynb", "-p", "out", "here"], tmp_path, code=1
    )
    assert "unknown parameter 'n_trails'" in done.stderr
    assert "If it is a variable of yours" in done.stderr


def test_a_saved_edit_a_copy_odd_folders_a_long_tmpdir_a_matplotlibrc_and_an_algorithm_that_raises(
    tmp_path,
):
    clone = tmp_path / "{old} [1]"
    scratch = tmp_path / ("t" * (1 if sys.platform == "win32" else 100))  # too long for a socket
    copy_of_package(clone)
    for name in ("notebooks", "data/published", "docs"):
        shutil.copytree(ROOT / name, clone / name)
    scratch.mkdir()
    (clone / "pyproject.toml").touch()
    saved = clone / "notebooks" / V_C.name
    edit(saved, '"seed = 2008', '"import math\\n", "_mine = 3\\n", "seed = math.isqrt(_mine)')
    edit(Path(shutil.copy(saved, saved.with_name("V-C_mine.ipynb"))), "study.finish()", "1 / 0")
    (clone / "matplotlibrc").write_text("text.usetex: True")
    (clone / "mine.py").write_text(
        "def search(fun, bounds, max_evals, rng):\n    fun(bounds[99])\n"
    )
    command = [*DEAHC, "reproduce", "V-C", *SMALL, "-p", "functions", "sph", "-p", "algorithms"]
    env = loud(TMPDIR=str(scratch))
    run([*command, "DE"], clone, env=env)
    before = files_in(clone / "results")
    assert "figures/fig_4.png" in before
    assert provenance.read(clone / "results")["V-C"]["parameters"]["seed"] == 2008
    done = run([*command, "mine:search", "--workers", "1"], clone, code=1, env=env)
    assert re.search(r'IndexError.*\n.*mine.py", line 2, in search\n', done.stderr)
    assert files_in(clone / "results") == before
    done = run([*command, "DE, mine:search", "--workers", "1"], clone, code=1, env=env)
    assert "search on sph: trial 0 raised IndexError" in done.stderr
    assert "DE mine:search" in table(clone / "results", 1).settings[0]


def test_other_parameters_never_overwrite_the_committed_results():
    done = run([*DEAHC, "reproduce", "V-C", "--out", ".", "-p", "trials", "2"], ROOT, code=2)
    assert "would overwrite the committed results" in done.stderr


LONG = [*DEAHC, "reproduce", "V-C", "-p", "functions", "sph, wht, mine:valley", "-p", "trials", "4"]
LONG += ["-p", "budget_scale", "0.2", "--workers", "2"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """Two runs that start together and share a folder. Neither may damage it."""
    folder = tmp_path_factory.mktemp("shared")
    (folder / "mine.py").write_text(MINE)
    twins = [subprocess.Popen(LONG, cwd=folder, stderr=subprocess.PIPE, env=loud()) for _ in "ab"]
    for twin in twins:
        assert b"damaged" not in twin.communicate()[1]
        assert twin.returncode == 0
    assert not list(folder.rglob("*.part"))
    return folder / "results"


@posix
def test_after_ctrl_c_and_a_kill_the_same_command_ends_with_the_same_results(undisturbed, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    out = tmp_path / "results"
    stops = [
        (signal.SIGINT, 130, lambda family: stored(out)),
        (signal.SIGKILL, -9, lambda family: len(family) >= 4),
    ]
    for number, code, is_time in stops:
        with psutil.Popen(LONG, cwd=tmp_path, stderr=subprocess.DEVNULL) as command:
            until(lambda: is_time(command.children(recursive=True)))  # noqa: B023
            family = command.children(recursive=True)
            command.send_signal(number)
            assert command.wait(60) == code
        until(lambda: all(map(is_gone, family)), 30)  # noqa: B023
    computed, reused = counts(run(LONG, tmp_path))
    assert (computed + reused, reused > 0) == (24, True)
    assert stored(out) == stored(undisturbed)
    assert table(out, 1).equals(table(undisturbed, 1))


def test_an_algorithm_prints_into_its_notebook(tmp_path):
    notebook = nbformat.read(notebooks()["V-C"], 4)
    cell = """# Parameters
import os, threading
lock = threading.Lock()
def sent(fun, bounds, max_evals, rng):
    print("sent" + " from", os.getpid())
    fun(rng.random((max_evals, len(bounds))))
def kept(fun, bounds, max_evals, rng):
    with lock:
        print("kept" + " in", os.getpid())
        fun(rng.random((max_evals, len(bounds))))"""
    (tagged,) = (c for c in notebook.cells if "parameters" in c.metadata.get("tags", []))
    tagged.source += "\nalgorithms = [sent, kept]"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(cell))
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    given = "{trials: 2, functions: sph, budget_scale: 0.001, workers: 1, out: out}"
    command = [*MODULE, "papermill", "mine.ipynb", "rerun.ipynb", "-y", given, "--log-output"]
    said = run(command, tmp_path).stderr
    assert "kept in" in said and "kept in" in (tmp_path / "rerun.ipynb").read_text("utf-8")
    assert said.count("sent from") == 3  # the first trial is run again, as a check
