"""The standings as papers in this field print them, in LaTeX and in Markdown."""

import itertools
import math
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deahc.report import text
from deahc.report.comparisons import TEST
from deahc.report.results import EARLY, NOISY, OUTSIDE, REPAIRED, UNREPEATABLE, grouped
from deahc.report.standings import Standings

CENTRED = "The optimum is the centre of the box, which favours a search that tries it or averages."
_SIGNS = {OUTSIDE: "†", EARLY: "‡", REPAIRED: "*", CENTRED: "°", UNREPEATABLE: "?", NOISY: "~"}
_MARKS = {"better": "+", "tie": "=", "worse": "-"}
# Widths are in digits of the table's type.
_LINE = 112  # across a two-column page
_BESIDE_ENTRY = 4  # its marks, and the gap to the next
_CAPITAL = 1.6  # in a label, whose other letters are about as wide as digits
_ROWS_ON_PAGE = {1: 30, 2: 20}  # by the lines that an entry takes


class Entry(NamedTuple):
    mean: str
    spread: str = ""
    is_bold: bool = False
    mark: str = ""
    signs: str = ""


def _wrapped(label: str, width: float) -> list[str]:
    for letters in range(max(int(width), 6), 5, -1):
        lines = textwrap.wrap(label, letters)
        widths = [sum(_CAPITAL if letter.isupper() else 1 for letter in line) for line in lines]
        if max(widths) <= width:
            break
    return lines


class StandingsTable:
    """`left_out` are sentences on any rows that the standings never had."""

    def __init__(self, standings: Standings, left_out: Sequence[str] = ()) -> None:
        self._standings = standings
        self._outcomes = {
            (case, *pair): outcome
            for pair, tests in standings.tests.items()
            for case, outcome in zip(tests.problem, tests.outcome, strict=True)
        }
        self._lines = {}
        caveats = []
        for case, row in standings.rows.items():
            of_row = [CENTRED] if next(iter(row.values())).is_centred else []
            heading = case + _SIGNS[CENTRED] * len(of_row)
            self._lines[heading] = {name: self._entry(case, name) for name in standings.algorithms}
            caveats += of_row + [caveat for result in row.values() for caveat in result.caveats]
        self._notes = [*standings.warnings, *standings.omissions, *left_out]
        self._signed = [f"{sign} {caveat}" for caveat, sign in _SIGNS.items() if caveat in caveats]

    def _decimals(self, case: str) -> int:
        """Two, or as many as tell apart the means that are marked as different."""
        row = self._standings.rows[case]
        pairs = [
            pair for pair in itertools.combinations(row, 2) if self._outcomes[case, *pair] != "tie"
        ]
        means = ([row[name].sample().mean for name in pair] for pair in pairs)
        return max([2, *itertools.starmap(text.decimals_between, means)])

    def _entry(self, case: str, name: str) -> Entry:
        standings = self._standings
        if not (result := standings.rows[case].get(name)):
            return Entry("failed")
        sample = standings.sample(result)
        if standings.measure == "error":
            mean = f"{sample.mean:.{self._decimals(case)}e}"
            spread = f"±{sample.sd:.1e}" if sample.sd >= 0 else ""
        else:
            mean = f"{sample.mean:,.0f}" if sample.successes else "none"
            spread = f"±{sample.sd:,.0f}" if sample.successes and sample.sd >= 0 else ""
            spread += f" ({sample.successes})"
        others = [other for other in standings.algorithms if other != name]
        is_bold = all(self._outcomes.get((case, name, other)) == "better" for other in others)
        mark = _MARKS.get(self._outcomes.get((case, standings.reference, name), ""), "")
        return Entry(mean, spread, is_bold, mark, "".join(map(_SIGNS.__getitem__, result.caveats)))

    def _render(self, template: str, **more: object) -> str:
        standings = self._standings
        rivals = [name for name in standings.algorithms if name != standings.reference]
        totals = {name: standings.totals(standings.reference, name) for name in rivals}
        shared = {"lines": self._lines, "notes": self._notes, "signed": self._signed, "test": TEST}
        return text.render(template, standings=standings, totals=totals, **shared, **more)

    def markdown(self) -> str:
        return self._render("comparison.md")

    def latex(self, label: str) -> str:
        """An entry takes two lines if the columns need that to fit. More columns than fit even so
        make more parts, each with the reference."""
        if not re.fullmatch(r"[A-Za-z0-9:._/+=-]+", str(label)):
            raise ValueError(f"a label may have letters, digits and : . _ / + = -, not {label!r}")
        standings = self._standings
        entries = [entry for line in self._lines.values() for entry in line.values()]
        mean = max((len(entry.mean) for entry in entries), default=0)
        spread = max((len(entry.spread) for entry in entries), default=0)
        room = _LINE - max(map(len, self._lines), default=0)
        is_stacked = len(standings.algorithms) * (mean + spread + _BESIDE_ENTRY) > room
        column = (max(mean, spread) if is_stacked else mean + spread) + _BESIDE_ENTRY

        rivals = [name for name in standings.algorithms if name != standings.reference]
        parts = []
        count = math.ceil(len(rivals) / max(room // column - 1, 1))
        for places in np.array_split(range(len(rivals)), count):
            shown = [standings.reference, *(rivals[place] for place in places)]
            names = [name for name in standings.algorithms if name in shown]
            parts.append({name: _wrapped(name, room / len(shown) - 2) for name in names})
        return self._render(
            "comparison.tex",
            label=label,
            parts=parts,
            is_stacked=is_stacked,
            rows_on_page=_ROWS_ON_PAGE[1 + is_stacked],
            experiments=grouped(standings.runs, "dimension", "place").values(),
            mostly=text.mostly,
        )
