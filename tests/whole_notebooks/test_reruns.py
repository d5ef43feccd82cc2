"""Reruns with other settings, a user's algorithm and sweeps: what is written is what was run."""

import json
import random
import re

import matplotlib
import pandas as pd
import pytest
from notebook_cells import run_cells
from support import table
from users import MINE

import deahc
from deahc.notebook import kernel, outputs
from deahc.notebook.index import defaults, notebooks
from deahc.notebook.settings import Settings
from deahc.report.folder import (
    read_claims,
    read_tables,
)
from deahc.report.page import report
from deahc.verdicts import score
from deahc.verdicts.published import SECTIONS

SMALL = {"trials": 3, "budget_scale": 0.01, "workers": 1}


def rerun(section, out, **typed):
    return run_cells(notebooks()[section], out=out, **SMALL | typed)


def test_captions_figures_and_the_report_say_what_was_run(tmp_path, capsys):
    rerun("V-C", tmp_path, dimension=20)
    assert "not defined at N = 20: F1, F2" in capsys.readouterr().out
    texts = [path.read_text("utf-8") for path in tmp_path.glob("data/tables/table_*.[mt]*")]
    for text in texts:
        assert "Inferred reading, run with trials = 3, dimension = 20" in text
        assert "N = 30" not in text
    assert "Final errors, N = 20, P = 30" in "".join(texts)
    assert "Does the paper hold" not in report(tmp_path)
    assert set(read_claims(tmp_path).outcome) == {"not tested"}


def test_sections_that_were_run_differently_are_scored_apart(tmp_path):
    rerun("V-C", tmp_path, functions="sph", F=0.5)
    rerun("V-F", tmp_path, functions="F1", reading="printed")
    labels = list(score.scores(read_tables(tmp_path), read_claims(tmp_path)))
    assert [("F = 0.5" in label, label[:7]) for label in labels] == [
        (False, "Printed"),
        (True, "Inferre"),
    ]
    assert all(label in report(tmp_path) for label in labels)


@pytest.mark.usefixtures("undrawn")
def test_a_run_that_does_not_finish_changes_none_of_a_sections_files(tmp_path):
    def files():
        return {k: v for k, v in outputs.files_in(tmp_path).items() if "data/runs" not in k}

    rerun("V-C", tmp_path, functions="sph", F="0.5, 0.7")
    before = files()
    rerun("V-C", tmp_path, functions="sph", F=0.6, stop_before="study.finish")
    assert files() == before
    rerun("V-C", tmp_path, functions="sph", F=0.6)
    assert set(before) - set(files()) == {
        "data/tables/sweep_V-C.csv",
        "figures/sweep_V-C.pdf",
        "figures/sweep_V-C.png",
    }


