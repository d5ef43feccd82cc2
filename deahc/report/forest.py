"""Ratios with their intervals, a row to a case."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from deahc.problems.catalogue import TITLES
from deahc.report.figures import COLOURS, add_key, panels_of
from deahc.verdicts.effects import Effects, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GREEN = "#009e7329"
_EDGE = 50  # a ratio that is further from 1 is drawn here
_TICKS = ("0.02", "0.2", "0.5", "0.8", "1", "1.25", "2", "5", "50")
_STRETCH = 0.25  # the axis is logarithmic within about this of 1, and ever more cramped beyond
_ABSENT = np.full(2, np.nan)  # the draws of a case that a series lacks
_ROW_INCHES = 0.21
_ROWS_IN_PANEL = 27
_WORST_SAVING = -200  # per cent; a greater loss is drawn here
_READINGS = {"printed": "as printed in the paper", "inferred": "as we infer that its program ran"}


def _stretched(ratios: Any) -> Any:
    logs = np.log(np.clip(np.asarray(ratios, float), 1 / _EDGE, _EDGE))
    return np.arcsinh(logs / _STRETCH)


def _saved(ratios: Any) -> Any:
    return np.maximum(100 * (1 - ratios), _WORST_SAVING)


def _draw_rows(
    axis: Any, series: Mapping[str, Effects], rows: list[str], colours: Iterable[str], place: Any
) -> None:
    """`place` says where on the axis a ratio lies."""
    offsets = np.linspace(-0.5, 0.5, len(series) + 2)[1:-1]
    for name, offset, colour, marker in zip(series, offsets, colours, "os^v", strict=False):
        ratios = [interval(series[name].cases.get(row, _ABSENT)) for row in rows]
        x, low, high = place(np.transpose(ratios))
        y = np.arange(len(rows)) + offset
        axis.hlines(y, low, high, colour, linewidth=1.2)
        axis.plot(x, y, marker, color=colour, markersize=3.5, label=name)
    axis.axvline(0, color="#555555", linewidth=0.7)
    axis.set_yticks(range(len(rows)), rows, fontsize=9, parse_math=False)
    axis.set_ylim(len(rows) - 0.5, -0.5)


def draw(
    axis: Any, series: Mapping[str, Effects], rows: list[str], colours: Iterable[str] = COLOURS
) -> None:
    """These cases of up to four series."""
    _draw_rows(axis, series, rows, colours, _stretched)
    axis.set_xticks(_stretched(_TICKS), _TICKS, fontsize=8)
    axis.set_xlim(1.03 * _stretched([0, _EDGE]))


def of_cases(series: Mapping[str, Effects]) -> Figure:
    """One claim's cases. The first series says what the ratio is, and what is claimed of it."""
    first = next(iter(series.values()))
    count = -(-len(first.cases) // _ROWS_IN_PANEL)
    parts = [list(part) for part in np.array_split(list(first.cases), count)]
    with panels_of(count, columns=3) as (figure, axes):
        height = _ROW_INCHES * len(parts[0]) * -(-count // 3) + 1.3
        figure.set_size_inches(min(4 + 3.5 * count, 12), height)
        for axis, rows in zip(axes, parts, strict=True):
            draw(axis, series, rows)
            floor, ceiling = _stretched(first.claimed)
            axis.barh(range(len(rows)), ceiling - floor, 1, floor, label="as claimed", color=_GREEN)
        add_key(figure, note=first.what.rstrip(","))
    return figure


def _with_medians(effects: Effects) -> Effects:
    """Those first, and then the functions under their titles, from the greatest saving down."""
    rows = {
        f"Median of the {len(effects.cases)}, resampling the trials": effects.median,
        "The same, resampling the functions": effects.median_over_cases,
    }
    for case, found in sorted(effects.cases.items(), key=lambda item: item[1][0]):
        rows[f"{TITLES[case]} ({case})" if case in TITLES else case] = found
    return Effects(rows, effects.what)


def of_savings(paces: Mapping[str, Effects], settings: str) -> Figure:
    """DEahcSPX's evaluations over DE's under each reading, as the share that it saves."""
    series = {
        f"{_READINGS[reading]}: median {1 - effects.median[0]:.0%}": _with_medians(effects)
        for reading, effects in paces.items()
    }
    rows = list(next(iter(series.values())).cases)
    with panels_of(1) as (figure, (axis,)):
        figure.set_size_inches(10, 0.19 * len(rows) + 1.7)
        _draw_rows(axis, series, rows, COLOURS, _saved)
        axis.axhspan(-0.5, 1.5, color="grey", alpha=0.18, linewidth=0)
        axis.xaxis.set_major_formatter("{x:.0f}%")
        cut = f"; cut off at {_WORST_SAVING}%" if axis.dataLim.x0 == _WORST_SAVING else ""
        axis.set_xlabel(f"Evaluations saved in reaching an error that both reach{cut}")
        how = f"Run with {settings}" if settings else "With the paper's settings"
        axis.set_title(textwrap.fill(f"{how}; 99% intervals", 100), fontsize=9, parse_math=False)
        add_key(figure, "What the climb saves differential evolution (DEahcSPX against DE)")
    return figure
