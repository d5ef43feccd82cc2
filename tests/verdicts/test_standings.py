"""A user's algorithm among its rivals: one test throughout, checked against SciPy's."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import NAMES, SPREAD, UNKNOWN, lines_of, made_up, result, results_of
from scipy import stats
from support import small_cell

import deahc
from deahc.problems.catalogue import SUITE
from deahc.report.comparison import markdown
from deahc.report.layout import Table
from deahc.verdicts.rank_tests import friedman_p, holm, rank_test
from deahc.verdicts.results import CellResult, CellResults
from deahc.verdicts.standings import effect_sizes, standings
from deahc.verdicts.tables import compare_with_paper, t_tests


def friedman_by_counting(ranks):
    """The share of all orders within the rows that spread the algorithms' sums as far."""
    orders = np.array(list(itertools.product(*map(itertools.permutations, ranks))))
    return np.mean((orders.sum(axis=1) ** 2).sum(axis=1) >= (ranks.sum(axis=0) ** 2).sum())


def test_friedmans_p_is_exact_for_few_functions_and_missing_for_one():
    ranks = np.tile([1.0, 2, 3, 4], (2, 1))
    assert friedman_p(ranks) == pytest.approx(friedman_by_counting(ranks)) == pytest.approx(1 / 24)
    assert np.isnan(friedman_p(ranks[:1]))


def test_holms_correction_by_hand():
    assert holm(np.array([0.03, 0.01, 0.04, 0.5])) == pytest.approx([0.09, 0.04, 0.09, 0.5])


@pytest.mark.parametrize(("count", "gap", "wins"), [(5, 1000, {0}), (25, 2.5, range(5, 20))])
def test_bold_entries_and_the_comparison_are_one_test(count, gap, wins):
    runs = made_up(NAMES[:2], count, gap)
    errors = [[r.trials["error"] for r in runs.where(algorithm=name)] for name in NAMES[:2]]
    p = stats.mannwhitneyu(*errors, axis=1, method="exact").pvalue
    expected = (holm(p) < 0.05).tolist()
    results = results_of(runs)
    assert sum(expected) in wins
    assert compare_with_paper("I", runs).winner[::2].tolist() == expected
    assert (results.tests.outcome == "better").tolist() == expected
    assert results.tests.p.tolist() == pytest.approx(holm(p))
    assert results.tests.p_unadjusted.tolist() == pytest.approx(p)
    assert results.ranks.wins.tolist() == [sum(expected), 0]
    assert f"{sum(expected)}/{20 - sum(expected)}/0" in results.latex()
    for latex in (results.latex(), Table("I", compare_with_paper("I", runs)).latex()):
        assert "Mann-Whitney" in latex
        assert "Holm" in latex


def test_ranks_and_friedmans_test_are_scipys_and_tiny_errors_tie():
    runs = made_up(NAMES[:3], 10, 1.2)
    for solved, error in zip(runs.where(problem="sph"), (1e-9, 1e-30, 0), strict=True):
        solved.trials["error"] = error
    means = runs.means().clip(lower=1e-8)
    ranks = results_of(runs).ranks
    assert ranks.mean_rank.tolist() == pytest.approx(means.rank(axis=1).mean().tolist())
    approximate = stats.friedmanchisquare(*means.T.values).pvalue
    assert ranks.friedman_p[0] == pytest.approx(approximate, rel=0.5, abs=1e-4)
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
    results = results_of(runs, "mine")
    lines = lines_of(results.latex())
    assert lines["Function"] == ["mine", "a", "b"]
    assert lines["sph"][::2] == [
        r"\bfseries 1.35e+00\pm2.45e-01",
        r"1.35e+01\pm2.45e+00",
        r"1.35e+02\pm2.45e+01",
    ]
    marks = [lines[problem][1::2] for problem in scales]
    assert marks == [["", "+", "+"], ["", "+", "+"], ["", "-", "="], ["", "+", "="]]
    bold = [["bf" in entry for entry in lines[problem][::2]] for problem in scales]
    assert bold == [[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 0]]
    winners = compare_with_paper("I", CellResults(runs)).winner.to_numpy().reshape(4, 3)
    assert winners[:, [1, 0, 2]].tolist() == bold
    assert lines["+/=/-"][::2] == ["", "3/0/1", "2/2/0"]
    assert lines["Mean rank"][::2] == ["1.50", "2.00", "2.50"]
    p = friedman_by_counting(stats.rankdata(list(scales.values()), axis=1))
    assert f"Friedman's test gives $p = {p:.2g}$" in " ".join(results.latex().split())
    assert "$+$, $=$ and $-$ say that mine is better than, not different from, or worse" in (
        results.latex()
    )
    assert results.ranks.to_numpy().tolist() == [
        ["mine", 1.5, 5, 2, 1, pytest.approx(p)],
        ["a", 2.0, 4, 0, 4, pytest.approx(p)],
        ["b", 2.5, 1, 2, 5, pytest.approx(p)],
    ]
    on_ack = results.tests.query("problem == 'ack'")
    assert on_ack[["algorithm", "against", "outcome", "a12"]].to_numpy().tolist() == [
        ["mine", "a", "worse", 0],
        ["mine", "b", "tie", 0.5],
        ["a", "b", "better", 1],
    ]


