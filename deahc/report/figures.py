"""What all figures share: their style, their panels, and how they are saved."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import io
import textwrap
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # matplotlib takes a second to import, and many commands draw nothing
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
# More, so that no two of twenty algorithms share one.
_MORE_COLOURS = (  # noqa: SIM905
    "#332288 #882255 #999933 #44aa99 #aa4499 #117733 #cc6677 #777777 #663333 #ee3377 #225555 "
    "#ddcc77 #88ccee"
).split()
_DASHES = ("--", "-", "-.", ":", (0, (8, 2)), (0, (1, 3)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 2)))
_STYLED = (  # noqa: SIM905
    "DE,DEahcSPX,DEfirSPX,DExhcSPX,DESP,DESPahcSPX,L-SHADE,auto,pymoo,SciPy,pygmo,CMA-ES,"
    "MGG+UNDX,MGG+SPX,G3+PCX,G3+SPX,RCMA-XHC,DMS-PSO,MA-S2"
).split(",")
_COMMONEST = 7  # the first so many of those keep their looks to themselves
_PAGE_INCHES = 7.0
_LEGEND_INCHES = 0.5  # the height that a figure has to spare for one
_LONGEST_LABEL = 56  # letters in a line of a legend


def style(algorithm: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """Each of our algorithms has one look throughout the project. Any other's goes by its name,
    unless one `among` those drawn with it has that look."""
    drawn = list(dict.fromkeys([*among, algorithm]))
    colours = [*COLOURS, *_MORE_COLOURS]
    places = {name: _STYLED.index(name) for name in drawn if name in _STYLED}
    for name in sorted(set(drawn) - places.keys()):
        first = _COMMONEST + zlib.crc32(name.encode()) % (len(colours) - _COMMONEST)
        taken = [place % len(colours) for place in places.values()]
        places[name] = min(
            range(first, first + len(colours)), key=lambda k: taken.count(k % len(colours))
        )
    place = places[algorithm]
    return {"color": colours[place % len(colours)], "linestyle": _DASHES[place % len(_DASHES)]}


def _default_style() -> Any:
    """Within it, matplotlib's defaults stand in for the user's own settings."""
    import matplotlib.style

    return matplotlib.style.context(["default", {"pdf.fonttype": 42}])  # publishers refuse Type 3


@contextlib.contextmanager
def panels_of(
    count: int, columns: int = 2, height: float = 2.5
) -> Iterator[tuple[Figure, list[Any]]]:
    """A figure and its axes, to be drawn on within the `with` block."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    width = np.clip(4.4 * columns, 5.5, max(11, 2.2 * columns))
    with _default_style():
        figure = Figure(figsize=(width, min(height * rows + 0.4, 300)), layout="constrained")
        yield figure, [_panel(figure, rows, columns, k + 1) for k in range(count)]


@contextlib.contextmanager
def page_of(count: int) -> Iterator[tuple[Figure, list[Any]]]:
    """The same, at the width of a printed page, and with each of its rows filled."""
    from matplotlib import rc_context

    from deahc.report.portable import Portable

    rows = np.array_split(range(count), -(-count // (3 if count < 10 else 4)))
    height = {1: 3.2, 2: 2.5}.get(count, 1.9 if count < 10 else 1.55)
    with _default_style(), rc_context({"font.size": 8}):
        figure = Portable(
            figsize=(_PAGE_INCHES, min(height * len(rows), 300)), layout="constrained"
        )
        heights = [1.0] * (len(rows) - 1) + [1.12]  # the last row has the label of the x axis
        strips = figure.subfigures(len(rows), squeeze=False, height_ratios=heights).ravel()
        places = [(strip, len(row)) for strip, row in zip(strips, rows, strict=True)]
        yield figure, [_panel(strip, 1, n, k + 1) for strip, n in places for k in range(n)]


def _panel(figure: Any, *place: int) -> Any:
    axis = figure.add_subplot(*place)
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(alpha=0.25)
    return axis


def add_key(figure: Figure, title: str = "", note: str = "") -> None:
    """A title on top, and below the panels a legend of all that they draw, in as many columns as
    fit. The figure grows to hold a long one."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        lines, labels = axis.get_legend_handles_labels()
        entries.update(zip(labels, lines, strict=True))
    width = int(11 * figure.get_figwidth())
    if title:
        figure.suptitle(textwrap.fill(title, width), fontsize=11, parse_math=False)
    labels = [textwrap.fill(label, _LONGEST_LABEL, drop_whitespace=False) for label in entries]
    options: Any = {
        "title": textwrap.fill(note, width),
        "loc": "outside lower center",
        "frameon": False,
    }
    for columns in (4, 3, 2, 1):
        legend = figure.legend(entries.values(), labels, ncols=columns, **options)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            box = legend.get_window_extent()
        if box.width < figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + max(box.height / figure.dpi - _LEGEND_INCHES, 0))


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
            if len(shape.get_offsets()) > 1:  # type: ignore[arg-type]
                numbers.append(shape.get_offsets())
            else:
                numbers += [path.vertices for path in shape.get_paths()]
    if exact:
        words += [f"{x:.4g}" for some in numbers for x in np.asarray(some, float).ravel()]
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:12]


@dataclasses.dataclass(frozen=True, repr=False)
class Picture:
    """A figure's files. nbval compares its text, which holds a digest of what is plotted."""

    name: str
    digest: str
    figure: Figure

    def _saved(self, kind: str, **metadata: Any) -> bytes:
        """With the digest and no date in it, so that its bytes repeat."""
        buffer = io.BytesIO()
        metadata["Keywords"] = f"plotted {self.digest}"
        with _default_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # in a user's name for a problem
            self.figure.savefig(buffer, format=kind, dpi=100, metadata=metadata)
        self.figure.set_layout_engine(None)  # it is laid out now, which takes longer than drawing
        return buffer.getvalue()

    @functools.cached_property
    def png(self) -> bytes:
        return self._saved("png")

    @property
    def pdf(self) -> bytes:
        return self._saved("pdf", CreationDate=None)

    def _repr_png_(self) -> bytes:
        return self.png

    def __repr__(self) -> str:
        return f"<figure {self.name}, plotted {self.digest}>"


def save(figure: Figure, name: str, exact: bool = True) -> Picture:
    return Picture(name, _digest(figure, exact), figure)
