"""The committed notebooks, store, tables and documented figures all say the same thing."""

import os
import re
import shutil
from base64 import b64decode, b64encode

import nbformat
import pandas as pd
import pytest
from support import MODULE, NBVAL, ROOT, edit, link_store, packages_or_skip, run

import deahc.beyond  # noqa: F401 (stored runs name its classes)
from deahc.notebook.index import NOTEBOOKS, defaults, notebooks
from deahc.report.folder import (
    SCORED,
    read_both,
)
from deahc.report.page import report
from deahc.trials.verify import verify
from deahc.verdicts import score

# The benchmark's outputs are timings. It runs small in test_beyond.py.
REPEATABLE = [name for name in notebooks() if name != "benchmark"]


def unexecuted_cells(path):
    """nbval passes a cell that has no execution count without comparing anything."""
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    return [cell.id for k, cell in enumerate(cells, 1) if cell.execution_count != k]


def nbval(name, clone, code=0, spoil=lambda path: None):
    """Strict nbval in a stand-in for the clone, so that a user's results/ is left alone."""
    (clone / "deahc").mkdir()
    for marker in ("deahc/locations.py", "pyproject.toml"):
        (clone / marker).touch()
    link_store(clone)
    (clone / "notebooks").mkdir()
    path = clone / "notebooks" / notebooks()[name].name
    shutil.copy(notebooks()[name], path)
    spoil(path)
    run([*NBVAL, path.name], path.parent, code, env=os.environ)
    return clone / "results"


@pytest.mark.parametrize("name", REPEATABLE)
def test_a_notebook_and_its_tables_come_out_as_committed(name, tmp_path):
    packages_or_skip(*NOTEBOOKS[name].peers)
    out = nbval(name, tmp_path)
    assert not list(out.glob("data/runs/*")), "the committed store lacks runs that it needs"
    written = [path for path in out.glob("data/t*/**/*") if path.is_file()]
    assert written or name == "tutorial"
    for path in written:
        assert path.read_text("utf-8") == (ROOT / path.relative_to(out)).read_text("utf-8")
    for path in out.glob("figures/**/*.p*"):
        assert plotted(path.read_bytes()) == plotted((ROOT / path.relative_to(out)).read_bytes())


def plotted(content):
    """The digest of what a PNG or PDF file shows."""
    return re.search(rb"plotted (\w{12})", content)[1].decode()


def wrong_pictures(notebook):
    """nbval compares the digest in a figure's text, and never the image beside it."""
    shown = [o.data for c in notebook.cells for o in c.get("outputs", []) if "data" in o]
    return [
        data["text/plain"]
        for data in shown
        if "image/png" in data and plotted(b64decode(data["image/png"])) not in data["text/plain"]
    ]


def test_another_figure_in_a_figures_place_is_noticed():
    notebook, fig_5 = (
        nbformat.read(notebooks()["V-C"], 4),
        (ROOT / "figures/fig_5.png").read_bytes(),
    )
    output, *_ = (
        o for c in notebook.cells for o in c.get("outputs", []) if "image/png" in o.get("data", {})
    )
    output.data["image/png"] = b64encode(fig_5).decode()
    assert len(wrong_pictures(notebook)) == 1
    assert plotted(fig_5) != plotted((ROOT / "figures/fig_4.png").read_bytes())


def test_the_report_is_of_the_committed_tables():
    committed = (ROOT / "docs/report.html").read_text("utf-8")
    assert report(ROOT) == committed


def test_one_changed_digit_fails(tmp_path):
    nbval("V-C", tmp_path, code=1, spoil=lambda path: edit(path, "148650.8", "148650.9"))


@pytest.mark.parametrize("name", notebooks())
def test_a_notebook_is_committed_executed_with_its_defaults(name, tmp_path):
    path = notebooks()[name]
    assert not unexecuted_cells(path)
    notebook = nbformat.read(path, 4)
    assert not any(
        "injected-parameters" in cell.metadata.get("tags", []) for cell in notebook.cells
    )
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert len(outputs) >= 2
    assert not wrong_pictures(notebook)
    if name in SCORED:  # nbval passes over the answer at the top, which is filled in last
        answer = outputs[0].data["text/markdown"]
        counted = score.each_part(read_both(ROOT, [name])[1]).iloc[0]
        first, second = answer.replace("\\", "").strip().splitlines()[:2]
        assert (counted.verdict in first, "the *printed* reading" in second) == (True, True)
        assert all(line.partition(". ")[2] in answer for line in outputs[-1].text.splitlines())
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    if name.startswith("V-"):
        common = {"trials", "functions", "budget_scale", "seed", "workers", "out", "scheduler"}
        assert common | {"F", "Cr", "boundary", "algorithms", "reading"} <= set(defaults(name))


def test_a_stripped_notebook_is_noticed(tmp_path):
    notebook = nbformat.read(notebooks()["V-C"], 4)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    nbformat.write(notebook, tmp_path / "stripped.ipynb")
    assert unexecuted_cells(tmp_path / "stripped.ipynb")


def test_a_sample_of_the_stored_runs_is_recomputed():
    paths = sorted(ROOT.glob("data/runs/*.npz"))
    assert sum(path.stat().st_size for path in paths) < 30e6
    result = verify(paths[::43], everything=False, workers=2)
    assert not result.failures
    assert sum(result.matched) > 100


def test_the_notebook_to_copy_comes_out_as_committed_and_papermill_reruns_it(tmp_path):
    path = shutil.copy(ROOT / "notebooks/compare.ipynb", tmp_path)
    assert not unexecuted_cells(path)
    assert not wrong_pictures(nbformat.read(path, 4))
    run([*NBVAL, path], tmp_path, env=os.environ)
    given = "{trials: 2, functions: sph, max_evals: 3e2, out: small}"
    run([*MODULE, "papermill", path, "rerun.ipynb", "-y", given], tmp_path)
    summary = pd.read_csv(tmp_path / "small/data/tables/summary.csv")
    assert summary[["trials", "evaluations"]].to_numpy().tolist() == [[2, 300]] * 4
