"""The figures that are drawn from runs: convergence, sweeps, and every cell at a glance."""

from __future__ import annotations

import itertools
import re
import string
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from deahc.report.agreement import SOLVED, VERDICTS
from deahc.report.figures import add_key, page_of, panels_of, style
from deahc.report.layout import COLOURS
from deahc.report.results import CellResult, CellResults, grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLOOR = 1e-45  # the store keeps curves in single precision,
_FADING = 1e-38  # which begins to lose its digits here
BANDS = (
    "Means, with bands from the 10th to the 90th percentile. "
    "A thin line is a median that ends far below its mean."
)
Panels = Mapping[str, Iterable[CellResult]]  # by their headings


def _drawable(runs: Iterable[CellResult]) -> CellResults:
    """A curve is in single precision, so it is also infinite where the values are huge."""
    return CellResults(
        result for result in runs if np.isfinite(result.trials["curve"][:, -1]).all()
    )


def _title(axis: Any, words: str) -> None:
    axis.set_title(words, loc="left", fontsize=10, parse_math=False)


def _in_legend(label: str) -> str:
    """matplotlib would leave out a label that starts with `_`, and take `$` for mathematics."""
    return re.sub("^_", " _", label).replace("$", r"\$")


def _scale(axis: Any, has_errors: bool) -> str:
    """For what has been drawn. Values get a symmetric logarithm only if they span two decades,
    since it has no ticks between its decades."""
    if has_errors:
        return "log"
    return "symlog" if np.ptp(np.arcsinh(axis.get_ylim())) > np.log(100) else "linear"


def _draw_curves(axis: Any, results: CellResults, algorithms: list[str], ticks: int = 6) -> None:
    from matplotlib.ticker import EngFormatter

    curves = [result.trials["curve"].astype(float) for result in results]
    has_errors = results[0].has_errors
    floor = -np.inf
    if has_errors:
        errors = np.concatenate([*curves, *(r.trials["error"] for r in results)], axis=None)
        positive = errors[(errors > 0) & np.isfinite(errors)]
        floor = max(positive.min(), _FLOOR) if len(positive) else SOLVED
    for result, curve in zip(results, curves, strict=True):
        marks = result.cell.marks
        look = style(result.algorithm, algorithms)
        quantiles = np.quantile(curve, [0.1, 0.5, 0.9], axis=0, method="nearest")
        low, median, high = np.maximum(quantiles, floor)
        mean = curve.mean(axis=0)
        axis.fill_between(marks, low, high, color=look["color"], alpha=0.18, linewidth=0)
        axis.plot(marks, np.maximum(mean, floor), label=_in_legend(result.algorithm), **look)
        if has_errors and mean[-1] > 10 * max(median[-1], SOLVED):
            axis.plot(marks, median, linewidth=0.7, **look)
    axis.set(yscale=_scale(axis, has_errors), ylabel="Error" if has_errors else "Value")
    axis.set(xlabel="Evaluations", xlim=(0, results[0].cell.budget))
    if 0 < floor < _FADING:  # a curve then leaves the panel, and does not seem to stagnate
        axis.set_ylim(bottom=10 * floor)
    axis.locator_params(axis="x", nbins=ticks)
    axis.xaxis.set_major_formatter(EngFormatter(sep=""))


def _figure(draw: Any, panels: Panels, columns: int, title: str, note: str) -> Figure:
    algorithms = CellResults.join(panels.values()).algorithms
    with panels_of(max(len(panels), 1), columns, height=2.2) as (figure, axes):
        for axis, heading in zip(axes, panels, strict=False):
            if drawable := _drawable(panels[heading]):
                draw(axis, drawable, algorithms)
            _title(axis, heading)
        add_key(figure, title, note)
    return figure


def comparison(panels: Panels, algorithms: list[str]) -> Figure:
    """For a paper, whose caption is its own. The first algorithm is drawn over the others."""
    with page_of(len(panels)) as (figure, axes):
        for axis, heading in zip(axes, panels, strict=True):
            if drawable := _drawable(panels[heading]):
                _draw_curves(axis, drawable, algorithms, ticks=3)
            for line in axis.lines:
                if line.get_color() == style(algorithms[0], algorithms)["color"]:
                    line.set(zorder=3, linewidth=1.3 * line.get_linewidth())
            axis.set_title(textwrap.fill(heading, 26), loc="left", parse_math=False)
            if not axis.get_subplotspec().is_first_col() and axis.get_ylabel() == "Error":
                axis.set_ylabel("")
            if axis.figure is not axes[-1].figure:  # which holds the last row
                axis.set_xlabel("")
        add_key(figure)
    return figure


