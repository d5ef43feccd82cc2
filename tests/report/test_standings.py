"""A user's algorithm among its rivals: one test throughout, checked against SciPy's."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from deahc.report.comparisons import compare, effect_sizes, holm, rank_test
from deahc.report.standings import Standings
from deahc.report.standings_table import StandingsTable
from hypothesis import given
from hypothesis import strategies as st
from made_up import NAMES, SPREAD, UNKNOWN, made_up, result
from scipy import stats
from support import program_or_skip, run, small_cell

import deahc
from deahc.problems.catalogue import SUITE
from deahc.report import text
from deahc.report.layout import Table
from deahc.verdicts.results import CellResult, CellResults
from deahc.verdicts.tables import compare_with_paper, t_tests


def standings_of(runs, reference=None):
    runs = CellResults(runs)
    return Standings(runs, runs.algorithms, reference or runs.algorithms[0])


def latex_of(standings):
    return StandingsTable(standings).latex("tab:mine")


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
    assert f"{sum(expected)}/{20 - sum(expected)}/0" in latex_of(standings)
    for latex in (latex_of(standings), Table("I", compare_with_paper("I", runs)).latex()):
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
    assert set(t_tests(frame.assign(mean=1.0), "DE", 0.05).lower_mean) == {"tie"}


def test_marks_bold_totals_and_ranks_where_the_winner_is_obvious():
    scales = {"sph": (10, 1, 100), "ros": (10, 1, 100), "ack": (1, 10, 10), "ras": (9, 1, 1)}
    runs = [
        result(name, problem, scale * SPREAD)
        for problem in scales
        for name, scale in zip(("a", "mine", "b"), scales[problem], strict=True)
    ]
    standings = standings_of(runs, "mine")
    lines = lines_of(latex_of(standings).replace(r"$^\circ$", ""))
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
    assert f"Friedman's test gives $p = {p:.2g}$" in latex_of(standings)
    assert "$+$, $=$ and $-$ say that mine is better than, not different from, or worse" in (
        latex_of(standings)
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
    assert "the sign test gives $p = 0.12$" in latex_of(standings_of(runs))
    assert r"$p = 1.9 \times 10^{-6}$" in latex_of(standings_of(made_up("ab", 3, 1e3)))


@pytest.mark.parametrize(
    ("count", "unsolved", "p"), [(3, 3, 0.1), (10, 4, 0.0867), (50, 5, 0.0563), (200, 5, 0.0609)]
)
def test_p_with_ties_is_fishers_when_there_are_two_outcomes(count, unsolved, p):
    errors = np.r_[np.zeros(count - unsolved), np.arange(1, unsolved + 1)]
    fishers = stats.fisher_exact([[0, count], [unsolved, count - unsolved]]).pvalue
    assert rank_test(np.zeros(count), errors)[1] == pytest.approx(fishers) == pytest.approx(p, 1e-3)


@given(*[st.lists(st.integers(0, 4), min_size=2, max_size=6)] * 2)
def test_p_is_scipys_permutation_tests(a, b):
    expected = stats.mannwhitneyu(b, a, method=stats.PermutationMethod(n_resamples=1000))
    a12, p = rank_test(np.array(a), np.array(b))
    assert (a12 * len(a) * len(b), p) == pytest.approx((expected.statistic, expected.pvalue))


def test_p_for_very_many_trials_is_the_normal_one():
    a, b = np.random.default_rng(0).normal([[0], [0.1]], size=(2, 600))
    assert rank_test(a, b)[1] == stats.mannwhitneyu(a, b).pvalue


def test_a_sweep_counts_each_function_and_each_trial_once():
    """Mine is better at every setting on the sphere, and on ros at all but one."""
    runs = CellResults()
    for problem, f in itertools.product(("sph", "ros"), (0.3, 0.5, 0.7)):
        runs.append(result("mine", problem, SPREAD, swept={"F": f}))
        scale = 0.1 if (problem, f) == ("ros", 0.5) else 10
        rival = result("DE", problem, scale * SPREAD, swept={"F": f})
        cell = replace(rival.cell, algorithm=deahc.DifferentialEvolution(mutation=f))
        runs.append(replace(rival, cell=cell))
    mine = standings_of(runs).ranks().iloc[0]
    assert mine.tolist() == ["mine", 1, 1, 1, 0, 0.5]
    assert "count each function once" in latex_of(standings_of(runs))
    assert runs.trials().algorithm.value_counts().to_dict() == {"DE": 48, "mine": 16}
    assert set(runs.curves().query("algorithm == 'mine'").sweep) == {""}


def test_a_search_that_gives_up_at_once_does_not_seem_fast():
    solver, quitter = result("solver", "sph", 0 * SPREAD), result("quitter", "sph", SPREAD)
    solver.trials["reached_at"] = 1000 * SPREAD
    quitter.trials["evaluations"] = 1
    standings = Standings(
        CellResults([quitter, solver]), ["quitter", "solver"], "quitter", "evaluations"
    )
    assert standings.ranks().mean_rank.tolist() == [2, 1]
    (line,) = (line for line in StandingsTable(standings).markdown().splitlines() if "sph" in line)
    assert " ".join(line.split()) == "| sph° | none (0) | **1,350** ±245 (8) - |"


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
        assert (words in latex_of(standings)) == (count < needed)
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
    assert "bfseries" not in latex_of(standings_of(runs))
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
    first, _, second, mark = lines_of(latex_of(standings_of(runs)))["bowl"]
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


def test_the_curves_have_a_row_for_each_trial_and_count():
    curves = CellResults([result("a", "sph", [1, 2]), result("b", "sph", [3, 4])]).curves()
    errors = curves.set_index(["algorithm", "trial", "evaluations"]).error
    assert len(errors) == 2 * 2 * 51
    assert [errors["a", 1, 30], errors["b", 0, 1500], errors["b", 1, 3000]] == [52, 28, 4]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "parts"),
    [
        (NAMES, 1),
        ([*NAMES, "a sixth"], 1),
        ([f"SHADE WITHOUT THE ARCHIVE NO {k}" for k in range(8)], 1),
        ([f"SHADE_with_no_gap_in_its_name{k}" for k in range(12)], 2),
    ],
)
def test_each_part_fits_a_two_column_article_and_has_the_reference(names, parts, tmp_path):
    runs = made_up(names, 8, 100)
    latex = latex_of(standings_of(runs, names[1]))
    compiled(latex, tmp_path)
    tables = latex.split(r"\begin{table*}")[1:]
    assert len(tables) == len(set(re.findall(r"\\label\{tab:.*\}", latex))) == parts
    assert all(r"\caption{Continued.}" in table and "Holm" not in table for table in tables[1:])
    assert [table.count("bfseries") > 10 for table in tables] == [True, False][:parts]

    def unwrapped(words):
        return re.sub(r"\\shortstack|\\strut|\[-3pt\]|[\\{} ]", "", words)

    headings = [list(map(unwrapped, lines_of(table)["Function"])) for table in tables]
    written = [unwrapped(text.latex(name)) for name in names]
    assert all(written[1] in part and part == sorted(part, key=written.index) for part in headings)
    assert set(itertools.chain(*headings)) == set(written)
    assert "& paper" not in Table("I", compare_with_paper("I", runs)).latex()


@pytest.mark.slow
def test_a_long_table_with_many_digits_fits_its_pages(tmp_path):
    runs = [
        result(name, problem, 1e6 + 1e-5 * place * SPREAD, swept={"F": f})
        for f in (0.5, 0.7, 0.9, 1)
        for problem in SUITE
        for place, name in enumerate(NAMES)
    ]
    compiled(latex_of(standings_of(runs)), tmp_path)


@pytest.mark.slow
def test_labels_print_as_typed(tmp_path):
    names = ["(μ,λ)–ES’s", "Łódź_ą--β", "ΔΩ e\u0301ß", '#1 ~^"&%{}<>']
    standings = standings_of(made_up(names, 8, 3))
    assert not standings.warnings
    pdf = compiled(latex_of(standings), tmp_path)
    run([program_or_skip("pdftotext"), "-layout", "-enc", "UTF-8", pdf])
    found = pdf.with_suffix(".txt").read_text("utf-8")
    assert [name for name in names if name.replace("e\u0301", "é") not in found] == []


@pytest.mark.slow
def test_each_character_compiles_or_is_named(tmp_path):
    known = [c for c in map(chr, range(33, 0x2300)) if not text.unprintable(c)]
    assert len(known) > 300
    compiled(r"\def\typed#1#2{#2}\raggedright " + text.latex(" ".join(known) + " 中"), tmp_path)
    (warning,) = standings_of(made_up(["中é", "ж"], 8, 3)).warnings
    assert "cannot print ж中" in warning
