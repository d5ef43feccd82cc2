"""What the figures show."""

import itertools

import pytest
from made_up import made_up, result
from support import small_cell

import deahc
from deahc.problems.catalogue import SUITE
from deahc.report import figures, plots
from deahc.trials.cell import run_trials
from deahc.verdicts.results import CellResult, CellResults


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


def test_a_sweep_plots_the_means():
    runs = CellResults(result("DE", "sph", [0, k, 5 * k], swept={"F": k}) for k in (0.5, 1))
    ((line,),) = (axis.lines for axis in plots.sweep(runs, "").axes)
    assert line.get_xydata().tolist() == [[0.5, 1], [1, 2]]


@pytest.mark.parametrize(("error", "is_shown"), [(0, False), (7e-100, False), (1e-30, True)])
def test_a_curve_at_zero_or_below_single_precision_leaves_the_panel(error, is_shown):
    (axis,) = plots.comparison(CellResults([result("a", "sph", [error] * 2)]).frame(), ["a"]).axes
    assert (axis.lines[0].get_ydata()[-1] > axis.get_ylim()[0]) == is_shown


def test_twenty_algorithms_in_one_figure_have_different_colours():
    names = ["DE", "auto", "pymoo", "DEahcSPX", "MGG+UNDX", *"abcdefghijklmno"]
    assert len({figures.style(name, names)["color"] for name in names}) == 20
    assert figures.style("DEahcSPX", names) == figures.style("DEahcSPX")


def test_any_label_is_in_the_legend():
    names = ["_mine", r"$\no$"]
    figure = plots.comparison(CellResults(result(k, "sph", [1, 2]) for k in names).frame(), names)
    assert figures.save(figure, "any").pdf.count(b"/Type3") == 0
    shown = [label.get_text().strip() for label in figure.legends[0].get_texts()]
    assert shown == ["_mine", r"\$\no\$"]


@pytest.mark.parametrize(("functions", "algorithms"), [(1, 2), (2, 12), (7, 3), (20, 9)])
def test_the_comparison_is_fit_to_print(functions, algorithms):
    names = [f"SHADE without its archive, no. {k}" for k in range(algorithms)]
    figure = plots.comparison(made_up(names, 3, 2).where(problem=SUITE[:functions]).frame(), names)
    figure.draw_without_rendering()
    (legend,) = figure.legends
    key = legend.get_window_extent()
    assert (key.x0 > 0, key.x1 < figure.bbox.x1, len(legend.texts)) == (True, True, algorithms)
    assert not legend.get_title().get_text() + figure.get_suptitle()
    assert figure.get_figheight() < 9
    right_ends = {}
    for axis in figure.axes:
        box = axis.get_window_extent()
        right_ends[round(box.y0)] = box.x1 / figure.bbox.x1
        assert (box.height > 0.85 * figure.dpi, box.y0 > key.y1) == (True, True)
        ticks = [label.get_window_extent() for label in axis.get_xticklabels()]
        assert not any(left.overlaps(right) for left, right in itertools.pairwise(ticks))
        assert max(reversed(axis.lines), key=lambda line: line.zorder).get_label() == names[0]
    assert min(right_ends.values()) > 0.95  # so no row has a hole


def test_a_user_who_saves_the_figure_gets_truetype_and_the_same_colours(tmp_path):
    looks = []
    for names in (["mine", "DE"], ["L-SHADE", "other", "mine"]):
        figure = plots.comparison(made_up(names, 3, 2).where(problem="sph").frame(), names)
        looks += [line.get_color() for line in figure.axes[0].lines if line.get_label() == "mine"]
    figure.savefig(tmp_path / "mine.pdf")
    content = (tmp_path / "mine.pdf").read_bytes()
    assert (b"/Type3" in content, b"/FontFile2" in content, looks[0]) == (False, True, looks[1])
