"""What all figures share: their style, their panels, and how they are saved."""

from __future__ import annotations

import atexit
import contextlib
import dataclasses
import hashlib
import io
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # matplotlib takes a second to import, and many commands draw nothing
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("--", "-", "-.", ":")
_STYLED = (  # noqa: SIM905
    "DE,DEahcSPX,DEfirSPX,DExhcSPX,DESP,DESPahcSPX,L-SHADE,auto,pymoo,SciPy,pygmo,CMA-ES,"
    "MGG+UNDX,MGG+SPX,G3+PCX,G3+SPX,RCMA-XHC,DMS-PSO,MA-S2"
).split(",")
_our_style = contextlib.ExitStack()
atexit.register(_our_style.close)  # for a figure that was never saved


def style(algorithm: str) -> dict[str, Any]:
    """One colour and line style for each algorithm, throughout the project."""
    if algorithm in _STYLED:
        index = _STYLED.index(algorithm)
        return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % 4]}
    index = sum(algorithm.encode())  # never the colours of DE and DEahcSPX
    return {"color": _COLOURS[2 + index % 5], "linestyle": _DASHES[index % 4]}


def panels_of(count: int, columns: int = 2, height: float = 2.5) -> tuple[Figure, list[Any]]:
    """From here until `save`, matplotlib's defaults stand in for the user's own settings."""
    import matplotlib.style
    from matplotlib.figure import Figure

    _our_style.enter_context(matplotlib.style.context("default"))
    columns = min(columns, count)
    rows, width = -(-count // columns), np.clip(4.4 * columns, 5.5, max(11, 2.2 * columns))
    figure = Figure(figsize=(width, min(height * rows + 0.4, 300)), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
    return figure, axes


def _digest(figure: Figure, exact: bool) -> str:
    """Of what is plotted: the words and, if `exact`, the numbers. Fonts and pixels play no part."""
    words = [figure.get_suptitle()]
    numbers: list[Any] = []
    for axis in figure.axes:
        words += [axis.get_title("left"), axis.get_title(), axis.get_xlabel(), axis.get_ylabel()]
        words += [axis.get_xscale(), axis.get_yscale(), *axis.get_legend_handles_labels()[1]]
        words += [text.get_text() for text in axis.texts]
        numbers += [line.get_xydata() for line in axis.lines]
        numbers += [image.get_array() for image in axis.images]
        for shape in axis.collections:  # bands, and clouds of points
            is_cloud = len(shape.get_offsets()) > 1  # type: ignore[arg-type]
            numbers += (
                [shape.get_offsets()] if is_cloud else [p.vertices for p in shape.get_paths()]
            )
    words += [f"{x:.4g}" for some in numbers * exact for x in np.asarray(some, float).ravel()]
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:12]


@dataclasses.dataclass(frozen=True, repr=False)
class Picture:
    """A figure's files. nbval compares its text, which holds a digest of what is plotted."""

    name: str
    digest: str
    png: bytes
    pdf: bytes

    def _repr_png_(self) -> bytes:
        return self.png

    def __repr__(self) -> str:
        return f"<figure {self.name}, plotted {self.digest}>"


def save(figure: Figure, name: str, exact: bool = True) -> Picture:
    """PNG and PDF with the digest and no date in them, so that a figure's bytes repeat."""
    digest, contents = _digest(figure, exact), []
    about = {"Keywords": f"plotted {digest}"}
    with _our_style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # in a user's name for a problem
        for kind, metadata in (("png", about), ("pdf", about | {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=100, metadata=metadata)
            figure.set_layout_engine(None)  # it is laid out now, which takes longer than drawing
            contents.append(buffer.getvalue())
    return Picture(name, digest, *contents)
