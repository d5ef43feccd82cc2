"""Ratios with their intervals, a row to a case."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from deahc.problems.catalogue import TITLES
from deahc.report.figures import COLOURS, add_key, panels_of
from deahc.verdicts.effects import Effects, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER = "the paper's numbers"
_GREEN = "#009e7329"
_EDGE = 50  # a ratio that is further from 1 is drawn here
_TICKS = ("0.02", "0.2", "0.5", "0.8", "1", "1.25", "2", "5", "50")
_STRETCH = 0.25  # the axis is logarithmic within about this of 1, and ever more cramped beyond
_ROW_INCHES = 0.21
_ROWS_IN_PANEL = 27
_WORST_SAVING = -200  # per cent; a greater loss is drawn here
_READINGS = {"printed": "as printed in the paper", "inferred": "as we infer that its program ran"}


def _stretched(ratios: Any) -> Any:
    logs = np.log(np.clip(np.asarray(ratios, float), 1 / _EDGE, _EDGE))
    return np.arcsinh(logs / _STRETCH)


def points_of(series: Mapping[str, Effects]) -> pd.DataFrame:
    rows = [
        (case, name, *interval(found))
        for name, effects in series.items()
        for case, found in effects.cases.items()
    ]
    return pd.DataFrame(rows, columns=["row", "series", "median", "low", "high"])


def draw(
    axis: Any, points: pd.DataFrame, rows: list[str], colours: Iterable[str] = COLOURS
) -> None:
    """Draw those of the points that belong to these rows, with a look for each series."""
    ours = [name for name in points.series.unique() if name != PAPER]
    offsets = np.linspace(-0.5, 0.5, len(ours) + 2)[1:-1]
    points = points[points.row.isin(rows)].dropna(subset="median")
    heights = points.row.map(rows.index)
    for name, offset, colour, marker in zip(ours, offsets, colours, itertools.cycle("os^v")):
        some = points[points.series == name]
        y = heights[some.index] + offset
        axis.hlines(y, _stretched(some.low), _stretched(some.high), colour, linewidth=1.2)
        x = _stretched(some["median"])
        # An empty line that is not clipped would stretch the layout to the figure's corner.
        axis.plot(x, y, marker, color=colour, markersize=3.5, label=name, clip_on=some.empty)
    if len(some := points[points.series == PAPER]):
        x = _stretched(some["median"])
        axis.plot(x, heights[some.index], "kx", markersize=5, label=PAPER, clip_on=False)
    axis.axvline(0, color="#555555", linewidth=0.7)
    axis.set_xticks(_stretched(_TICKS), _TICKS, fontsize=8)
    axis.set_yticks(range(len(rows)), rows, fontsize=8, parse_math=False)
    axis.set(xlim=_stretched([0, _EDGE]), ylim=(len(rows) - 0.5, -0.5))


def of_cases(series: Mapping[str, Effects]) -> Figure:
    """One claim's cases. The first series says what the ratio is, and what is claimed of it."""
    first = next(iter(series.values()))
    points = points_of(series)
    count = -(-len(first.cases) // _ROWS_IN_PANEL)
    parts = [list(part) for part in np.array_split(list(first.cases), count)]
    with panels_of(count, columns=3) as (figure, axes):
        height = _ROW_INCHES * len(parts[0]) * -(-count // 3) + 1.3
        figure.set_size_inches(min(4 + 3.5 * count, 12), height)
        for axis, rows in zip(axes, parts, strict=True):
            draw(axis, points, rows)
            floor, ceiling = _stretched(first.claimed)
            axis.barh(range(len(rows)), ceiling - floor, 1, floor, label="as claimed", color=_GREEN)
        add_key(figure, note=first.what.rstrip(","))
    return figure


def _savings(effects: Effects) -> dict[str, Any]:
    """The percentage saved, with its interval, on each function and on their median."""
    rows = {
        f"Median of the {len(effects.cases)}, resampling the trials": effects.median,
        "The same, resampling the functions": effects.median_over_cases,
    }
    for case in sorted(effects.cases, key=lambda case: effects.cases[case][0]):
        rows[f"{TITLES[case]} ({case})" if case in TITLES else case] = effects.cases[case]
    return {row: 100 * (1 - np.array(interval(found))) for row, found in rows.items()}


def of_savings(paces: Mapping[str, Effects], settings: str) -> Figure:
    """DEahcSPX's evaluations over DE's under each reading, as the share that it saves."""
    rows = list(_savings(next(iter(paces.values()))))
    with panels_of(1) as (figure, (axis,)):
        figure.set_size_inches(10, 0.19 * len(rows) + 1.7)
        for k, (reading, effects) in enumerate(paces.items()):
            saved, most, least = np.transpose(list(map(_savings(effects).__getitem__, rows)))
            heights = np.arange(len(rows)) + 0.34 * k - 0.17 * (len(paces) - 1)
            label = f"{_READINGS[reading]}: median {saved[0]:.0f}%"
            saved, most, least = np.maximum([saved, most, least], _WORST_SAVING)
            axis.hlines(heights, least, most, COLOURS[k], linewidth=1.2)
            axis.plot(saved, heights, "os"[k], color=COLOURS[k], markersize=4, label=label)
        axis.axvline(0, color="black", linewidth=0.8)
        axis.axhspan(-0.5, 1.5, color="grey", alpha=0.18, linewidth=0)
        axis.set_yticks(range(len(rows)), rows, fontsize=9)
        axis.set(ylim=(len(rows) - 0.5, -0.5))
        axis.xaxis.set_major_formatter("{x:.0f}%")
        cut = f"; cut off at {_WORST_SAVING}%" if axis.dataLim.x0 == _WORST_SAVING else ""
        axis.set_xlabel(f"Evaluations saved in reaching an error that both reach{cut}")
        how = f"Run with {settings}" if settings else "With the paper's settings"
        axis.set_title(textwrap.fill(f"{how}; 99% intervals", 100), fontsize=9, parse_math=False)
        add_key(figure, "What the climb saves differential evolution (DEahcSPX against DE)")
    return figure
