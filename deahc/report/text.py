"""Numbers and names as text, and text that stays text in CSV, Markdown, LaTeX and HTML."""

import functools
import math
import re
import unicodedata
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

_FORMULA = "(?='*[-=+@].)"  # a spreadsheet would run such text, but for an apostrophe before it
_USERS_WORDS = ["problem", "algorithm", "settings"]
_SYMBOLS = r"""
α\alpha β\beta γ\gamma δ\delta ε\varepsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa λ\lambda μ\mu ν\nu
ξ\xi οo π\pi ρ\rho ς\varsigma σ\sigma τ\tau υ\upsilon φ\varphi χ\chi ψ\psi ω\omega µ\mu ϕ\phi
ϵ\epsilon ΑA ΒB Γ\Gamma Δ\Delta ΕE ΖZ ΗH Θ\Theta ΙI ΚK Λ\Lambda ΜM ΝN Ξ\Xi ΟO Π\Pi ΡP Σ\Sigma ΤT
Υ\Upsilon Φ\Phi ΧX Ψ\Psi Ω\Omega ±\pm ×\times ÷\div ·\cdot −- ≤\leq ≥\geq ≈\approx →\rightarrow
∞\infty ′' †\dagger ‡\ddagger ₀_0 ₁_1 ₂_2 ₃_3 ¹^1 ²^2 ³^3 °^\circ §\S ¶\P
"""  # each character, and then how to write it in a formula
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\texttt{\char126}",
    "^": r"\texttt{\char94}",
    '"': r"\texttt{\char34}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}
_LATEX |= {symbol[0]: f"${symbol[1:]}$" for symbol in _SYMBOLS.split()}
_LATEX |= {letter: r"{\fontencoding{T1}\selectfont " + letter + "}" for letter in "ĄąĘęĮįŲųÐðĐđÞþ"}
# What pdfLaTeX sets as it is, with the Latin letters that its default fonts can compose.
_PLAIN = "[ -~À-ĥĨ-ķĹ-ľŁ-ňŌ-ťŨ-žȘ-ț–—‘’“”…]"


def unprintable(text: str) -> str:
    """The characters that pdfLaTeX cannot set without a package."""
    unusual = re.sub(_PLAIN, "", unicodedata.normalize("NFC", text))
    return "".join(sorted(set(unusual) - set(_LATEX)))


def _latex_of(character: str) -> str:
    number = f"{ord(character):04X}"
    if unprintable(character):
        return f"U+{number}"
    written = _LATEX.get(character, character)
    if character.isalpha() and not character.isascii():
        return rf"\typed{{{number}}}{{{written}}}"  # see templates/characters.tex
    return written


def latex(text: str) -> str:
    written = "".join(map(_latex_of, unicodedata.normalize("NFC", text)))
    return re.sub(r"(?<=[-–'’`‘!?])(?=[-'’`‘])", "{}", written)  # or they would join in a ligature


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text).replace("&", "&amp;").replace("<", "&lt;")


def _inert(text: str) -> str:
    return re.sub(f"^{_FORMULA}", "'", text)


def csv(frame: pd.DataFrame) -> str:
    """Excel takes a file for UTF-8 only if it has a byte order mark, which Python's csv module
    takes for part of the first name. So the mark is there only if the user's words need it."""
    inert = frame.set_axis(range(frame.shape[1]), axis=1)  # two columns may have one name
    words = set()
    for place, name in enumerate(frame.columns):
        if not pd.api.types.is_numeric_dtype(column := inert[place]):
            texts = {value for value in column.unique() if isinstance(value, str)}
            inert[place] = column.replace({t: _inert(t) for t in texts if _inert(t) != t})
            words |= texts if name in _USERS_WORDS else set()
    mark = "" if "".join(words).isascii() else "\ufeff"
    header = [_inert(str(name)) for name in frame.columns]
    return mark + inert.to_csv(header=header, index=False, lineterminator="\n")


def read_csv(path: Path, **options: Any) -> pd.DataFrame:
    """What `csv` was given. Only an empty field is missing, so that "NA" stays a name."""
    frame = pd.read_csv(path, keep_default_na=False, na_values=[""], **options)
    guard = re.compile(f"^'{_FORMULA}")
    for name in frame:
        if pd.api.types.infer_dtype(frame[name]) == "string":
            frame[name] = frame[name].str.replace(guard, "", regex=True)
    return frame.rename(columns=lambda name: guard.sub("", name))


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


def decimals_between(a: float, b: float) -> int:
    """The decimals, in scientific notation, from which on these print differently."""
    if not 0 < abs(a - b) < math.inf:
        return 0
    return math.floor(math.log10(max(abs(a), abs(b)))) - math.floor(math.log10(abs(a - b)))


def mostly(problems: Iterable[str], values: Iterable[str]) -> str:
    """The commonest value, and the others with the functions that have them."""
    having = pd.Series(problems).groupby(pd.Series(values), sort=False).unique()
    usual = str(having.map(len).idxmax())
    others = having.drop(usual).items()
    exceptions = "; ".join(f"{value} on {', '.join(names)}" for value, names in others)
    return f"{usual} ({exceptions})" if exceptions else usual


def anchor(claim: str, part: str) -> str:
    """The id of the place where a notebook shows this part of a claim."""
    return f"claim-{zlib.crc32((claim + part).encode()):08x}"


@functools.cache
def _templates(suffix: str) -> jinja2.Environment:
    """Each value that a template inserts is escaped for its language, unless it is `|safe`."""
    escape = {"md": markdown, "tex": latex}.get(suffix)
    marks: dict[str, Any] = {"variable_start_string": "<<", "variable_end_string": ">>"}
    marks |= {"block_start_string": "<%", "block_end_string": "%>"}
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("deahc.report"),
        undefined=jinja2.StrictUndefined,
        autoescape=escape is None,
        finalize=escape and (lambda v: v if hasattr(v, "__html__") else escape(str(v))),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **marks if suffix == "tex" else {},  # it has braces of its own
    )
    templates.filters["number"] = number
    templates.globals["anchor"] = anchor
    return templates


def render(template: str, **values: Any) -> str:
    """Fill in one of the files in templates/."""
    return _templates(template.rpartition(".")[2]).get_template(template).render(values)
