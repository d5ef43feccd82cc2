"""The paper's tables with ours beside them, also with a hostile name for a problem."""

import numpy as np
import pytest
from made_up import NAME
from support import ROOT, program_or_skip, run, small_cell, table

from deahc.notebook import METHODS, CellResults, Study
from deahc.report.folder import (
    read_tables,
)
from deahc.verdicts import standings
from deahc.verdicts.results import CellResult


def study(out, **changes):
    given = {"trials": None, "functions": "sph ras", "budget_scale": 1, "seed": 1, "workers": 2}
    return Study("V-C", out=out, **given | changes)


def table_1(out, **changes):
    current = study(out, **changes)
    runs = current.run(["sph"], {"DE": METHODS["DE"]}, population=30, boundary="none")
    return current.table("I", runs), runs


def test_a_row_holds_the_papers_numbers_and_ours(tmp_path):
    found, (result,) = table_1(tmp_path)
    row = found.frame.iloc[0]
    errors = result.trials["error"]
    assert (row.paper_mean, row.paper_sd, row.verdict) == (5.73e-17, 2.03e-16, "agrees")
    assert (row["mean"], row.sd) == pytest.approx((errors.mean(), errors.std(ddof=1)), 1e-12, 0)
    assert (row.successes, row.trials, row.boundary) == (50, 50, "none")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"trials": 5}, "5 trials"),
        ({"F": 0.5}, "F = 0.5"),
        ({"Cr": 0.1}, "Cr = 0.1"),
        ({"boundary": "clip"}, "boundary = clip"),
        ({"budget_scale": 0.1}, "budget_scale = 0.1"),
    ],
)
def test_other_settings_get_no_verdict_and_say_why(tmp_path, change, reason):
    found, _ = table_1(tmp_path, **change)
    row = found.frame.iloc[0]
    assert (row.verdict, row.paper_mean) == ("no verdict", 5.73e-17)
    assert reason in row.note
    assert reason in found.markdown().replace("\\", "")


def result_with(algorithm, errors, reached_at):
    cell = small_cell(budget=1000)
    trials = np.zeros(len(errors), cell.record)
    trials["trial"] = range(len(errors))
    trials["error"], trials["reached_at"], trials["evaluations"] = errors, reached_at, 1000
    return CellResult(algorithm, cell, trials, 30, 30)


@pytest.mark.parametrize("numeral", ["I", "II"])
def test_a_built_in_function_that_the_table_lacks_gets_a_row(tmp_path, numeral):
    current = study(tmp_path, trials=2, budget_scale=0.01)
    runs = current.run(["sch12"], {"DE": METHODS["DE"]}, boundary="none")
    rows = current.table(numeral, runs).frame
    assert rows[["problem", "verdict"]].to_numpy().tolist() == [["sch12", "no verdict"]]


def test_failed_trials_count_with_all_their_evaluations():
    sample = result_with("DE", [0, 0, 5], [100, 400, 0]).sample("evaluations")
    assert (sample.mean, sample.successes) == (500, 2)


def test_comparisons_rank_successes_by_speed_and_ignore_differences_below_1e_8():
    fast, slow = (
        result_with("a", [1e-9] * 9, range(1, 10)),
        result_with("b", [0] * 9, range(11, 20)),
    )
    runs = CellResults([fast, slow])
    for measure, outcomes in {
        "overall": ["better", "worse"],
        "evaluations": ["better", "worse"],
        "error": ["tie", "tie"],
    }.items():
        assert standings.tests(runs.frame(), measure).outcome.tolist() == outcomes


def test_a_table_says_what_each_column_really_ran_with():
    tables = {table.numeral: table for table in read_tables(ROOT)}
    assert "MGG+SPX ran with 5,000 members" in tables["VIII"].html()
    assert "updating immediate" in tables["I"].markdown()
    assert "-5.12 to 5.12 on sph, ros" in tables["XV"].latex()


def test_a_table_marks_the_significant_winner(tmp_path):
    current = study(tmp_path, trials=8, budget_scale=0.1)
    pair = {name: METHODS[name] for name in ("DE", "DEahcSPX")}
    found = current.table("I", current.run(["sph", "F8"], pair, population=30, boundary="none"))
    assert found.frame.winner.tolist() == [False, True, False, False]
    assert found.latex().count("textbf") == found.markdown().count("**") // 2 == 1


@pytest.mark.slow
def test_a_name_stays_text_in_csv_and_file_names(hostile):
    assert table(hostile, 1).problem.tolist() == ["sph", f"'{NAME}"]
    assert len(list(hostile.glob("data/runs/*.npz"))) == len(list(hostile.rglob("*.npz"))) == 2
    assert "<script>" not in (hostile / "data/tables/table_01.md").read_text("utf-8")


@pytest.mark.slow
def test_the_latex_tables_compile_and_fit_the_page(hostile, tmp_path):
    pdflatex = program_or_skip("pdflatex")
    paths = [*ROOT.glob("data/tables/table_*.tex"), hostile / "data/tables/table_01.tex"]
    body = "\\clearpage\n".join(path.read_text("utf-8") for path in paths)
    document = "\\documentclass{article}\\usepackage{graphicx}\\begin{document}\n"
    (tmp_path / "all.tex").write_text(document + body + "\\end{document}", "utf-8")
    log = run([pdflatex, "-interaction=nonstopmode", "-halt-on-error", "all.tex"], tmp_path).stdout
    assert len(paths) == 16
    assert "Float too large" not in log
    assert "Overfull" not in log