def convergence(
    runs: CellResults,
    panels: Sequence[tuple[str, int, int]],
    more: Iterable[str] = (),
    title: str = "",
) -> Figure:
    """A panel for each (problem, dimension, population) that was run, and one for each of `more`.

    A problem that was run only at other sizes is drawn at the first of those.
    """
    cases = list(grouped(_drawable(runs), "problem", "dimension", "place"))
    chosen: dict[Any, Any] = {}
    for panel in [*panels, *((name,) for name in more)]:
        if same := [case for case in cases if case[0] == panel[0]]:
            chosen.setdefault(panel[0], panel if panel in same else same[0])
    sweeps = grouped(runs, "sweep")
    shown = itertools.product(chosen.values() or cases[:8], sweeps)
    headed = {}
    for ((name, n, place), sweep), letter in zip(shown, itertools.cycle(string.ascii_lowercase)):
        here = runs.where(problem=name, dimension=n, place=place, sweep=sweep)
        size = f", P = {place}" if all(result.population == place for result in here) else ""
        headed[f"({letter}) {name}, N = {n}{size}, {sweep}".removesuffix(", ")] = here
    columns = len(sweeps) if 1 < len(sweeps) < 5 else 2
    return _figure(_draw_curves, headed, columns, title, BANDS)


def _draw_sweep(axis: Any, results: CellResults, algorithms: list[str]) -> None:
    along, *others = results[0].swept
    lines: dict[tuple[str, ...], list[CellResult]] = {}
    for result in results:
        details = [f"{name} = {result.swept[name]:g}" for name in others]
        if len(grouped(results, "place")) > 1:
            details.append(f"P = {result.place}")
        lines.setdefault((result.algorithm, *details), []).append(result)
    has_errors = results[0].has_errors
    floor = SOLVED if has_errors else -np.inf
    markers = {name: itertools.cycle("os^vD<>p") for name in algorithms}
    for (name, *details), line in lines.items():
        x = [result.swept[along] for result in line]
        y = [max(result.sample().mean, floor) for result in line]
        label = _in_legend(", ".join([name, *details]))
        axis.plot(x, y, marker=next(markers[name]), label=label, **style(name, algorithms))
    axis.set(xlabel=along, ylabel="Mean error" if has_errors else "Mean value")
    axis.set(yscale=_scale(axis, has_errors), xticks=x)


def sweep(runs: CellResults, title: str) -> Figure:
    """For each case, the final error against the first swept parameter."""
    cases = grouped(runs, "problem", "dimension")
    panels = {f"{problem}, N = {n}": results for (problem, n), results in cases.items()}
    return _figure(
        _draw_sweep, panels, 4, title, f"Errors below {SOLVED:g} are drawn at {SOLVED:g}."
    )


def _draw_cells(axis: Any, cells: Any) -> None:
    look = {"markersize": 4.5, "alpha": 0.8, "markeredgewidth": 0}
    for verdict, marker in zip(VERDICTS, "os^X", strict=True):
        some = cells[cells.verdict == verdict].dropna(subset="paper_mean")
        means = some[["paper_mean", "mean"]].astype(float).clip(lower=SOLVED)
        axis.plot(*means.to_numpy().T, marker, label=verdict, color=COLOURS[verdict], **look)
    axis.plot([SOLVED, 1e19], [SOLVED, 1e19], color="#555555", linewidth=0.5, zorder=1)
    axis.set(xscale="log", yscale="log", xlabel="The paper's mean", ylabel="Our mean")


def overview(cells_by_label: dict[str, pd.DataFrame]) -> Figure:
    """Of cells that have a verdict, each with a printed mean: the paper's value against ours."""
    with panels_of(len(cells_by_label), height=4.6) as (figure, axes):
        for axis, (label, cells) in zip(axes, cells_by_label.items(), strict=True):
            _draw_cells(axis, cells)
            agreeing = f"{(cells.verdict == 'agrees').sum()} of {len(cells)} cells agree"
            _title(axis, textwrap.fill(f"{label}: {agreeing}", 52))
        note = "A point is a mean error or count of evaluations. "
        note += f"Errors below {SOLVED:g} are drawn there."
        add_key(figure, "Every cell of the paper's tables, rerun", note)
    return figure
