"""The figures that are drawn from runs: convergence and sweeps."""

from __future__ import annotations

import itertools
import re
import string
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from deahc.problems.problem import scale_of
from deahc.report.figures import add_key, page_of, panels_of, style
from deahc.verdicts.agreement import SOLVED
from deahc.verdicts.results import CellResult, CellResults, grouped
from deahc.verdicts.standings import with_cases

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FADING = 1e-37  # the store keeps curves in single precision, which loses its digits below this
_BANDS = "Means, with bands from the 10th to the 90th percentile. An error of 0 is below the panel."


def _in_legend(label: str) -> str:
    """matplotlib would leave out a label that starts with `_`, and take `$` for mathematics."""
    return re.sub("^_", " _", label).replace("$", r"\$")


def _scale(axis: Any, has_errors: bool) -> str:
    """For what has been drawn. Values get a symmetric logarithm only if they span two decades,
    since it has no ticks between its decades."""
    if has_errors:
        return "log"
    return "symlog" if np.ptp(np.arcsinh(axis.get_ylim())) > np.log(100) else "linear"


def _draw_curves(axis: Any, trials: pd.DataFrame, algorithms: list[str], ticks: int = 6) -> None:
    """The first algorithm is drawn over the others. A curve is in single precision, so it is
    infinite where the values are huge, and is then left out."""
    from matplotlib.ticker import EngFormatter

    has_errors = trials.optimal_value.notna().all()
    for name, own in trials.groupby("algorithm", sort=False):
        curves, marks = np.stack(own.curve.tolist()).astype(float), own.marks.iloc[0]
        if np.isfinite(curves[:, -1]).all():
            look = style(str(name), algorithms)
            low, high = np.quantile(curves, [0.1, 0.9], axis=0, method="nearest")
            axis.fill_between(marks, low, high, color=look["color"], alpha=0.18, linewidth=0)
            layer = 3 if name == algorithms[0] else 2
            axis.plot(marks, curves.mean(axis=0), label=_in_legend(str(name)), zorder=layer, **look)
    quantity = "Error" if has_errors else "Value"
    axis.set(xlabel="Evaluations", ylabel=quantity, xlim=(0, trials.budget.max()))
    errors = np.concatenate(trials.curve.tolist())
    if has_errors and (errors < _FADING).any():  # such a curve leaves the panel, and never levels
        seen = errors[(errors >= _FADING) & np.isfinite(errors)]
        axis.set_ylim(seen.min(initial=1) / 10, 3.0 * float(seen.max(initial=seen.min(initial=1))))
    axis.set_yscale(_scale(axis, has_errors))
    axis.locator_params(axis="x", nbins=ticks)
    axis.xaxis.set_major_formatter(EngFormatter(sep=""))


def comparison(trials: pd.DataFrame, algorithms: list[str]) -> Figure:
    """For a paper, whose caption is its own."""
    panels = with_cases(trials).groupby("case", sort=False)
    with page_of(len(panels)) as (figure, axes):
        for axis, (heading, some) in zip(axes, panels, strict=True):
            _draw_curves(axis, some, algorithms, ticks=3)
            axis.set_title(textwrap.fill(str(heading), 26), loc="left", parse_math=False)
            if not axis.get_subplotspec().is_first_col() and axis.get_ylabel() == "Error":
                axis.set_ylabel("")
            if axis.figure is not axes[-1].figure:  # which holds the last row
                axis.set_xlabel("")
        add_key(figure)
    return figure


def _figure(
    draw: Any, panels: Mapping[str, Any], columns: int, algorithms: list[str], *key: str
) -> Figure:
    with panels_of(max(len(panels), 1), columns, height=2.2) as (figure, axes):
        for axis, heading in zip(axes, panels, strict=False):
            draw(axis, panels[heading], algorithms)
            axis.set_title(heading, loc="left", fontsize=10, parse_math=False)
        add_key(figure, *key)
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
    cases = list(grouped(runs, "problem", "dimension", "place"))
    first = {case[0]: case for case in reversed(cases)}
    wanted = [*(panel[0] for panel in panels), *more]
    chosen = {name: first[name] for name in wanted if name in first}
    chosen |= {panel[0]: panel for panel in panels if panel in cases}
    sweeps = grouped(runs, "sweep")
    shown = itertools.product(chosen.values() or cases[:8], sweeps)
    headed = {}
    for ((name, n, place), sweep), letter in zip(shown, itertools.cycle(string.ascii_lowercase)):
        here = runs.where(problem=name, dimension=n, place=place, sweep=sweep)
        size = f", P = {place}" if all(result.population == place for result in here) else ""
        if here:
            headed[f"({letter}) {name}, N = {n}{size}, {sweep}".removesuffix(", ")] = here.frame()
    columns = len(sweeps) if 1 < len(sweeps) < 5 else 2
    return _figure(_draw_curves, headed, columns, runs.algorithms, title, _BANDS)


def _draw_sweep(axis: Any, results: CellResults, algorithms: list[str]) -> None:
    along, *others = results[0].swept
    lines: dict[tuple[str, ...], list[CellResult]] = {}
    for result in results:
        details = [f"{name} = {result.swept[name]:g}" for name in others]
        if len(grouped(results, "place")) > 1:
            details.append(f"P = {result.place}")
        lines.setdefault((result.algorithm, *details), []).append(result)
    has_errors = results[0].has_errors
    floor = SOLVED * scale_of(results[0].cell.problem) if has_errors else -np.inf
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
        _draw_sweep,
        panels,
        4,
        runs.algorithms,
        title,
        f"Errors below {SOLVED:g} are drawn at {SOLVED:g}.",
    )
