"""The compendium stands without its extras, and can still call on them."""

import shutil

from support import DEAHC, ROOT, SMALL, python, run, table

from deahc.trials.store import read_cell

SECTIONS = """
import sys
sys.path.append({tests!r})
from notebook_cells import run_cells
from deahc.notebook.index import notebooks
from deahc.report.figures import Picture
from deahc.verdicts.published import SECTIONS
Picture._saved = lambda *_, **__: b""  # as the fixture `undrawn` does
for section in SECTIONS:
    changes = dict(dimensions="10, 50") if section == "V-E" else dict()
    run_cells(notebooks()[section], functions="F1", out=".", **changes)
print("loaded:", *sys.modules)"""


def test_the_six_sections_load_no_extra(tmp_path):
    (tmp_path / "data/runs").mkdir(parents=True)
    for path in ROOT.glob("data/runs/F1_*.npz"):
        shutil.copy(path, tmp_path / "data/runs")
    done = python(SECTIONS.format(tests=str(ROOT / "tests")), tmp_path, MPLBACKEND="Agg")
    modules = done.stdout.rpartition("loaded:")[2].split()
    assert "deahc.algorithms.de" in modules
    assert set(table(tmp_path, 15).problem) <= {"F1"}
    assert [name for name in modules if name.startswith(("deahc.optimize", "deahc.beyond"))] == []


def test_a_section_runs_auto_by_name_and_a_new_process_verifies_it(tmp_path):
    choice = ["-p", "functions", "sph", "-p", "algorithms", "DE, auto"]
    run([*DEAHC, "reproduce", "V-C", *SMALL, *choice], tmp_path)
    cells = [read_cell(path)[0]["cell"] for path in tmp_path.glob("results/data/runs/*.npz")]
    assert {cell["algorithm"]["kind"] for cell in cells} == {"DifferentialEvolution", "Auto"}
    assert "0 failed, 0 skipped" in run([*DEAHC, "verify", "--out", "results"], tmp_path).stdout
