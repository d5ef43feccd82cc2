"""What a notebook's parameters come to, and the table of the notebooks."""

import ast
import functools
import re

import nbformat
import papermill
import pytest
from support import ROOT, TO_COPY

import deahc
from deahc import reference
from deahc.notebook import Study, index
from deahc.notebook.index import defaults, notebooks
from deahc.notebook.settings import Settings
from deahc.verdicts.published import SECTIONS


@pytest.mark.parametrize("section", SECTIONS)
@pytest.mark.parametrize("typed", [{"F": 0.5}, {"reading": "printed"}, {"seed": 1}])
def test_a_typed_value_never_overwrites_the_committed_results(section, typed):
    with pytest.raises(ValueError, match="would overwrite the committed results"):
        Settings(section, defaults(section) | typed | {"out": ROOT})


@pytest.mark.parametrize(("dimensions", "left_out"), [("100, 200", 10), ("50, 100", 0)])
def test_a_function_is_left_out_if_it_has_none_of_the_dimensions(dimensions, left_out):
    settings = Settings("V-E", defaults("V-E") | {"dimensions": dimensions})
    assert re.findall(r"F\d+", "".join(settings.omissions)) == [
        f"F{k + 1}" for k in range(left_out)
    ]
    assert len(settings.functions) == 20 - left_out


@pytest.mark.parametrize("name", ["bbob", "benchmark"])
def test_a_missing_extra_is_named_before_any_work(name, monkeypatch):
    monkeypatch.setattr(index, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r'needs .*: pip install ".\[peers\]"'):
        Settings(name, defaults(name))


def code_cells(name):
    return [c for c in nbformat.read(notebooks()[name], 4).cells if c.cell_type == "code"]


def test_the_table_has_every_notebook_but_those_to_copy():
    files = {*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("notebooks/beyond/*.ipynb")}
    assert files == {*notebooks().values(), *TO_COPY.values()}


@pytest.mark.parametrize("name", [*notebooks(), *TO_COPY])
def test_the_table_and_papermill_have_each_parameter_of_a_notebook(name, caplog):
    path = (notebooks() | TO_COPY)[name]
    (cell,) = (
        c for c in nbformat.read(path, 4).cells if "parameters" in c.metadata.get("tags", [])
    )
    typed = {}
    exec(cell.source, {}, typed)
    assert name in TO_COPY or typed == defaults(name)
    listed = papermill.inspect_notebook(str(path))
    assert (list(listed), caplog.messages) == (list(typed), [])
    assert all(parameter["help"] for parameter in listed.values())


def test_the_sections_import_just_the_interface_that_the_manual_lists():
    imported = set()
    for cell in (cell for section in SECTIONS for cell in code_cells(section)):
        assert len(cell.source.splitlines()) <= 45
        for node in ast.walk(ast.parse(cell.source)):
            if isinstance(node, ast.Import):
                assert not any("deahc" in alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and "deahc" in node.module:
                assert node.module in ("deahc", "deahc.notebook")
                imported |= {alias.name for alias in node.names}
    assert imported - set(deahc.__all__) == set(deahc.notebook.__all__)
    page = (ROOT / "docs/code.md").read_text("utf-8")
    methods = [name for name in dir(Study) if not name.startswith("_")]
    assert all(getattr(Study, name).__doc__ for name in methods)
    assert [name for name in [*imported, *methods] if f"`{name}" not in page] == []


def test_a_study_takes_any_few_parameters_and_points_a_stranger_to_compare(tmp_path):
    study = Study("v-c", trials=10, out=tmp_path)
    assert (study.parameters["seed"], study.settings.described) == (2008, "trials = 10")
    with pytest.raises(ValueError, match=r"unknown section 'mine'.*deahc\.compare"):
        Study("mine", {})


def test_a_labelled_thing_is_described_by_its_label():
    given = {"algorithms": {"JADE": functools.partial(reference.deahcspx), "jDE": "DESP"}}
    assert Settings("V-C", given).described == "algorithms = JADE jDE=DESP"
