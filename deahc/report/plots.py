"""The figures that are drawn from runs: convergence, sweeps, and every cell at a glance."""

from __future__ import annotations

import itertools
import string
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from deahc.report.agreement import SOLVED, VERDICTS
from deahc.report.figures import panels_of, style
from deahc.report.layout import COLOURS, Table
from deahc.report.results import CellResult, CellResults
from deahc.report.score import distinct_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLOOR = 1e-45  # the store keeps curves in single precision


def _head(figure: Figure, title: str, note: str) -> None:
    """A title on top, and below the panels a legend of all that they draw."""
    entries = {
        label: line
        for axis in figure.axes
        for line, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    width = int(11 * figure.get_figwidth())
    figure.suptitle(textwrap.fill(title, width), fontsize=11, parse_math=False)
    options: dict[str, Any] = {"loc": "outside lower center", "ncols": 4, "frameon": False}
    figure.legend(entries.values(), entries, title=textwrap.fill(note, width), **options)


def _draw(axis: Any, results: Sequence[CellResult]) -> None:
    from matplotlib.ticker import EngFormatter

    curves = [result.trials["curve"].astype(float) for result in results]
    positive = np.concatenate([c[(c > 0) & np.isfinite(c)] for c in curves])
    floor = max(positive.min() if len(positive) else 1e-16, _FLOOR)
    if not (has_errors := results[0].has_errors):
        floor = -np.inf
    for result, curve in zip(results, curves, strict=True):
        marks, look = result.cell.marks, style(result.algorithm)
        quantiles = np.quantile(curve, [0.1, 0.5, 0.9], axis=0, method="nearest")
        (low, median, high), mean = np.maximum(quantiles, floor), curve.mean(axis=0)
        axis.fill_between(marks, low, high, color=look["color"], alpha=0.18, linewidth=0)
        axis.plot(marks, np.maximum(mean, floor), label=result.algorithm, **look)
        if has_errors and mean[-1] > 10 * max(median[-1], SOLVED):
            axis.plot(marks, median, linewidth=0.7, **look)
    axis.set(yscale="log" if has_errors else "symlog", ylabel="Error" if has_errors else "Value")
    axis.set(xlabel="Evaluations", xlim=(0, results[0].cell.budget))
    axis.locator_params(axis="x", nbins=6)
    axis.xaxis.set_major_formatter(EngFormatter(sep=""))


def convergence(
    runs: CellResults,
    panels: Sequence[tuple[str, int, int]],
    more: Iterable[str] = (),
    title: str = "",
) -> Figure:
    """A panel for each (problem, dimension, population) that was run, and one for each of `more`.

    A problem that was run only at other sizes is drawn at the first of those.
    """
    cases, chosen = list(dict.fromkeys(result.case[:3] for result in runs)), {}  # type: ignore[var-annotated]
    for panel in [*panels, *((name,) for name in more)]:
        if same := [case for case in cases if case[0] == panel[0]]:
            chosen.setdefault(panel[0], panel if panel in same else same[0])
    sweeps = list(dict.fromkeys(result.sweep for result in runs))
    shown = [(*case, sweep) for case in chosen.values() or cases[:8] for sweep in sweeps]
    figure, axes = panels_of(max(len(shown), 1), len(sweeps) if 1 < len(sweeps) < 5 else 2)
    for axis, case, letter in zip(axes, shown, itertools.cycle(string.ascii_lowercase)):
        _draw(axis, [result for result in runs if result.case == case])
        words = "({}) {}, N = {}, P = {}, {}".format(letter, *case).removesuffix(", ")
        axis.set_title(words, loc="left", fontsize=10, parse_math=False)
    note = "Means, with bands from the 10th to the 90th percentile. "
    _head(figure, title, note + "A thin line is a median that ends far below its mean.")
    return figure


def sweep(runs: CellResults, title: str) -> Figure:
    """For each case, the final error against the first swept parameter."""
    (along, *_), cases = runs[0].swept, list(dict.fromkeys(result.case[:2] for result in runs))
    figure, axes = panels_of(len(cases), 4 if len(cases) > 4 else 2)
    for axis, (name, n) in zip(axes, cases, strict=True):
        here, lines = runs.where(problem=name, dimension=n), {}  # type: ignore[var-annotated]
        for result in here:
            rest = [f"{k} = {v:g}" for k, v in result.swept.items() if k != along]
            rest += [f"P = {result.population}"] * (len({r.population for r in here}) > 1)
            lines.setdefault(result.algorithm, {}).setdefault(", ".join(rest), []).append(result)
        floor = SOLVED if here[0].has_errors else -np.inf
        for algorithm, some in lines.items():
            for (rest, line), marker in zip(some.items(), itertools.cycle("os^vD<>p")):
                x, y = [r.swept[along] for r in line], [max(r.sample().mean, floor) for r in line]
                label = f"{algorithm}, {rest}" if rest else algorithm
                axis.plot(x, y, marker=marker, label=label, **style(algorithm))
        axis.set(xlabel=along, ylabel="Mean error" if floor > 0 else "Mean value")
        axis.set(yscale="log" if floor > 0 else "symlog", xticks=x)
        axis.set_title(f"{name}, N = {n}", loc="left", fontsize=10, parse_math=False)
    _head(figure, title, f"Errors below {SOLVED:g} are drawn at {SOLVED:g}.")
    return figure


def overview(tables_by_label: dict[str, list[Table]]) -> Figure:
    """Every cell that has a verdict and a printed mean: the paper's value against ours."""
    figure, axes = panels_of(len(tables_by_label), height=4.6)
    for axis, (label, tables) in zip(axes, tables_by_label.items(), strict=True):
        cells = distinct_cells(tables)
        cells = cells[cells.verdict.isin(VERDICTS)]
        for verdict, marker in zip(VERDICTS, "os^X", strict=True):
            some = cells[cells.verdict == verdict].dropna(subset="paper_mean")
            theirs, ours = (
                some[k].astype(float).clip(lower=SOLVED) for k in ("paper_mean", "mean")
            )
            look = {
                "color": COLOURS[verdict],
                "markersize": 4.5,
                "alpha": 0.8,
                "markeredgewidth": 0,
            }
            axis.plot(theirs, ours, marker, label=verdict, **look)
        axis.plot([SOLVED, 1e19], [SOLVED, 1e19], color="#555555", linewidth=0.5, zorder=1)
        axis.set(xscale="log", yscale="log", xlabel="The paper's mean", ylabel="Our mean")
        agreeing = f"{(cells.verdict == 'agrees').sum()} of {len(cells)} cells agree"
        words = textwrap.fill(f"{label}: {agreeing}", 52)
        axis.set_title(words, loc="left", fontsize=10, parse_math=False)
    note = (
        f"A point is a mean error or count of evaluations. Errors below {SOLVED:g} are drawn there."
    )
    _head(figure, "Every cell of the paper's tables, rerun", note)
    return figure