def test_the_sign_test_leaves_ties_out():
    scales = [2] * 6 + [0.5] + [1] * 5
    runs = [result("a", problem, SPREAD) for problem in SUITE[:12]]
    runs += [result("b", name, k * SPREAD) for name, k in zip(SUITE, scales, strict=False)]
    assert results_of(runs).ranks.friedman_p[0] == pytest.approx(2 * (1 + 7) / 2**7)
    assert "the sign test gives $p = 0.12$" in results_of(runs).latex()
    assert "$p < 0.001$" in results_of(made_up("ab", 3, 1e3)).latex()


@pytest.mark.parametrize(
    ("count", "unsolved", "p"),
    [(3, 3, 0.1), (10, 4, 0.0867), (50, 5, 0.0563), (130, 4, 0.1221), (200, 5, 0.0609)],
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


def test_a_sweep_is_ranked_at_each_setting_and_gives_each_trial_once():
    """Mine is better at every setting on the sphere, and on ros at all but one."""
    runs = CellResults()
    for problem, f in itertools.product(("sph", "ros"), (0.3, 0.5, 0.7)):
        runs.append(result("mine", problem, SPREAD, swept={"F": f}))
        scale = 0.1 if (problem, f) == ("ros", 0.5) else 10
        rival = result("DE", problem, scale * SPREAD, swept={"F": f})
        cell = replace(rival.cell, algorithm=deahc.DifferentialEvolution(mutation=f))
        runs.append(replace(rival, cell=cell))
    mine = results_of(runs).ranks.query("algorithm == 'mine'").set_index("sweep")
    assert mine.wins.to_dict() == {"F = 0.3": 2, "F = 0.5": 1, "F = 0.7": 2}
    assert mine.losses.tolist() == [0, 1, 0]
    assert runs.trials().algorithm.value_counts().to_dict() == {"DE": 48, "mine": 16}
    assert set(runs.curves().query("algorithm == 'mine'").sweep) == {""}


def test_a_search_that_gives_up_at_once_does_not_seem_fast():
    solver, quitter = result("solver", "sph", 0 * SPREAD), result("quitter", "sph", SPREAD)
    solver.trials["reached_at"] = 1000 * SPREAD
    quitter.trials["evaluations"] = 1
    runs = CellResults([quitter, solver])
    assert standings(runs.frame(), runs.algorithms, "evaluations").ranks.mean_rank.tolist() == [
        2,
        1,
    ]
    (line,) = (
        line for line in markdown(results_of(runs), "evaluations").splitlines() if "| sph" in line
    )
    assert " ".join(line.split()) == "| sph° | none (0) | **1,350** ±245 (8) - |"


@pytest.mark.parametrize(("functions", "needed"), [(1, 4), (2, 5), (20, 6)])
@pytest.mark.parametrize("spread", [0, 1])
def test_too_few_trials_are_named_just_when_no_mark_is_possible(functions, needed, spread):
    for count in (needed - 1, needed):
        results = results_of(
            result(name, problem, level + spread * np.arange(count))
            for problem in SUITE[:functions]
            for name, level in (("a", 1), ("b", 100))
        )
        words = f"No difference can be significant with fewer than {needed} trials."
        assert [note for note in results.notes if "trials" in note] == [words] * (count < needed)
        assert (words in results.latex()) == (count < needed)
        assert results.ranks.wins[0] == functions * (count == needed)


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
    ranks = results_of(runs).ranks
    assert (ranks.mean_rank.tolist(), ranks.ties.tolist()) == ([1.5, 1.5], [1, 1])
    assert "bfseries" not in results_of(runs).latex()
    assert not compare_with_paper("I", runs).winner.any()


def test_small_values_and_infinite_ones_do_not_tie():
    small, larger, lost = (result(str(k), UNKNOWN, [k] * 9) for k in (1e-20, 2e-20, 1e30))
    small.trials["curve"] = larger.trials["curve"] = 1e-18
    lost.trials["error"] = np.inf
    ranks = results_of([small, larger, lost]).ranks
    assert (ranks.mean_rank.tolist(), ranks.wins.tolist()) == ([1, 2, 3], [2, 1, 0])


@pytest.mark.parametrize("gap", [0.3, 1e-3, 1e-7])
def test_what_is_marked_as_different_prints_differently(gap):
    runs = CellResults(result(k, UNKNOWN, 24110 + gap * SPREAD**2 * int(k)) for k in "15")
    first, _, second, mark = lines_of(results_of(runs).latex())["bowl"]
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
    assert effect_sizes(runs, {"a": ("a", "b")}).a[0] == "better (A12 1.00)"


def test_the_curves_have_a_row_for_each_trial_and_count():
    curves = CellResults([result("a", "sph", [1, 2]), result("b", "sph", [3, 4])]).curves()
    errors = curves.set_index(["algorithm", "trial", "evaluations"]).error
    assert len(errors) == 2 * 2 * 51
    assert [errors["a", 1, 30], errors["b", 0, 1500], errors["b", 1, 3000]] == [52, 28, 4]
