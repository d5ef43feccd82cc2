"""Tables, figures and the report page, also with a hostile name for a problem."""

import re

import numpy as np
import pytest
from support import ROOT, program_or_skip, run, small_cell, table

import deahc
from deahc.experiments.cell import run_trials
from deahc.notebook import METHODS, CellResults, Study, compare
from deahc.report import figures, plots
from deahc.report.page import write_report
from deahc.report.results import CellResult
from deahc.report.score import OTHER_READING, cell_score, read_tables

NAME = '=1+1 <script>alert("x")</script> \\input{a} 50% $_^ | [é] ../σ'


def study(out, **changes):
    given = {"trials": None, "functions": "sph ras", "budget_scale": 1, "seed": 1, "workers": 2}
    return Study("V-C", out=out, **given | changes)


def table_1(out, **changes):
    current = study(out, **changes)
    runs = current.run(["sph"], {"DE": METHODS["DE"]}, population=30, boundary="none")
    return current.table("I", runs).frame.iloc[0], runs


def test_a_row_holds_the_papers_numbers_and_ours(tmp_path):
    row, (result,) = table_1(tmp_path)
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
    row, _ = table_1(tmp_path, **change)
    assert (row.verdict, row.paper_mean) == ("no verdict", 5.73e-17)
    assert reason in row.note
    assert reason in (tmp_path / "data/tables/table_01.md").read_text("utf-8").replace("\\", "")


def result_with(algorithm, errors, reached_at):
    cell = small_cell(budget=1000)
    trials = np.zeros(len(errors), cell.record)
    trials["error"], trials["reached_at"], trials["evaluations"] = errors, reached_at, 1000
    return CellResult(algorithm, cell, trials)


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
    assert compare(runs, "a", "b").better.all()
    assert compare(runs, "b", "a", "evaluations").worse.all()
    assert compare(runs, "a", "b", "error").tie.all()


def test_a_figure_plots_the_mean_in_the_papers_order():
    cells = [small_cell(name) for name in ("sph", "ras")]
    runs = CellResults(CellResult("DE", cell, run_trials(cell, range(5))) for cell in cells)
    first, second = plots.convergence(runs, [("ras", 10, 30), ("F1", 10, 30), ("sph", 10, 30)]).axes
    assert (first.get_title("left")[:7], second.get_title("left")[:7]) == ("(a) ras", "(b) sph")
    assert (second.get_yscale(), second.get_xlabel()) == ("log", "Evaluations")
    x, y = second.lines[0].get_data()
    assert (x[0], x[-1]) == (30, 3000)
    assert y[-1] == pytest.approx(runs[0].trials["error"].mean(), rel=1e-6)


@pytest.mark.parametrize(("height", "scale"), [(1e-3, "linear"), (1e6, "symlog")])
def test_values_are_drawn_on_an_axis_that_has_ticks(height, scale):
    cell = small_cell(deahc.Problem("bowl", lambda x: height * (x @ x) - 5, [(-1, 1)] * 2))
    runs = CellResults([CellResult("DE", cell, run_trials(cell, range(3)))])
    (axis,) = plots.convergence(runs, []).axes
    low, high = axis.get_ylim()
    assert axis.get_yscale() == scale
    assert sum(low <= tick <= high for tick in axis.get_yticks()) >= 2


def test_a_figures_digest_follows_its_numbers_and_words_and_not_its_fonts():
    def digest(y=2.0, label="a", size=10):
        with figures.panels_of(1) as (figure, (axis,)):
            axis.plot([0, 1], [1, y])
            axis.set_title(label, fontsize=size)
        return figures.save(figure, "any").digest

    assert digest() == digest(size=20) == digest(y=2 + 1e-12)
    assert len({digest(), digest(y=2.01), digest(label="b")}) == 3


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


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    out = tmp_path_factory.mktemp("hostile")
    current = study(out, trials=2, budget_scale=0.01)
    problem = deahc.Problem(NAME, deahc.problem("sph", 3).function, [(-1, 1)] * 3, 0)
    runs = current.run([problem, "sph"], {"DE": METHODS["DE"]}, population=30, boundary="none")
    current.table("I", runs)
    current.convergence("fig_4", runs, [])
    current.finish()
    return out


def test_a_name_stays_text_in_csv_and_file_names(hostile):
    assert table(hostile, 1).problem.tolist() == ["sph", f"'{NAME}"]
    assert len(list(hostile.glob("data/runs/*.npz"))) == len(list(hostile.rglob("*.npz"))) == 2
    assert "<script>" not in (hostile / "data/tables/table_01.md").read_text("utf-8")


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


def test_the_report_in_a_browser(hostile):
    from playwright.sync_api import sync_playwright

    chromium = program_or_skip("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        requests, dialogs = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("dialog", lambda dialog: (dialogs.append(dialog.message), dialog.dismiss()))

        page.goto((ROOT / "docs/report.html").as_uri())
        assert page.locator("script").count() == 0
        opening = page.locator("#opening img").bounding_box()
        assert opening["y"] + opening["height"] < 800  # the first screen
        assert not re.search(r"(^|\s)'-\d", page.text_content("body"))
        in_tables = page.eval_on_selector_all("#map table", "all => all.map(t => t.innerText)")
        assert len(page.inner_text("body").split()) - len(" ".join(in_tables).split()) < 4000
        assert cell_score(read_tables(ROOT)) in page.inner_text(".score")
        assert page.locator("#map td .cell").count() == 815
        widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
        assert len(widths) >= 3
        assert min(widths) > 400
        assert cell_score(read_tables(ROOT, folder=OTHER_READING)) in page.inner_text(".score")
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        page.locator("#map td .cell").last.click()
        assert page.url.endswith("#table-XV")
        assert page.is_visible("#table-XV")

        page.goto(write_report(hostile).as_uri())
        assert NAME in page.text_content("#tables")
        assert f"'{NAME}" not in page.text_content("#tables")
        assert "seed: 1" in page.text_content("#provenance")
        assert not dialogs
        assert all("report.html" in url or url.startswith("data:") for url in requests)
