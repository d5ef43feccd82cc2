"""A user's algorithm among its rivals: one test throughout, checked against SciPy's."""

import numpy as np
import pytest
from scipy import stats
from support import program_or_skip, run, small_cell

from deahc.problems.catalogue import SUITE
from deahc.report import figures
from deahc.report.comparisons import holm
from deahc.report.layout import Table
from deahc.report.results import CellResult, CellResults
from deahc.report.standings import Standings
from deahc.report.tables import compare_with_paper, t_tests

NAMES = ["my_JADE & 50%", "DE", "DEahcSPX", "DESPahcSPX", "L-SHADE"]


def made_up(names, count, gap):
    """Each algorithm's errors are typically `gap` times those of the one before."""
    rng = np.random.default_rng(0)
    runs = CellResults()
    for problem in SUITE:
        cell = small_cell(problem)
        for place, name in enumerate(names):
            trials = np.zeros(count, cell.record)
            trials["error"] = rng.lognormal(size=count) * gap**place
            trials["evaluations"] = cell.budget
            runs.append(CellResult(name, cell, trials))
    return runs


def test_holms_correction_by_hand():
    assert holm(np.array([0.03, 0.01, 0.04, 0.5])) == pytest.approx([0.09, 0.04, 0.09, 0.5])


@pytest.mark.parametrize(("count", "gap", "wins"), [(5, 1000, {0}), (25, 2.5, range(5, 20))])
def test_bold_entries_and_the_comparison_are_one_test(count, gap, wins):
    runs = made_up(NAMES[:2], count, gap)
    errors = [[r.trials["error"] for r in runs.where(algorithm=name)] for name in NAMES[:2]]
    p = stats.mannwhitneyu(*errors, axis=1, method="asymptotic").pvalue
    expected = (holm(p) < 0.05).tolist()
    standings = Standings(runs, NAMES[:2])
    assert sum(expected) in wins
    assert compare_with_paper("I", runs).winner[::2].tolist() == expected
    entries = standings.comparison(NAMES[:1]).iloc[:-1, 1]
    assert entries.str.startswith("better").tolist() == expected
    assert standings.ranks().wins.tolist() == [sum(expected), 0]
    assert f"{sum(expected)}/{20 - sum(expected)}/0" in standings.latex()
    for text in (standings.latex(), Table("I", compare_with_paper("I", runs)).latex()):
        assert "Mann-Whitney" in text
        assert "Holm" in text


def test_ranks_and_friedmans_test_are_scipys_and_tiny_errors_tie():
    runs = made_up(NAMES[:3], 10, 1.2)
    for result, error in zip(runs.where(problem="sph"), (1e-9, 1e-30, 0), strict=True):
        result.trials["error"] = error
    means = runs.means().clip(lower=1e-8)
    ranks = Standings(runs, NAMES[:3]).ranks()
    assert ranks.mean_rank.tolist() == pytest.approx(means.rank(axis=1).mean().tolist())
    assert ranks.friedman_p[0] == pytest.approx(stats.friedmanchisquare(*means.T.values).pvalue)
    assert (ranks.wins + ranks.ties + ranks.losses).tolist() == [40] * 3


def test_a_t_test_is_significant_whoever_wins():
    frame = compare_with_paper("I", made_up(NAMES[:2], 50, 30)).assign(paper_mean=np.nan)
    tests = t_tests(frame, "DE", 0.05)
    assert tests.significant.all()
    assert set(tests.lower_mean) == {NAMES[0]}


def test_algorithms_in_one_figure_have_different_colours():
    names = ["DE", "DEahcSPX", "ab", "ba", "mine"]
    assert len({figures.style(name, names)["color"] for name in names}) == 5


@pytest.mark.parametrize("names", [NAMES, [*NAMES, "a sixth"]])
def test_five_algorithms_fit_a_two_column_article(names, tmp_path):
    runs = made_up(names, 20, 3)
    (tmp_path / "comparison.tex").write_text(Standings(runs, names).latex(), "utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\begin{document}x\input{comparison}\end{document}"
    )
    command = [program_or_skip("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", "paper"]
    log = run(command, tmp_path).stdout
    assert "Overfull" not in log
    assert "too large" not in log
    assert "& paper" not in Table("I", compare_with_paper("I", runs)).latex()
