"""Convergence figures: the mean error that the paper plots, with a band for the spread."""

from __future__ import annotations

import dataclasses
import io
import itertools
import string
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from deahc.files import write_atomically
from deahc.report.results import Result, Runs

if TYPE_CHECKING:  # matplotlib takes a second to import, and many commands draw nothing
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("--", "-", "-.", ":")
_STYLED = (  # noqa: SIM905
    "DE,DEahcSPX,DEfirSPX,DExhcSPX,DESP,DESPahcSPX,L-SHADE,auto,pymoo,SciPy,pygmo,CMA-ES,"
    "MGG+UNDX,MGG+SPX,G3+PCX,G3+SPX,RCMA-XHC,DMS-PSO,MA-S2"
).split(",")
_FLOOR = 1e-45  # the store keeps curves in single precision


def style(algorithm: str) -> dict[str, Any]:
    """One colour and line style for each algorithm, throughout the project."""
    known = algorithm in _STYLED
    index = _STYLED.index(algorithm) if known else len(_STYLED) + sum(algorithm.encode())
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def panels_of(count: int, columns: int = 2, height: float = 2.5) -> tuple[Figure, list[Any]]:
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(4.4 * columns, 5.5), height * rows + 0.4), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
    return figure, axes


def _draw(axis: Any, results: Sequence[Result]) -> None:
    from matplotlib.ticker import EngFormatter

    curves = [result.trials["curve"].astype(float) for result in results]
    positive = np.concatenate([c[(c > 0) & np.isfinite(c)] for c in curves])
    floor = max(positive.min() if len(positive) else 1e-16, _FLOOR)
    for result, curve in zip(results, curves, strict=True):
        marks, look = result.cell.marks, style(result.algorithm)
        low, high = np.maximum(np.quantile(curve, [0.1, 0.9], axis=0, method="nearest"), floor)
        axis.fill_between(marks, low, high, color=look["color"], alpha=0.18, linewidth=0)
        axis.plot(marks, np.maximum(curve.mean(axis=0), floor), label=result.algorithm, **look)
    axis.set(yscale="log", xlabel="Evaluations", ylabel="Error", xlim=(0, results[0].cell.budget))
    axis.locator_params(axis="x", nbins=6)
    axis.xaxis.set_major_formatter(EngFormatter(sep=""))


def convergence(runs: Runs, panels: Sequence[tuple[str, int, int]]) -> Figure:
    """A panel for each (problem, dimension, population) that was run, and for users' problems.

    If a rerun has none of the panels, its first eight cells are drawn instead.
    """
    cases = list(dict.fromkeys((r.problem, r.dimension, r.population) for r in runs))
    own = [(r.problem, r.dimension, r.population) for r in runs if not r.is_built_in]
    shown = list(dict.fromkeys([case for case in panels if case in cases] + own)) or cases[:8]
    figure, axes = panels_of(max(len(shown), 1))
    for axis, (name, n, size), letter in zip(axes, shown, itertools.cycle(string.ascii_lowercase)):
        _draw(axis, runs.where(problem=name, dimension=n, population=size))
        title = f"({letter}) {name}, N = {n}, P = {size}"
        axis.set_title(title, loc="left", fontsize=10, parse_math=False)
    lines, labels = axes[0].get_legend_handles_labels()
    note = "Mean error; bands span the 10th to 90th percentile"
    figure.legend(lines, labels, loc="outside upper center", ncols=4, frameon=False, title=note)
    return figure


@dataclasses.dataclass(frozen=True, repr=False)
class Picture:
    """A figure that has been saved, as a notebook shows it."""

    name: str
    png: bytes

    def _repr_png_(self) -> bytes:
        return self.png

    def __repr__(self) -> str:
        return f"<figure {self.name}>"


def save(figure: Figure, stem: Path) -> Picture:
    """Write PNG and PDF, with no date in them, so that the same figure gives the same bytes."""
    contents = {}
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # in a user's name for a problem
            figure.savefig(buffer, format=kind, dpi=100, metadata=metadata)
        figure.set_layout_engine(None)  # it is laid out now, which takes longer than drawing
        contents[kind] = buffer.getvalue()
        write_atomically(stem.with_suffix(f".{kind}"), contents[kind])
    return Picture(stem.name, contents["png"])
