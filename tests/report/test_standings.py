"""A user's algorithm among its rivals: one test throughout, checked against SciPy's."""

import itertools
import re

import numpy as np
import pytest
from scipy import stats
from support import program_or_skip, run, small_cell

import deahc
from deahc.problems.catalogue import SUITE
from deahc.report import figures, plots, text
from deahc.report.comparisons import compare, effect_sizes, holm, rank_test
from deahc.report.layout import Table
from deahc.report.results import CellResult, CellResults
from deahc.report.standings import Standings
from deahc.report.tables import compare_with_paper, t_tests

NAMES = ["my_JADE&50%", "DE", "DEahcSPX", "DESPahcSPX", "L-SHADE"]
UNKNOWN = deahc.Problem("bowl", sum, [(-1, 1)] * 3)  # it has no optimal_value
SPREAD = np.linspace(1, 1.7, 8)


def result(name, problem, errors, **more):
    cell = small_cell(problem)
    trials = np.zeros(len(errors), cell.record)
    trials["trial"] = range(len(errors))
    trials["error"] = errors
    trials["curve"] = np.linspace(np.add(errors, 50), errors, cell.curve_points, axis=1)
    trials["evaluations"] = cell.budget
    return CellResult(name, cell, trials, place=30, **more)


def made_up(names, count, gap):
    """Each algorithm's errors are typically `gap` times those of the one before."""
    rng = np.random.default_rng(0)
    return CellResults(
        result(name, problem, rng.lognormal(size=count) * gap**place)
        for problem in SUITE
        for place, name in enumerate(names)
    )


def standings_of(runs, reference=None):
    runs = CellResults(runs)
    return Standings(runs, runs.algorithms, reference or runs.algorithms[0])


def lines_of(latex):
    """The entries of each line of a table, under its first."""
    lines = (line.removesuffix(r" \hline") for line in latex.splitlines() if " & " in line)
    cells = (re.sub(r"\\multicolumn\{2\}\{c\}|\\\\|[{}$]", "", line).split(" &") for line in lines)
    return {first.strip(): [cell.strip() for cell in rest] for first, *rest in cells}


