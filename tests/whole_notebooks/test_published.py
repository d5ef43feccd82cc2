"""What a rerun shows and writes is fit to publish."""

import re
import shutil
import zipfile
from pathlib import Path

import nbformat
import pytest
from support import DEAHC, MODULE, ROOT, SMALL, copy_of_package, edit, run

from deahc.notebook.index import notebooks

MINE = """import warnings, settings
def search(fun, bounds, max_evals, rng):
    warnings.warn("look")
    fun(rng.uniform(*bounds.T) * len(settings.KEY))
def broken(fun, bounds, max_evals, rng):
    open(settings.__file__ + ".absent")
"""


def contents(path):
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist()))
    return path.read_bytes()


@pytest.mark.parametrize("is_on_dask", [False, True])
def test_no_file_holds_a_path_an_address_or_a_module(is_on_dask, request, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "settings.py").write_text("KEY = 'swordfish'\n")
    command = [
        *DEAHC,
        "reproduce",
        "V-C",
        *SMALL,
        "-p",
        "functions",
        "sph",
        "--out",
        tmp_path / "o",
    ]
    command += ["-p", "algorithms", "DE, mine:search, mine:broken"]
    private = [tmp_path.name, str(Path.home() / "x")[:-1], str(ROOT), "swordfish"]
    if is_on_dask:
        command += ["--scheduler", request.getfixturevalue("scheduler")]
        private.append(command[-1].removeprefix("tcp://"))
    assert "broken on sph" in run(command, tmp_path, code=1).stderr
    written = {path: contents(path) for path in tmp_path.glob("o/**/*") if path.is_file()}
    assert {".html", ".ipynb", ".json", ".npz", ".tex"} <= {path.suffix for path in written}
    assert [(p.name, w) for p in written for w in private if w.encode() in written[p]] == []
    page = (tmp_path / "o/report.html").read_text("utf-8")
    assert page.index("What the run with") < page.index("References")
    assert "Does the paper hold" not in page


def test_a_saved_cell_that_sets_a_parameter_or_has_a_typo_is_refused_by_the_files_name(tmp_path):
    copy_of_package(tmp_path)
    (tmp_path / "notebooks").mkdir()
    shutil.copytree(ROOT / "data/published", tmp_path / "data/published")
    (tmp_path / "pyproject.toml").touch()
    saved = Path(shutil.copy(notebooks()["V-F"], tmp_path / "notebooks"))
    command = [*DEAHC, "reproduce", "V-F", *SMALL, "-p", "algorithms", "DE"]
    edit(saved, '"study = Study(', '"algorithms = \'DESP\'\\n", "study = Study(')
    assert f"{saved.name} stopped. ValueError: a saved cell" in run(command, tmp_path, 1).stderr


def test_the_readmes_example_gives_a_table_and_a_picture_in_a_kernel(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    cells = map(nbformat.v4.new_code_cell, [example, "results.plot()"])
    nbformat.write(nbformat.v4.new_notebook(cells=list(cells)), tmp_path / "mine.ipynb")
    command = [*MODULE, "papermill", "mine.ipynb", "done.ipynb", "-k", "python3", "-l", "python"]
    assert "| Mean rank |" in run([*command, "--log-output"], tmp_path).stderr
    shown, plotted = (
        {kind for output in cell.outputs for kind in output.get("data", ())}
        for cell in nbformat.read(tmp_path / "done.ipynb", 4).cells
    )
    assert {"text/markdown", "image/png"} <= shown
    assert "image/png" in plotted
