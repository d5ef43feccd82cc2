"""The notebooks beyond the paper, run small."""

import re

import pytest
from notebook_cells import run_cells
from support import (
    ROOT,
    TO_COPY,
    packages_or_skip,
)

from deahc.notebook.index import NOTEBOOKS, notebooks


@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("length", {"functions": "sph"}),
        ("when", {"functions": "sph"}),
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
        ("why", "sph"),
        ("variants", "sph, F9"),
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


def test_the_worked_example_runs_small_and_draws_its_diagrams():
    packages_or_skip("cma", "ioh", "iohinspector", "scikit_posthocs")
    names = run_cells(TO_COPY["today"], functions="bbob-f1 bbob-f8", trials=2, budget=40)
    assert names["results"].ranks.groupby("dimension").size().to_dict() == {5: 5, 10: 5}
    drawn = [axis for k in names["plt"].get_fignums() for axis in names["plt"].figure(k).axes]
    assert [axis.get_title() for axis in drawn if axis.lines] == ["N = 5", "N = 10"] * 2
    names["plt"].close("all")
