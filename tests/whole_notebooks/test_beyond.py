"""The notebooks beyond the paper, run small."""

import re

import pytest
from notebook_cells import run_cells
from support import (
    DEAHC,
    ROOT,
    SMALL,
    packages_or_skip,
    run,
)

from deahc.notebook.index import NOTEBOOKS, notebooks


@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("length", {"functions": "sph"}),
        ("when", {"functions": "sph"}),
        ("predictions", {"bbob_functions": 1}),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_rerun_gives_its_own_evidence_and_not_our_conclusion(name, chosen, tmp_path, monkeypatch):
    packages_or_skip(*NOTEBOOKS[name].peers)
    monkeypatch.syspath_prepend(ROOT / "notebooks/beyond")
    shown = []
    monkeypatch.setattr("studies.Markdown", shown.append)
    run_cells(notebooks()[name], out=tmp_path, budget_scale=0.003, trials=2, **chosen)
    (theirs,) = shown
    assert ("**" in theirs, bool(re.search(r"\d", theirs))) == (False, True)
    assert theirs not in notebooks()[name].read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "functions"),
    [
        ("findings", "sph"),
        ("readings", "sph"),
        ("variants", "sph, F9"),
        ("today", "sph"),
        ("rivals", "sph, F1"),
        ("bbob", "f1"),
        ("benchmark", "ras"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_each_study_runs_small(name, functions, tmp_path):
    packages_or_skip(*NOTEBOOKS[name].peers)
    chosen = {"bbob_functions": 1} if name == "bbob" else {"functions": functions}
    run_cells(notebooks()[name], out=tmp_path, budget_scale=0.003, trials=2, **chosen)
    assert list(tmp_path.glob(f"data/tables/beyond/{name}_*.csv"))


def test_the_study_of_why_runs_small_under_the_name_of_the_one_that_it_took_in(tmp_path):
    run([*DEAHC, "reproduce", "ablation", *SMALL, "-p", "functions", "sph"], tmp_path)
    assert (tmp_path / "results/data/tables/beyond/why_variants.csv").exists()
    assert (tmp_path / "results/notebooks/beyond/why.ipynb").exists()
