"""scripts/make.py."""

import shutil
import sys

import pytest
from support import ROOT, run

pytestmark = pytest.mark.slow

MAKE = [sys.executable, ROOT / "scripts/make.py"]


def test_make_names_its_targets_and_the_pythons_that_it_can_use(tmp_path):
    assert "make.py reproduce" in run([*MAKE, "all"], code=1).stderr
    (tmp_path / "scripts").mkdir()
    source = MAKE[1].read_text("utf-8")
    old = source.replace("\nROOT =", "\nsys.version_info = (3, 9)\nROOT =")
    (tmp_path / "scripts/make.py").write_text(old, "utf-8")
    done = run([sys.executable, tmp_path / "scripts/make.py", "test"], code=1)
    assert "for Python 3.11 to 3.14" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_make_finishes_an_environment_that_was_left_without_pip(tmp_path):
    (tmp_path / "scripts").mkdir()
    shutil.copy(MAKE[1], tmp_path / "scripts")
    run([sys.executable, "-m", "venv", "--without-pip", tmp_path / ".venv"])
    program = "import make; make.run = print; make.set_up(for_tests=False)"
    said = run([sys.executable, "-c", program], tmp_path / "scripts", code=None).stdout
    assert "-m venv" in said
