"""A researcher's comparison, from the parameters to the files."""

import codecs
import functools
import json
import math
import os
import re

import nbformat
import numpy as np
import pandas as pd
import pytest
from notebook_cells import run_cells
from support import DEAHC, MODULE, run, table

import deahc
from deahc import files
from deahc.notebook import outputs
from deahc.notebook.folders import OutputFolder
from deahc.notebook.index import defaults, notebooks
from deahc.report import provenance
from deahc.report.folder import (
    read_tables,
)
from deahc.report.page import report
from deahc.verdicts.caveats import EARLY, OUTSIDE
from deahc.verdicts.published import SECTIONS

SMALL = {"trials": 2, "budget_scale": 0.001, "workers": 1, "functions": "sph"}


def sample(fun, bounds, max_evals, rng, share=1):
    fun(rng.uniform(*bounds.T, (int(share * max_evals), len(bounds))))


def rerun(section, out, **typed):
    return run_cells(notebooks()[section], out=out, **SMALL | typed)


def read(out, path):
    return (out / "data" / path).read_text("utf-8")


def record(out, section="V-C"):
    return json.loads(read(out, f"provenance/{section}.json"))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    out = tmp_path_factory.mktemp("compared")
    brief = functools.partial(sample, share=0.1)
    algorithms = {"DE": "DE", "μ whole": sample, "brief": brief, "jDE": "DESP"}
    algorithms |= {"small jDE": "DESP", "L-SHADE": "L-SHADE"}
    typed = {"functions": "sph sch F7", "dimension": 10, "budget_scale": 0.1}
    rerun("V-C", out, algorithms=algorithms, sizes={"jDE": 100}, **typed)
    return out


def test_each_algorithm_has_its_label_and_its_size_and_a_plain_function_has_none(compared):
    sizes = {"DE": 30, "μ whole": 0, "brief": 0, "jDE": 100, "small jDE": 30, "L-SHADE": 180}
    cells = table(compared, 1)
    trials = pd.read_csv(compared / "data/trials/V-C.csv")
    for frame, column in ((cells, "population"), (cells, "members"), (trials, "population")):
        found = frame.set_index("algorithm")[column].fillna(0)
        assert list(dict.fromkeys(found.items())) == list(sizes.items())
    words = read(compared, "tables/table_01.md")
    assert "P = " not in words
    assert "μ whole and brief ran with 10,000 evaluations" in words
    assert "L-SHADE ran with 180 members" in words


def test_the_caption_has_the_protocol_and_none_of_our_settings(compared):
    latex = " ".join(read(compared, "tables/comparison_V-C.tex").split())
    for words in (
        "over 2 trials",
        "$N = 10$, each trial has a budget of 10,000 evaluations",
        "outside the bounds is evaluated where it is (reflected back inside on sch)",
        "DE 30; jDE 100; small jDE 30; L-SHADE 180 at the start.",
        "DE: strategy rand1bin, $F = 0.9$, $C_r = 0.9$.",
        "whole is better than",
        "Mann-Whitney",
        r"\label{tab:comparison-V-C}",
    ):
        assert words in latex
    assert not [word for word in ("reading", "budget\\_scale", "main", "DESP") if word in latex]