@pytest.mark.parametrize("section", SECTIONS)
@pytest.mark.usefixtures("undrawn")
def test_a_sweep_with_ones_own_algorithm_in_each_section(section, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    sizes = {"populations": "50, 100", "dimensions": "10, 20", "n_p": "5"}
    typed = {k: v for k, v in sizes.items() if k in defaults(section)}
    names = rerun(
        section, tmp_path, functions="sph", algorithms="DEahcSPX, mine:best", F="0.5,0.9", **typed
    )
    first = read_tables(tmp_path, [section])[0].frame
    means = first.groupby(["algorithm", "sweep"])["mean"].sum()
    assert names["study"].reading == "printed"
    assert means["DEahcSPX", "F = 0.5"] != means["DEahcSPX", "F = 0.9"]
    assert means["best", "F = 0.5"] == means["best", "F = 0.9"]  # it sets its own F
    compared = pd.read_csv(tmp_path / f"data/tables/comparison_{section}.csv")
    assert {*compared.algorithm, *compared.against} == {"best", "DEahcSPX"}
    assert not compared.duplicated(["problem", "sweep"]).any()
    swept = pd.read_csv(tmp_path / f"data/tables/sweep_{section}.csv").query("algorithm == 'best'")
    for value in ("F = 0.5", "F = 0.9"):
        assert swept[value].sum() == pytest.approx(means["best", value], rel=1e-5)
    assert (tmp_path / f"figures/sweep_{section}.png").exists()


@pytest.mark.usefixtures("undrawn")
def test_a_plain_function_and_a_problem_with_no_known_optimum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    names = rerun("V-C", tmp_path, functions="ras, sph, mine:sunk", algorithms="DE, mine:search")
    rows = table(tmp_path, 1).set_index(["problem", "algorithm"])
    assert rows.measure["sunk"].tolist() == ["value"] * 2
    assert rows["mean"]["sunk"].between(-5, -4).all()
    assert rows.successes["sunk"].isna().all()
    assert "sunk" not in set(table(tmp_path, 2).problem)
    assert rows.trials["sph", "search"] == 3
    panels = deahc.report.plots.convergence(names["runs"], [("sph", 30, 30)], ["ras", "sunk"]).axes
    assert [axis.get_title("left").split()[1] for axis in panels] == ["sph,", "ras,", "sunk,"]
    assert [axis.get_ylabel() for axis in panels] == ["Error", "Error", "Value"]
    record = json.loads((tmp_path / "data/provenance/V-C.json").read_bytes())
    assert (record["reading"], record["computed"]) == ("printed", 18)


def test_the_users_matplotlib_settings_change_no_figure(tmp_path):
    rerun("V-C", tmp_path / "a", functions="sph")
    with matplotlib.rc_context(
        {"text.usetex": True, "lines.linewidth": 9, "savefig.bbox": "tight"}
    ):
        rerun("V-C", tmp_path / "b", functions="sph")
        with deahc.report.figures.panels_of(1):
            pass  # a figure that is never saved
        assert matplotlib.rcParams["text.usetex"]
    assert outputs.files_in(tmp_path / "a/figures") == outputs.files_in(tmp_path / "b/figures")


# For each parameter: one value, several, and a value that the paper uses.
VALUES = {
    "trials": (1, "2, 3", 20),
    "functions": ("F9", "sph, F7, bump", "sch"),
    "algorithms": ("DESP", "L-SHADE, DE, G3+PCX", "DEahcSPX, DE"),
    "dimension": (50, "10, 30", 10),
    "dimensions": ("10", "50, 10", "30"),
    "population": (7, "30, 40", 50),
    "populations": ("7", "40, 20", "30"),
    "n_p": ("2", "3, 30", "3"),
    "F": (0.5, "0.5, 0.7", 0.9),
    "Cr": (0, "0.1, 1.0", 0.9),
    "reading": ("printed", "printed, inferred", "inferred"),
    "boundary": ("redraw", "clip, none", "reflect"),
    "budget_scale": (1e-6, "0.001, 0.002", 1),
    "seed": (0, "1, 2", 2008),
    "workers": (1, "1, 2", 2),
}


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("section", SECTIONS)
def test_each_change_of_a_parameter_ends_in_tables_or_in_a_clear_refusal(section, tmp_path):
    """Each run takes a seeded mixture of the changes, so that three runs cover them all."""
    rng = random.Random(section)
    runs = [{"trials": 2, "functions": "sph", "budget_scale": 0.001} for _ in range(3)]
    for name in sorted(VALUES.keys() & defaults(section)):
        for typed, value in zip(rng.sample(runs, 3), VALUES[name], strict=True):
            try:
                Settings(section, {name: value})
            except ValueError as refusal:
                assert value == VALUES[name][1]
                assert name in str(refusal)
            else:
                typed[name] = value
    for number, typed in enumerate(runs):
        if typed["budget_scale"] == 1:  # the other tests run the paper's budget
            typed["budget_scale"] = 0.01
        algorithm = str(typed.get("algorithms", defaults(section)["algorithms"])).split(",")[0]
        out = tmp_path / str(number)
        run_cells(notebooks()[section], out=out, sizes={algorithm: 40} if number else None, **typed)
        tables = read_tables(out, [section])
        assert [table.numeral for table in tables] == SECTIONS[section]
        assert set(tables[0].frame.trials.dropna()) == {typed["trials"]}


@pytest.fixture
def answer(monkeypatch):
    """What the top of the notebook has said, in turn."""
    said = []
    monkeypatch.setattr(kernel, "fill_answer", said.append)
    return said


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    ("typed", "opening"),
    [
        ({}, "DEahcSPX reaches the same error sooner than DE on sph"),
        ({"algorithms": "DEahcSPX, DE"}, "### Your comparison"),
        ({"F": "0.5, 0.7"}, "### Your comparison"),
    ],
)
def test_a_rerun_opens_with_what_it_found(typed, opening, answer, tmp_path):
    rerun("V-C", tmp_path, functions="sph", **typed)
    heading, first, *rest = filter(None, answer[-1].splitlines())
    assert re.fullmatch("## What the run with trials = 3, functions = sph.* found", heading)
    assert first.startswith(opening)
    assert (sum("| +/=/- |" in line for line in rest) == 2) == ("F" in typed)
    assert [line[:14] for line in rest if "not judged" in line] == ["8 of the paper"]
    assert r"comparison\_V-C.tex" in rest[-1]
    said = "".join(read_claims(tmp_path).verdict)
    assert "matches DE in its evaluations," not in said  # no trial has succeeded


@pytest.mark.usefixtures("undrawn")
def test_the_top_says_what_failed_and_what_was_not_written(answer, tmp_path):
    rerun("V-C", tmp_path, functions="sph")
    rerun("V-C", tmp_path, functions="sph", algorithms={"mine": lambda *_: size, "DE": "DE"})  # noqa: F821
    assert "mine on sph: trial 0 raised NameError: name 'size'" in answer[-1]
    assert "The comparison was not written" in answer[-1]
    assert re.search(r"earlier run were removed:.*comparison\\_V-C\.tex", answer[-1])


@pytest.mark.usefixtures("undrawn")
def test_without_the_cell_at_the_top_the_answer_is_shown_at_the_end(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(kernel, "fill_answer", lambda _: False)
    monkeypatch.setattr(kernel, "show_markdown", shown.append)
    rerun("V-C", tmp_path, functions="sph")
    assert re.match(r"\*\*Any result at the top is an earlier run's.*\s+## What the run", shown[-1])
