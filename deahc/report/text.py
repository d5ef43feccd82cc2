"""Numbers and names as text, and text that stays text in CSV, Markdown and LaTeX."""

import re
from typing import Any

import pandas as pd

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
} | {character: "\\" + character for character in "&%$#_{}"}
_ACCENTED = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ"


def latex(text: str) -> str:
    """A character that plain pdfLaTeX cannot set is written as its code point."""
    plain = (c if c.isascii() or c in _ACCENTED or c in _LATEX else f"U+{ord(c):04X}" for c in text)
    return "".join(_LATEX.get(piece, piece) for piece in plain)


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text).replace("&", "&amp;").replace("<", "&lt;")


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and len(value) > 1 and value[0] in "=+-@"
    return f"'{value}" if is_formula else value


def csv(frame: pd.DataFrame) -> str:
    cells = [list(map(_inert, row)) for row in frame.astype(object).to_numpy()]
    frame = pd.DataFrame(cells, columns=list(map(_inert, frame.columns)), dtype=object)
    return frame.to_csv(index=False, lineterminator="\n")


def label(reading: str, settings: str) -> str:
    """How a section was run. `settings` are the parameters that the user changed."""
    return f"{reading.capitalize()} reading" + (f", run with {settings}" if settings else "")


def number(value: Any) -> str:
    """Three significant digits, with whole counts in full."""
    if pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_integer(value):
        return f"{value:,}"
    if pd.api.types.is_float(value):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)
