"""The notebooks from an empty store, through `deahc reproduce` and through plain papermill."""

import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import url2pathname

import psutil
import pytest
from notebook_cells import run_cells
from support import (
    DEAHC,
    ROOT,
    SMALL,
    copy_of_package,
    edit,
    is_gone,
    loud,
    packages_or_skip,
    run,
    stored,
    table,
    until,
)

from deahc.notebook.index import PEERS, notebooks
from deahc.notebook.outputs import files_in

V_C = notebooks()["V-C"]
PAPERMILL = [sys.executable, "-m", "papermill", V_C, "rerun.ipynb"]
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
    for path in out.glob("notebooks/*"):
        links = re.findall(r"\]\(([^)#]+)", path.read_text("utf-8"))
        targets = [url2pathname(link.removeprefix("file://")) for link in links]  # another drive's
        assert targets and all((path.parent / target).exists() for target in targets)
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
    assert "run with trials = 2, functions = sph F9 bump mine:valley, budget_scale" in page
    assert "0 failed" in run([*DEAHC, "verify", "--out", out]).stdout


@pytest.mark.parametrize(
    ("name", "functions"),
    [
        ("readings", "sph"),
        ("variants", "sph, F9"),
        ("today", "sph"),
        ("rivals", "sph, F1"),
        ("bbob", "f1"),
        ("benchmark", "ras"),
    ],
)
def test_each_study_runs_small(name, functions, tmp_path):
    packages_or_skip(*PEERS.get(name, []))
    chosen = {"bbob_functions": 1} if name == "bbob" else {"functions": functions}
    run_cells(notebooks()[name], out=tmp_path, budget_scale=0.003, trials=2, **chosen)
    assert list(tmp_path.glob(f"data/tables/beyond/{name}_*.csv"))


def test_the_study_of_why_runs_small_under_the_name_of_the_one_that_it_took_in(tmp_path):
    run([*DEAHC, "reproduce", "ablation", *SMALL, "-p", "functions", "sph"], tmp_path)
    assert (tmp_path / "results/data/tables/beyond/why_answers.csv").exists()
    assert (tmp_path / "results/notebooks/beyond/why.ipynb").exists()


def test_plain_papermill_and_a_parameter_file_give_the_same_table(tmp_path):
    folder = tmp_path / "mes résultats"
    folder.mkdir()
    (folder / "p.yaml").write_text(
        "trials: 3\r\nfunctions: [sph, F1]\r\nbudget_scale: 1e-1", "utf-16"
    )
    given = ["-p", "trials", "3.0", "-p", "functions", "[SPH,f1]", "-y", "budget_scale: 1e-1"]
    run([*PAPERMILL, *given, "-p", "out", "plain"], folder)
    assert counts(run([*DEAHC, "reproduce", "v-c", "-f", "p.yaml"], folder)) == (12, 0)
    assert table(folder / "results", 1).equals(table(folder / "plain", 1))
    run([sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "rerun.ipynb"], folder)


def test_plain_papermill_fails_on_a_misspelt_name(tmp_path):
    done = run([*PAPERMILL, "-p", "n_trails", "5", "-p", "out", "here"], tmp_path, code=1)
    assert "valid: trials, functions" in done.stderr
    assert not (tmp_path / "here").exists()


def test_a_misspelt_name_typed_into_the_parameters_cell_fails_too(tmp_path):
    edit(Path(shutil.copy(V_C, tmp_path / "typed.ipynb")), '"trials = 50', '"n_trails = 5')
    done = run(
        [*PAPERMILL[:3], "typed.ipynb", "rerun.ipynb", "-p", "out", "here"], tmp_path, code=1
    )
    assert "unknown parameter 'n_trails'" in done.stderr
    assert "If it is a variable of yours" in done.stderr


def test_odd_folders_a_long_tmpdir_a_matplotlibrc_and_an_algorithm_that_raises(tmp_path):
    clone = tmp_path / "{old} [1]"
    scratch = tmp_path / ("t" * (1 if sys.platform == "win32" else 100))  # too long for a socket
    copy_of_package(clone)
    for name in ("notebooks", "data/published"):
        shutil.copytree(ROOT / name, clone / name)
    scratch.mkdir()
    (clone / "pyproject.toml").touch()
    (clone / "matplotlibrc").write_text("text.usetex: True")
    (clone / "mine.py").write_text(
        "def search(fun, bounds, max_evals, rng):\n    fun(bounds[99])\n"
    )
    command = [*DEAHC, "reproduce", "V-C", *SMALL, "-p", "functions", "sph", "-p", "algorithms"]
    env = loud(TMPDIR=str(scratch))
    run([*command, "DE"], clone, env=env)
    before = files_in(clone / "results")
    assert "figures/fig_4.png" in before
    done = run([*command, "mine:search", "--workers", "1"], clone, code=1, env=env)
    assert re.search(r'IndexError.*\n.*mine.py", line 2, in search\n +fun\(bounds', done.stderr)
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
    assert (computed + reused, reused >= 16) == (24, True)
    assert stored(out) == stored(undisturbed)
    assert table(out, 1).equals(table(undisturbed, 1))