def compiled(latex, folder):
    """A two-column article that holds it."""
    (folder / "paper.tex").write_text(
        rf"\documentclass[twocolumn]{{article}}\begin{{document}}x{latex}\end{{document}}", "utf-8"
    )
    command = [program_or_skip("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "paper"]
    run(command, folder)
    log = (folder / "paper.log").read_text("latin-1")
    assert not re.findall("Overfull|too large|Missing character|multiply.defined", log)
    return folder / "paper.pdf"


def test_holms_correction_by_hand():
    assert holm(np.array([0.03, 0.01, 0.04, 0.5])) == pytest.approx([0.09, 0.04, 0.09, 0.5])


@pytest.mark.parametrize(("count", "gap", "wins"), [(5, 1000, {0}), (25, 2.5, range(5, 20))])
def test_bold_entries_and_the_comparison_are_one_test(count, gap, wins):
    runs = made_up(NAMES[:2], count, gap)
    errors = [[r.trials["error"] for r in runs.where(algorithm=name)] for name in NAMES[:2]]
    p = stats.mannwhitneyu(*errors, axis=1, method="exact").pvalue
    expected = (holm(p) < 0.05).tolist()
    standings = standings_of(runs)
    assert sum(expected) in wins
    assert compare_with_paper("I", runs).winner[::2].tolist() == expected
    assert (standings.comparison().outcome == "better").tolist() == expected
    assert standings.comparison().p.tolist() == pytest.approx(holm(p))
    assert standings.comparison().p_unadjusted.tolist() == pytest.approx(p)
    assert standings.ranks().wins.tolist() == [sum(expected), 0]
    assert f"{sum(expected)}/{20 - sum(expected)}/0" in standings.latex("V-C")
    for latex in (standings.latex("V-C"), Table("I", compare_with_paper("I", runs)).latex()):
        assert "Mann-Whitney" in latex
        assert "Holm" in latex


def test_ranks_and_friedmans_test_are_scipys_and_tiny_errors_tie():
    runs = made_up(NAMES[:3], 10, 1.2)
    for solved, error in zip(runs.where(problem="sph"), (1e-9, 1e-30, 0), strict=True):
        solved.trials["error"] = error
    means = runs.means().clip(lower=1e-8)
    ranks = standings_of(runs).ranks()
    assert ranks.mean_rank.tolist() == pytest.approx(means.rank(axis=1).mean().tolist())
    assert ranks.friedman_p[0] == pytest.approx(stats.friedmanchisquare(*means.T.values).pvalue)
    assert (ranks.wins + ranks.ties + ranks.losses).tolist() == [40] * 3


def test_a_t_test_is_significant_whoever_wins():
    frame = compare_with_paper("I", made_up(NAMES[:2], 50, 30)).assign(paper_mean=np.nan)
    tests = t_tests(frame, "DE", 0.05)
    assert tests.significant.all()
    assert set(tests.lower_mean) == {NAMES[0]}


def test_marks_bold_totals_and_ranks_where_the_winner_is_obvious():
    scales = {"sph": (10, 1, 100), "ros": (10, 1, 100), "ack": (1, 10, 10), "ras": (9, 1, 1)}
    runs = [
        result(name, problem, scale * SPREAD)
        for problem in scales
        for name, scale in zip(("a", "mine", "b"), scales[problem], strict=True)
    ]
    standings = standings_of(runs, "mine")
    lines = lines_of(standings.latex("V-C"))
    assert lines["Function"] == ["a", "mine", "b"]
    assert lines["sph"][::2] == [
        r"1.35e+01\pm2.4e+00",
        r"\bfseries 1.35e+00\pm2.4e-01",
        r"1.35e+02\pm2.4e+01",
    ]
    marks = [lines[problem][1::2] for problem in scales]
    assert marks == [["+", "", "+"], ["+", "", "+"], ["-", "", "="], ["+", "", "="]]
    bold = [["bf" in entry for entry in lines[problem][::2]] for problem in scales]
    assert bold == [[0, 1, 0], [0, 1, 0], [1, 0, 0], [0, 0, 0]]
    assert compare_with_paper("I", CellResults(runs)).winner.tolist() == np.ravel(bold).tolist()
    assert lines["+/=/-"] == ["3/0/1", "", "2/2/0"]
    assert lines["Mean rank"] == ["2.00", "1.50", "2.50"]
    p = stats.friedmanchisquare(*zip(*scales.values(), strict=True)).pvalue
    assert f"Friedman's test gives $p = {p:.2g}$" in standings.latex("V-C")
    assert "$+$, $=$ and $-$ say that mine is better than, not different from, or worse" in (
        standings.latex("V-C")
    )
    assert standings.ranks().to_numpy().tolist() == [
        ["a", 2.0, 4, 0, 4, pytest.approx(p)],
        ["mine", 1.5, 5, 2, 1, pytest.approx(p)],
        ["b", 2.5, 1, 2, 5, pytest.approx(p)],
    ]
    on_ack = standings.comparison().query("problem == 'ack'")
    assert on_ack[["algorithm", "against", "outcome", "a12"]].to_numpy().tolist() == [
        ["mine", "a", "worse", 0],
        ["mine", "b", "tie", 0.5],
        ["a", "b", "better", 1],
    ]


def test_the_sign_test_leaves_ties_out():
    scales = [2] * 6 + [0.5] + [1] * 5
    runs = [result("a", problem, SPREAD) for problem in SUITE[:12]]
    runs += [result("b", name, k * SPREAD) for name, k in zip(SUITE, scales, strict=False)]
    assert standings_of(runs).ranks().friedman_p[0] == pytest.approx(2 * (1 + 7) / 2**7)
    assert "the sign test gives $p = 0.12$" in standings_of(runs).latex("V-C")
    assert r"$p = 1.9 \times 10^{-6}$" in standings_of(made_up("ab", 3, 1e3)).latex("V-C")


def test_p_is_exact_without_ties_and_never_below_what_the_trials_can_show():
    assert rank_test(np.arange(3), np.arange(3, 6)) == (1, pytest.approx(2 / 20))
    assert rank_test(np.zeros(3), np.ones(3)) == (1, pytest.approx(2 / 20))
    a, b = np.array([1, 2, 2, 3, 5]), np.array([2, 4, 6, 7, 8])
    assert rank_test(a, b)[1] == stats.mannwhitneyu(a, b, method="asymptotic").pvalue


@pytest.mark.parametrize(("functions", "needed"), [(1, 4), (2, 5), (20, 6)])
@pytest.mark.parametrize("spread", [0, 1])
def test_too_few_trials_are_named_just_when_no_mark_is_possible(functions, needed, spread):
    for count in (needed - 1, needed):
        standings = standings_of(
            result(name, problem, level + spread * np.arange(count))
            for problem in SUITE[:functions]
            for name, level in (("a", 1), ("b", 100))
        )
        words = f"No difference can be significant with fewer than {needed} trials."
        assert standings.warnings == [words] * (count < needed)
        assert (words in standings.latex("V-C")) == (count < needed)
        assert standings.ranks().wins[0] == functions * (count == needed)


@pytest.mark.parametrize(
    ("problem", "a", "b"),
    [
        (UNKNOWN, 3.195, 3.195 + 2e-15),
        (UNKNOWN, -24110, -24110 + 1e-11),
        (UNKNOWN, 4e-16, 4e-15),  # what is left when terms near 20 cancel
        (deahc.Problem("high", sum, [(0, 1)], 1e10), 0, 4e-6),
        (deahc.Problem("stuck", sum, [(0, 1)], 0), 1e12, 1e12 + 2e-4),
        (deahc.Problem("fine", sum, [(0, 1)], 0, accuracy=1e-20), 4e-16, 4e-15),
    ],
)
def test_numbers_that_differ_only_by_rounding_tie(problem, a, b):
    runs = CellResults([result("a", problem, [a] * 9), result("b", problem, [b] * 9)])
    ranks = standings_of(runs).ranks()
    assert (ranks.mean_rank.tolist(), ranks.ties.tolist()) == ([1.5, 1.5], [1, 1])
    assert "bfseries" not in standings_of(runs).latex("V-C")
    assert not compare_with_paper("I", runs).winner.any()


def test_small_values_and_infinite_ones_do_not_tie():
    small, larger, lost = (result(str(k), UNKNOWN, [k] * 9) for k in (1e-20, 2e-20, 1e30))
    small.trials["curve"] = larger.trials["curve"] = 1e-18
    lost.trials["error"] = np.inf
    ranks = standings_of([small, larger, lost]).ranks()
    assert (ranks.mean_rank.tolist(), ranks.wins.tolist()) == ([1, 2, 3], [2, 1, 0])


@pytest.mark.parametrize("gap", [0.3, 1e-3, 1e-7])
def test_what_is_marked_as_different_prints_differently(gap):
    runs = CellResults(result(k, UNKNOWN, 24110 + gap * SPREAD**2 * int(k)) for k in "15")
    first, _, second, mark = lines_of(standings_of(runs).latex("V-C"))["bowl"]
    printed = [float(re.search(r"[\d.]+e\+04", entry)[0]) for entry in (first, second)]
    assert mark == "+"
    assert printed[0] < printed[1] == pytest.approx(runs[1].sample().mean, abs=4 * gap)
    (block,) = Table("I", compare_with_paper("I", runs)).blocks()
    assert float(block.lines["bowl"][0].ours.split()[0]) < float(
        block.lines["bowl"][1].ours.split()[0]
    )


def test_a_value_is_the_error_plus_the_optimal_value():
    assert result("DE", "F1", [1, 3]).measured("value").tolist() == [-449, -447]
    bump = CellResult("DE", small_cell(deahc.problem("bump")), result("DE", "F1", [0.25]).trials)
    assert bump.measured("value")[0] == pytest.approx(-deahc.problem("bump").optimal_value - 0.25)
    assert bump.measured("value")[0] > 0


def test_an_effect_size_is_named():
    runs = made_up("ab", 9, 1e3)
    assert effect_sizes({"a": compare(runs, "a", "b")}).a[0] == "better (A12 1.00)"


def test_a_sweep_plots_the_means():
    runs = CellResults(result("DE", "sph", [k, 3 * k], swept={"F": k}) for k in (0.5, 1))
    ((line,),) = (axis.lines for axis in plots.sweep(runs, "").axes)
    assert line.get_xydata().tolist() == [[0.5, 1], [1, 2]]


def test_the_curves_have_a_row_for_each_trial_and_count():
    curves = standings_of([result("a", "sph", [1, 2]), result("b", "sph", [3, 4])]).curves()
    errors = curves.set_index(["algorithm", "trial", "evaluations"]).error
    assert len(errors) == 2 * 2 * 51
    assert [errors["a", 1, 30], errors["b", 0, 1500], errors["b", 1, 3000]] == [52, 28, 4]


@pytest.mark.parametrize(("error", "is_shown"), [(7e-100, False), (1e-30, True)])
def test_a_curve_that_single_precision_cannot_hold_leaves_the_panel(error, is_shown):
    (axis,) = plots.curves({"sph": [result("a", "sph", [error, error])]}).axes
    assert (axis.lines[0].get_ydata()[-1] > axis.get_ylim()[0]) == is_shown


def test_twenty_algorithms_in_one_figure_have_different_colours():
    names = ["DE", "auto", "pymoo", "DEahcSPX", "MGG+UNDX", *"abcdefghijklmno"]
    assert len({figures.style(name, names)["color"] for name in names}) == 20
    assert figures.style("DEahcSPX", names) == figures.style("DEahcSPX")


def test_any_label_is_in_the_legend():
    figure = plots.curves({"sph": [result(name, "sph", [1, 2]) for name in ("_mine", r"$\no$")]})
    assert figures.save(figure, "any").pdf.count(b"/Type3") == 0
    shown = [label.get_text().strip() for label in figure.legends[0].get_texts()]
    assert shown == ["_mine", r"\$\no\$"]


@pytest.mark.parametrize(
    ("names", "parts"),
    [(NAMES, 1), ([*NAMES, "a sixth"], 2), ([f"SHADE WITHOUT ARCHIVE {k}" for k in range(5)], 2)],
)
def test_each_part_fits_a_two_column_article_and_has_the_reference(names, parts, tmp_path):
    runs = made_up(names, 8, 3)
    latex = standings_of(runs, names[1]).latex("V-C")
    compiled(latex, tmp_path)
    headings = [lines_of(part)["Function"] for part in latex.split(r"\begin{table*}")[1:]]
    written = [text.latex(name) for name in names]
    assert len(headings) == len(set(re.findall(r"\\label\{tab:.*\}", latex))) == parts
    assert all(written[1] in part and part == sorted(part, key=written.index) for part in headings)
    assert set(itertools.chain(*headings)) == set(written)
    assert "& paper" not in Table("I", compare_with_paper("I", runs)).latex()


def test_a_long_table_with_many_digits_fits_its_pages(tmp_path):
    runs = [
        result(name, problem, 1e6 + 1e-5 * place * SPREAD, swept={"F": f})
        for f in (0.5, 0.7, 0.9, 1)
        for problem in SUITE
        for place, name in enumerate(NAMES)
    ]
    compiled(standings_of(runs).latex("V-C"), tmp_path)


def test_labels_print_as_typed(tmp_path):
    names = ["(μ,λ)–ES’s", "Łódź_ą--β", "ΔΩ e\u0301ß", '#1 ~^"&%{}<>']
    standings = standings_of(made_up(names, 8, 3))
    assert not standings.warnings
    pdf = compiled(standings.latex("V-C"), tmp_path)
    run([program_or_skip("pdftotext"), "-layout", "-enc", "UTF-8", pdf])
    found = pdf.with_suffix(".txt").read_text("utf-8")
    assert [name for name in names if name.replace("e\u0301", "é") not in found] == []


def test_each_character_compiles_or_is_named(tmp_path):
    known = [c for c in map(chr, range(33, 0x2300)) if not text.unprintable(c)]
    assert len(known) > 300
    compiled(r"\def\typed#1#2{#2}\raggedright " + text.latex(" ".join(known) + " 中"), tmp_path)
    (warning,) = standings_of(made_up(["中é", "ж"], 8, 3)).warnings
    assert "cannot print ж中" in warning
