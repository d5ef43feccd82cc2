"""Copies of each release's notebooks, and what its manual imported."""

import pkgutil
import shutil

import numpy as np
import pytest
from notebook_cells import run_cells
from support import ROOT, table

from deahc.report import provenance, score
from deahc.verdicts.published import NUMERALS


@pytest.mark.parametrize(
    "path",
    [
        "deahc.algorithms.crossovers:CROSSOVERS",
        "deahc.compiled.jit:jit",
        "deahc.compiled.rows:copy",
        "deahc.reference:deahcspx",
    ],
)
def test_what_a_released_manual_imported_is_still_there(path):
    assert pkgutil.resolve_name(path)


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("section", score.SECTIONS)
@pytest.mark.parametrize("release", ["cd53986", "4a27bf6", "e49102a", "e44e6ce"])
def test_a_copy_of_a_released_notebook_gives_the_committed_tables(release, section, tmp_path):
    (tmp_path / "data/runs").mkdir(parents=True)
    for path in ROOT.glob("data/runs/F1_*.npz"):
        shutil.copy(path, tmp_path / "data/runs")
    changes = {"dimensions": "10, 50"} if section == "V-E" else {}
    path = ROOT / f"tests/releases/{release}/notebooks/{section}.ipynb"
    run_cells(path, functions="F1", out=tmp_path, **changes)
    record = provenance.read(tmp_path)[section]
    reading = "printed" if release == "cd53986" else "inferred"
    one_child_climbs = 50 * ((release, section) == ("e49102a", "V-F"))  # which only it runs
    assert (record["reading"], record["computed"]) == (reading, one_child_climbs)
    folder = score.OTHER_READING if reading == "printed" else score.TABLES
    for committed in score.read_tables(ROOT, [section], folder):
        if len(expected := committed.frame[committed.frame.problem == "F1"]):
            found = table(tmp_path, NUMERALS.index(committed.numeral) + 1)
            assert found.verdict.tolist() == expected.verdict.tolist()
            np.testing.assert_array_equal(found["mean"], expected["mean"])


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_released_section_does_not_take_a_users_variable(tmp_path):
    """It assigns 30 to `size` and to `n`."""
    names = {"__name__": "__main__", "size": 100, "n": 2000}
    exec("def search(fun, bounds, *_):\n    fun(bounds[:, 0] * 0 + size / n)", names)
    typed = {"algorithms": [names["search"]], "functions": "sph", "trials": 1, "out": tmp_path}
    run_cells(ROOT / "tests/releases/e44e6ce/notebooks/V-C.ipynb", names=names, **typed)
    assert (table(tmp_path, 1)["mean"][0], names["size"]) == (pytest.approx(30 * 0.05**2), 30)


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_released_section_runs_with_the_papers_three_parents(tmp_path):
    small = {"functions": "sph", "trials": 2, "budget_scale": 0.001, "out": tmp_path}
    run_cells(ROOT / "tests/releases/e44e6ce/notebooks/V-H.ipynb", n_p="3, 5", **small)
    assert table(tmp_path, 14).algorithm.tolist() == ["DEahcSPX n_p=5", "DEahcSPX n_p=3"]
