"""Version 0.4.0's notebooks, with their outputs cleared, and what its manual imported."""

import pkgutil
import shutil

import numpy as np
import pytest
from notebook_cells import run_cells
from support import ROOT, table

from deahc.report import provenance
from deahc.report.folder import (
    read_tables,
)
from deahc.verdicts.published import NUMERALS, SECTIONS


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
@pytest.mark.parametrize("section", SECTIONS)
def test_a_copy_of_a_released_notebook_gives_the_committed_tables(section, tmp_path):
    (tmp_path / "data/runs").mkdir(parents=True)
    for path in ROOT.glob("data/runs/F1_*.npz"):
        shutil.copy(path, tmp_path / "data/runs")
    changes = {"dimensions": "10, 50"} if section == "V-E" else {}
    path = ROOT / f"tests/releases/2b8f89c/notebooks/{section}.ipynb"
    run_cells(path, functions="F1", out=tmp_path, **changes)
    record = provenance.read(tmp_path)[section]
    assert (record["reading"], record["computed"]) == ("inferred", 0)
    for committed in read_tables(ROOT, [section]):
        if len(expected := committed.frame[committed.frame.problem == "F1"]):
            found = table(tmp_path, NUMERALS.index(committed.numeral) + 1)
            assert found.verdict.tolist() == expected.verdict.tolist()
            np.testing.assert_array_equal(found["mean"], expected["mean"])


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_released_section_runs_with_the_papers_three_parents(tmp_path):
    small = {"functions": "sph", "trials": 2, "budget_scale": 0.001, "out": tmp_path}
    run_cells(ROOT / "tests/releases/2b8f89c/notebooks/V-H.ipynb", n_p="3, 5", **small)
    assert table(tmp_path, 14).algorithm.tolist() == ["DEahcSPX n_p=5", "DEahcSPX n_p=3"]