@pytest.mark.parametrize(
    ("cr", "words"),
    [
        (0.2, "DE: R, $C_r = 0.2$. own: R, $F = 0.3$, $C_r = 0.2$."),
        ("0.2, 0.4", "DE: R. own: R, $F = 0.3$."),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_the_caption_of_a_sweep_gives_each_setting_that_does_not_vary(cr, words, tmp_path):
    algorithms = {"DE": "DE", "own": deahc.DifferentialEvolution(mutation=0.3), "DESP": "DESP"}
    rerun("V-C", tmp_path, algorithms=algorithms, F="0.5, 0.7", Cr=cr)
    latex = " ".join(read(tmp_path, "tables/comparison_V-C.tex").split())
    assert all(part in latex for part in words.replace("R", "strategy rand1bin").split(" own"))
    assert "A block's $F$ or $C_r$ applies only to" in latex


def test_what_is_unfair_is_said_in_the_run_and_marked_in_the_table(compared):
    assert set(record(compared)["faults"]) == {
        f"brief on sph, brief on sch, brief on F7: {EARLY}",
        f"μ whole on F7, brief on F7: {OUTSIDE}",
        "No difference can be significant with fewer than 5 trials.",
    }
    lines = read(compared, "tables/comparison_V-C.tex").splitlines()
    for problem, outside in (("sph", []), ("F7", [0, 2])):
        row = next(line for line in lines if line.startswith(problem))
        marks = row.split("[-1pt]")[1].split("&")[2::2]  # on the second line of each entry
        assert [k for k, mark in enumerate(marks) if r"\dagger" in mark] == outside
        assert [k for k, mark in enumerate(marks) if r"\ddagger" in mark] == [2]
    assert [line.partition(": ")[2] for line in lines if re.match(r"\$\\d+agger", line)] == [
        OUTSIDE,
        EARLY,
    ]
    assert OUTSIDE in read(compared, "tables/table_01.md")
    tests = pd.read_csv(compared / "data/tables/comparison_V-C.csv").query("against == 'DE'")
    assert tests.note.dropna().tolist() == [f"μ whole: {OUTSIDE}"]


def test_the_curves_end_at_the_trials_errors(compared):
    keys = ["problem", "algorithm", "trial"]
    curves = pd.read_csv(compared / "data/trials/curves_V-C.csv").query("evaluations == 10_000")
    errors = pd.read_csv(compared / "data/trials/V-C.csv").set_index(keys).error
    assert curves.set_index(keys).error.to_dict() == pytest.approx(errors.to_dict(), rel=1e-6)


def test_one_figure_has_every_function_and_algorithm_and_no_title(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr("deahc.notebook.kernel.show", lambda thing, **_: shown.append(thing))
    functions = "sph ros ack grw ras sch sal wht pn1"
    rerun("V-C", tmp_path, algorithms="DE, DESP", functions=functions)
    figure = shown[-1].plot()
    assert [axis.get_title("left") for axis in figure.axes] == functions.split()
    assert all(axis.get_legend_handles_labels()[1] == ["DE", "DESP"] for axis in figure.axes)
    assert not figure.get_suptitle()
    assert (tmp_path / "figures/comparison_V-C.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.usefixtures("undrawn")
def test_renaming_recomputes_nothing_and_resizing_only_that_algorithm(tmp_path):
    rerun("V-C", tmp_path, algorithms=[sample, "DE", "DESP"])
    renamed = {"x": sample, "y": "DE", "z": "DESP"}
    rerun("V-C", tmp_path, algorithms=renamed)
    assert record(tmp_path)["computed"] == 0
    rerun("V-C", tmp_path, algorithms=renamed, sizes="y=40")
    assert record(tmp_path)["computed"] == 2


@pytest.mark.parametrize("first", ["mine", "best"])
@pytest.mark.usefixtures("undrawn")
def test_what_does_not_follow_the_population_counts_once(first, tmp_path):
    algorithms = {"mine": sample, "best": deahc.DifferentialEvolution(strategy="best1bin")}
    algorithms = {first: algorithms[first]} | algorithms | {"DE": "DE", "L-SHADE": "L-SHADE"}
    rerun("V-D", tmp_path, algorithms=algorithms, functions="sph ros", populations="50 300")
    counts = pd.read_csv(tmp_path / "data/trials/V-D.csv").algorithm.value_counts()
    assert counts.to_dict() == {"mine": 4, "L-SHADE": 4, "DE": 8, "best": 8}
    ranks = pd.read_csv(tmp_path / "data/tables/ranks_V-D.csv")
    assert set(ranks.wins + ranks.ties + ranks.losses) == {2 * 3}
    assert "DE 50;" in read(tmp_path, "tables/comparison_V-D.tex")
    assert "not every algorithm ran there: P = 300" in read(tmp_path, "tables/comparison_V-D.tex")
    assert "NA" not in read(tmp_path, "tables/table_03.md")


@pytest.mark.usefixtures("undrawn")
def test_a_resized_algorithm_is_not_set_beside_the_papers_cell(tmp_path):
    rerun("V-D", tmp_path, sizes="DE=300", populations=50)
    assert table(tmp_path, 3).dropna(subset="paper_mean").algorithm.tolist() == ["DEahcSPX"]


@pytest.mark.usefixtures("undrawn")
def test_each_dimension_has_its_rows_and_its_sizes(tmp_path):
    rerun("V-E", tmp_path, algorithms=[sample, "DE"], dimensions="10 40")
    tests = pd.read_csv(tmp_path / "data/tables/comparison_V-E.csv")
    assert tests.problem.tolist() == ["sph, N = 10", "sph, N = 40"]
    _, small, large = read(tmp_path, "tables/comparison_V-E.tex").split("In dimension")
    assert all(words in small for words in ("N = 10", " 100 evaluations", "DE 30"))
    assert all(words in large for words in ("N = 40", " 400 evaluations", "DE 40"))


def test_the_command_takes_labels_from_a_file_and_its_notebook_becomes_a_script(tmp_path):
    (tmp_path / "p.yaml").write_text("algorithms:\n  Ł: DESP\n  DE: de\nsizes: {Ł: 50}\n", "utf-8")
    options = [word for name, value in SMALL.items() for word in ("-p", name, value)]
    run([*DEAHC, "reproduce", "V-C", "-f", "p.yaml", *options], tmp_path)
    cells = table(tmp_path / "results", 1)
    assert dict(zip(cells.algorithm, cells.population, strict=True)) == {"Ł": 50, "DE": 30}
    (notebook,) = tmp_path.glob("results/notebooks/*.ipynb")
    nbformat.validate(nbformat.read(notebook, 4))
    run([*MODULE, "nbconvert", "--to", "script", notebook])
    assert 'Study("V-C"' in notebook.with_suffix(".py").read_text("utf-8")


def test_only_a_users_words_bring_a_byte_order_mark(compared, tmp_path):
    paths = [*compared.glob("data/t*/*.csv")]
    with_label = [path for path in paths if "μ" in path.read_text("utf-8")]
    assert len(with_label) >= 6
    assert all(path.read_bytes().startswith(codecs.BOM_UTF8) for path in with_label)
    assert "μ whole" in report(compared)
    rerun("V-C", tmp_path)
    assert "±" in read(tmp_path, "tables/table_01.csv")
    starts = {path.read_bytes()[:3] for path in tmp_path.glob("data/t*/*.csv")}
    assert codecs.BOM_UTF8 not in starts


@pytest.mark.usefixtures("undrawn")
def test_a_file_that_excel_holds_is_named_and_blocks_no_other(tmp_path, monkeypatch, capsys):
    def replace_unless_held(source, target, replace=os.replace):
        if target == held:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    held = tmp_path / "data/tables/table_01.csv"
    rerun("V-C", tmp_path)
    with monkeypatch.context() as windows:
        windows.setattr(files.time, "sleep", lambda _: None)
        windows.setattr(os, "replace", replace_unless_held)
        for function in ("ras", "ros"):
            rerun("V-C", tmp_path, functions=function)
            message = capsys.readouterr().out
            assert f"{held} could not be replaced" in message
            assert "close it and run again" in message
            assert set(table(tmp_path, 1).problem) == {"sph"}
            assert f"| {function} |" in read(tmp_path, "tables/table_01.md")
        outputs.publish(OutputFolder(tmp_path), "other", {"a": b"1"})
        assert (tmp_path / "a").exists()
    outputs.publish(OutputFolder(tmp_path), "other", {})
    assert set(table(tmp_path, 1).problem) == {"ros"}
    assert not list(tmp_path.glob("data/provenance/*.waiting"))


def lost(fun, bounds, max_evals, rng):
    while True:
        assert math.isnan(fun(np.full(len(bounds), np.nan)))


@pytest.mark.filterwarnings("error:constrained_layout not applied")
@pytest.mark.parametrize("section", SECTIONS)
def test_nonsense_is_named_in_each_section_and_the_rest_is_written(section, tmp_path, request):
    if section != "V-C":  # the others draw the same kinds of figure
        request.getfixturevalue("undrawn")
    box = [(-1, 1)] * 2
    functions = [
        "F5",
        deahc.Problem("sunk", lambda x: x @ x - 5, box, optimal_value=0),
        deahc.Problem("void", lambda x: np.nan, box, optimal_value=0),
        deahc.Problem("wall", lambda x: 1e100, box, optimal_value=0),
        deahc.Problem("pit", lambda x: -np.inf, box),
        deahc.Problem("broken", lambda x: x[7], box, optimal_value=0),
    ]
    sizes = {"populations": "50", "dimensions": "10", "n_p": "5"}
    typed = {k: v for k, v in sizes.items() if k in defaults(section)}
    typed |= {"functions": functions, "algorithms": ["DE", lost], "out": tmp_path}
    run_cells(notebooks()[section], **SMALL | {"trials": 3, "budget_scale": 0.003} | typed)
    faults = "\n".join(provenance.read(tmp_path)[section]["faults"])
    for words in (
        "on sunk",
        "must be wrong",
        "DE on void",
        "DE on pit",
        "lost on F5",
        "NaN",
        "IndexError",
    ):
        assert words in faults
    assert "must be wrong" in report(tmp_path)
    rows = read_tables(tmp_path, [section])[0].frame.set_index(["problem", "algorithm"])
    assert not rows.successes.sum()
    assert 0 < rows["mean"]["F5", "DE"] < rows["mean"]["F5", "lost"] == np.inf
    assert (rows.measure["sunk", "DE"], round(rows["mean"]["sunk", "DE"])) == ("value", -5)
    assert ("broken", "DE") not in rows.index
    ranks = pd.read_csv(tmp_path / f"data/tables/ranks_{section}.csv", index_col="algorithm")
    assert ranks.mean_rank.to_dict() == {"DE": 1, "lost": 2}
    trials = pd.read_csv(tmp_path / f"data/trials/{section}.csv")
    size = rows.population["F5", "DE"]
    errors = trials.query(f"problem == 'F5' and algorithm == 'DE' and population == {size}").error
    assert errors[:3].mean() == pytest.approx(rows["mean"]["F5", "DE"])
