"""What a notebook learns from its kernel."""

from types import SimpleNamespace

import pytest

from deahc.notebook import kernel


def test_only_the_cell_after_the_parameters_is_taken_for_papermills(monkeypatch):
    class Shell:
        user_ns = {}  # noqa: RUF012

    monkeypatch.setattr(kernel, "shell", Shell)
    monkeypatch.setattr(kernel, "is_unattended", lambda: True)
    known = {"seed": 1, "out": None}
    mine, tagged = "# Parameters\nsize = 100", "# Parameters\nseed = 1\nout = None"
    Shell.user_ns["In"] = ["", mine, tagged, "# Parameters\nseed = 2", mine]
    kernel.refuse_misspelt(known, {})
    Shell.user_ns["In"] = ["", tagged, mine]
    with pytest.raises(ValueError, match="unknown parameter 'size'"):
        kernel.refuse_misspelt(known, {})


def test_a_users_variables_survive_the_sections_cells_in_any_order(monkeypatch):
    names = {}
    shell = SimpleNamespace(user_ns=names, transform_cell=str)
    monkeypatch.setattr(kernel, "shell", lambda: shell)
    monkeypatch.setattr(kernel, "_overwritten", {})
    monkeypatch.setattr(kernel, "_sections_names", set())

    def seen_after(*cells):
        for cell in cells:
            kernel._before_cell(SimpleNamespace(raw_cell=cell))
            exec(cell, names)
        with kernel.UsersVariables(names).restored():
            return names["size"], names["floor"]

    section = "from math import floor\nstudy = None\nsize = 30"
    assert seen_after("size = 100\nfloor = 1", section) == (100, 1)
    assert seen_after(section) == (100, 1)
    assert seen_after("size = 30", section) == (30, 1)
    assert seen_after("size = 5", "[size * size for size in range(3)]", section) == (5, 1)
    assert (names["size"], names["floor"](1.5)) == (30, 1)
