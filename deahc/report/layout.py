"""Tables laid out as the paper has them. The templates put them into HTML, Markdown and LaTeX."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from deahc.report import text
from deahc.verdicts.agreement import NO_VERDICT, QUOTED, VERDICTS
from deahc.verdicts.published import SUBJECTS
from deahc.verdicts.results import grouped
from deahc.verdicts.standings import TEST
from deahc.words import label, listed

COLOURS = dict(zip(VERDICTS, ("#009e73", "#56b4e9", "#e69f00", "#d55e00"), strict=True))
COLOURS |= {QUOTED: "#bbbbbb", NO_VERDICT: "#777777"}
_BLOCKED = {"III": ("P", "population"), "IV": ("N", "dimension")}
_LEGEND = (
    "Mean ± SD (successes). Square brackets hold evaluations in a table of errors. Our numbers are "
    f"bold where they beat each other column's by {TEST}."
)


class Entry(NamedTuple):
    paper: str = ""
    ours: str = ""
    verdict: str = ""
    wins: bool = False
    row: int | None = None  # in the table's frame


class Block(NamedTuple):
    heading: str
    algorithms: list[str]
    lines: dict[str, list[Entry]]  # by function
    settings: list[str]  # what its columns ran with


def _text(value: Any) -> str:
    return "" if pd.isna(value) else str(value)


def our_numbers(row: Any, brackets: bool = False, digits: int = 4) -> str:
    if pd.isna(row.mean):
        return ""
    form = {"evaluations": ".1f", "value": f".{digits}g"}.get(row.measure, ".2E")
    ours = f"{row.mean:{form}}"
    if pd.notna(row.sd):
        ours += f" ± {row.sd:{form}}"
    if brackets and row.measure == "evaluations":
        ours = f"[{ours}]"
    if pd.notna(row.successes) and (row.successes or row.measure == "evaluations"):
        ours += f" ({row.successes})"
    if 2 * row.stopped_early > row.trials:
        ours += " ‡"
    if pd.notna(row.best):
        ours += f", B {row.best:.2E}"
    if _text(row.best_verdict):
        ours += f" (B {row.best_verdict})"
    return ours


def _digits(line: list[Any]) -> int:
    """Four, or as many as tell a bold value from the others."""
    pairs = itertools.permutations(line, 2)
    decimals = (text.decimals_between(a.mean, b.mean) for a, b in pairs if a.winner is True)
    return 1 + max([3, *decimals])


def _settings(block: pd.DataFrame) -> list[str]:
    """What each column really ran with. Columns that ran alike share a sentence."""
    alike: dict[str, list[str]] = {}
    for algorithm, cells in block.dropna(subset="budget").groupby("algorithm", sort=False):
        mostly = functools.partial(text.mostly, cells.problem)
        parts = [
            f"{mostly(cells.budget.map(text.number))} evaluations",
            f"bound rule {mostly(cells.boundary)}",
        ]
        if cells.members.notna().all():
            parts.insert(0, f"{mostly(cells.members.map(text.number))} members")
        if any(boxes := cells.box.map(_text)):
            parts.append("box " + mostly(boxes.replace("", "as in Appendix I")))
        alike.setdefault(", ".join(parts), []).append(str(algorithm))
    return [f"{listed(names)} ran with {how}." for how, names in alike.items()]


@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """`frame` has a row for each cell. A notebook shows the table as HTML."""

    numeral: str
    frame: pd.DataFrame
    folded: Sequence["Table"] = ()  # the same under the other reading

    @property
    def anchor(self) -> str:
        return f"table-{self.numeral}-{self.label.partition(' ')[0].lower()}"

    @property
    def label(self) -> str:
        """How it was run, as its rows say."""
        if self.frame.empty or "reading" not in self.frame:
            return ""
        return label(self.frame.reading.iloc[0], _text(self.frame.settings.iloc[0]))

    @property
    def caption(self) -> str:
        ours = self.frame[self.frame.trials.notna()]
        parts = [SUBJECTS[self.numeral]]
        for symbol, sizes in (("N", ours.dimension), ("P", ours.population)):
            if sizes.nunique() == 1 and sizes.notna().all():
                parts.append(f"{symbol} = {sizes.iloc[0]}")
        return f"{', '.join(parts)}. {self.label}".removesuffix(". ")

    @property
    def title(self) -> str:
        return f"Table {self.numeral}. {self.caption}"

    @property
    def score(self) -> str:
        counts = self.frame.verdict.value_counts()
        return ", ".join(f"{counts[v]} {v}" for v in COLOURS if v in counts) or "no entries"

    def _heading(self, row: Any) -> str:
        parts = [_text(row.sweep)]
        if self.numeral in _BLOCKED:
            symbol, column = _BLOCKED[self.numeral]
            if size := _text(getattr(row, column)):
                parts.insert(0, f"{symbol} = {size}")
        return ", ".join(filter(None, parts))

    def blocks(self) -> Iterator[Block]:
        brackets = self.frame.measure.nunique() > 1
        headings = pd.Series([self._heading(row) for row in self.frame.itertuples()])
        for heading, block in self.frame.groupby(headings, sort=False):
            algorithms = list(block.algorithm.unique())
            lines = {problem: [Entry()] * len(algorithms) for problem in block.problem}
            for line in grouped(block.itertuples(), "problem").values():
                digits = _digits(line)
                for row in line:
                    ours = our_numbers(row, brackets, digits)
                    entry = Entry(
                        _text(row.printed), ours, row.verdict, row.winner is True, row.Index
                    )
                    lines[row.problem][algorithms.index(row.algorithm)] = entry
            yield Block(str(heading), algorithms, lines, _settings(block))

    def methods(self) -> Iterator[str]:
        rows = self.frame.dropna(subset="method").drop_duplicates(["algorithm", "method"])
        for row in rows.itertuples():
            yield f"{row.algorithm}: {row.method}."

    def notes(self) -> Iterator[str]:
        """Each remark once, with the cells that it is about."""
        frame = self.frame
        yield _LEGEND
        printed = "".join(frame.printed.map(_text))
        if "†" in printed and self.numeral == "II":
            yield "† The paper's mark: a t-test is significant at 1e-4."
        elif "†" in printed:
            yield "† The paper's mark: every trial succeeded."
        if "‡" in printed or (2 * frame.stopped_early > frame.trials).any():
            yield "‡ Most trials stopped before the budget was spent."
        for note, cells in frame[frame.note.map(_text) != ""].groupby("note", sort=False):
            where = ", ".join(cells.problem.unique()) if len(cells) < 7 else f"{len(cells)} entries"
            if cells.algorithm.nunique() == 1 < frame.algorithm.nunique():
                where += f" under {cells.algorithm.iloc[0]}"
            yield f"{where}: {note}"

    def html(self) -> str:
        return text.render("table.html", table=self, colours=COLOURS)

    def markdown(self) -> str:
        return text.render("table.md", table=self)

    def latex(self) -> str:
        return text.render("table.tex", table=self)

    _repr_html_ = html

    def __repr__(self) -> str:
        return f"{self.title}: {self.score}"


@dataclasses.dataclass(frozen=True, repr=False)
class Listing:
    """Any other table, shown whole and rounded so that it reads the same on every machine."""

    frame: pd.DataFrame
    caption: str = ""

    def html(self) -> str:
        rows = self.frame.astype(object).to_numpy()
        return text.render("listing.html", names=self.frame, rows=rows, caption=self.caption)

    _repr_html_ = html

    def __repr__(self) -> str:
        return f"<table of {len(self.frame)} rows: {', '.join(map(str, self.frame.columns))}>"
