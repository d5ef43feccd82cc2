"""A comparison as papers in this field print it: its frames, its tables and its figure."""

import functools
import itertools
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from deahc import checks
from deahc.report import figures, plots, text
from deahc.report.folder import TABLES
from deahc.verdicts.caveats import CENTRED, SIGNS
from deahc.verdicts.results import HEADING, curves_of, trials_of
from deahc.verdicts.standings import TEST, Standings, standings
from deahc.words import by_fault

_MEASURES = ("error", "evaluations")
_MARKS = {"better": "+", "tie": "=", "worse": "-"}
_SUMMARY = [*HEADING, "mean", "sd", "median", "successes", "trials", "evaluations"]
_MOST_NAMED = 12  # cells, in a note
# Widths are in digits of the table's smallest type.
_LINE = 132  # across a two-column page
_BESIDE_ENTRY = 3  # its mark, and the gap to the next
_CAPITAL = 1.6  # in a label, whose other letters are about as wide as digits
_NARROWEST_LABEL = 15  # so that no built-in name is broken
_LINES_ON_PAGE = 52
_LABELS_IN_LINE = 14  # so many letters of them add a line to the heading and the note


class Entry(NamedTuple):
    mean: str
    sd: str = ""
    successes: str = ""
    is_bold: bool = False
    mark: str = ""
    signs: str = ""


class Line(NamedTuple):
    name: str
    entries: dict[str, Entry]  # by algorithm
    kind: str = "case"  # or a block's "heading", or its "total"


def _wrapped(name: str, width: float) -> list[str]:
    width = max(width, _NARROWEST_LABEL)
    for letters in range(int(width), 5, -1):
        lines = textwrap.wrap(name, letters)
        widths = [sum(_CAPITAL if letter.isupper() else 1 for letter in line) for line in lines]
        if max(widths) <= width:
            break
    return lines


def _line(case: pd.DataFrame, tests: pd.DataFrame, algorithms: list[str], measure: str) -> Line:
    """Two decimals, or as many as tell apart the means that are marked as different."""
    means = dict(zip(case.algorithm, case["mean"], strict=True))
    marked = tests[tests.outcome == "better"]
    pairs = zip(marked.algorithm.map(means), marked.against.map(means), strict=True)
    decimals = max([2, *itertools.starmap(text.decimals_between, pairs)])
    marks = tests[tests.algorithm == algorithms[0]].set_index("against").outcome
    entries = dict.fromkeys(algorithms, Entry("failed"))
    for cell in case.itertuples():
        numbers = [f"{cell.mean:.{decimals}e}", f"{cell.sd:.2e}", ""]
        if measure == "evaluations":
            numbers = [f"{cell.mean:,.0f}", f"{cell.sd:,.0f}", str(cell.successes)]
            numbers = numbers if cell.successes else ["none", "", "0"]
        mean, sd, successes = (number.replace("nan", "") for number in numbers)
        mark = _MARKS.get(marks.get(cell.algorithm), "")
        entries[cell.algorithm] = Entry(mean, sd, successes, cell.is_best, mark, cell.signs)
    return Line(cell.case + SIGNS[CENTRED] * cell.is_centred, entries)


def _lines(heading: str, found: Standings, algorithms: list[str], measure: str) -> Iterator[Line]:
    if heading:
        yield Line(heading, {}, "heading")
    for name, case in found.entries.groupby("case", sort=False):
        yield _line(case, found.tests[found.tests.problem == name], algorithms, measure)
    counts = found.totals.astype(str).iterrows()
    totals = {other: Entry("/".join(row)) for (one, other), row in counts if one == algorithms[0]}
    yield Line("+/=/-", totals, "total")
    ranks = found.ranks.dropna(subset="mean_rank").itertuples()
    yield Line(
        "Mean rank", {rank.algorithm: Entry(f"{rank.mean_rank:.2f}") for rank in ranks}, "total"
    )


def _notes(cells: pd.DataFrame) -> dict[str, str]:
    """On what is wrong with them or may be unfair, each with its sign."""
    names = cells.algorithm + " on " + cells.problem
    notes = dict.fromkeys(by_fault(zip(names, cells.fault, strict=True)), "")
    for caveat, sign in SIGNS.items():
        has_it = cells.signs.str.contains(sign, regex=False)
        where = names[has_it].unique()
        if len(where) > _MOST_NAMED:
            where = cells.algorithm[has_it].unique()
        if caveat == CENTRED:
            where = cells.problem[cells.is_centred].unique()
        if len(where):
            notes[f"{', '.join(where)}: {caveat}"] = sign
    return notes


class Results:
    """A comparison. In a notebook it shows its tables, its notes and its figure.

    summary   a row for each function and algorithm. `mean`, `sd` and `median` are of the final
              errors, and `evaluations` is the mean to succeed, with the budget for a failure.
    trials    a row for each trial. `reached_at` is missing for one that did not succeed.
    curves    each trial's error after each of some counts of evaluations
    tests     each pair of algorithms on each function, by final error
    ranks     each algorithm's mean rank, wins, ties and losses
    notes     sentences on whatever may make the comparison unfair
    """

    def __init__(
        self, frame: pd.DataFrame, algorithms: list[str], left_out: Sequence[str] = ()
    ) -> None:
        """The marks refer to the first algorithm. Each dimension that was asked for, and each
        setting of a sweep, is a block with its own tests and ranks."""
        self._frame = frame
        self._algorithms = algorithms
        self._cells = frame[frame.trial == 0]
        self._standings = functools.cache(self._by_block)
        self._notes = _notes(self._cells) | dict.fromkeys(left_out, "")
        if lacking := text.unprintable("".join([*algorithms, *self._cells.problem])):
            self._notes[f"pdfLaTeX cannot print {lacking}, so the tables give U+ numbers."] = ""
        self.notes = list(self._notes_for("error"))

    def _by_block(self, measure: str) -> dict[str, Standings]:
        frame = self._frame
        headings = frame.sweep
        if frame.block.nunique() > 1:  # which only `compare` has, and that has no sweep
            headings = "N = " + frame.block.map(str)
        blocks = frame.groupby(headings, sort=False)
        return {str(name): standings(some, self._algorithms, measure) for name, some in blocks}

    def _notes_for(self, measure: str) -> dict[str, str]:
        blocks = self._standings(measure).items()
        notes = by_fault((heading, note) for heading, found in blocks for note in found.notes)
        return self._notes | {note.removeprefix(": "): "" for note in notes}

    def _joined(self, part: str) -> pd.DataFrame:
        frames = []
        for found in self._standings("error").values():
            cell = found.entries.iloc[0]
            block = {"dimension": cell.block} if pd.notna(cell.block) else {}
            frames.append(
                getattr(found, part).assign(**{"sweep": cell.sweep} if cell.sweep else block)
            )
        return pd.concat(frames, ignore_index=True)

    @functools.cached_property
    def tests(self) -> pd.DataFrame:
        """Each pair once, and the first algorithm's pairs first."""
        tests = self._joined("tests")
        pairs = itertools.combinations(self._algorithms, 2)
        return pd.DataFrame(pairs, columns=["algorithm", "against"]).merge(tests)[tests.columns]

    @functools.cached_property
    def ranks(self) -> pd.DataFrame:
        return self._joined("ranks")

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        cells = pd.concat(found.entries for found in self._standings("error").values())
        return cells[_SUMMARY].reset_index(drop=True)

    @functools.cached_property
    def trials(self) -> pd.DataFrame:
        return trials_of(self._frame)

    @functools.cached_property
    def curves(self) -> pd.DataFrame:
        return curves_of(self._frame)

    def _table(self, measure: str) -> dict[str, Any]:
        """What both templates need."""
        blocks = self._standings(checks.one_of("measure", measure, _MEASURES))
        lines = [
            line for block in blocks.items() for line in _lines(*block, self._algorithms, measure)
        ]
        return {
            "measure": measure,
            "algorithms": self._algorithms,
            "blocks": blocks,
            "lines": lines,
            "count": self._frame.trial.max() + 1,
            "notes": self._notes_for(measure),
            "test": TEST,
        }

    def latex(self, measure: str = "error", label: str | None = None, caption: str = "") -> str:
        """A table of final errors, or of "evaluations" and successes. It needs no package. An entry
        takes two lines if the columns need that, and only then is the table split."""
        label = label or f"tab:{measure}"
        if not re.fullmatch(r"[A-Za-z0-9:._/+=-]+", str(label)):
            raise ValueError(f"a label may have letters, digits and : . _ / + = -, not {label!r}")
        table = self._table(measure)
        entries = [entry for line in table["lines"] for entry in line.entries.values()]
        mean = max((len(entry.mean) for entry in entries), default=0)
        spread = max((len(entry.sd + entry.successes * 2) + 1 for entry in entries), default=0)
        room = _LINE - max(len(line.name) for line in table["lines"])
        first, *rivals = self._algorithms
        is_stacked = len(self._algorithms) * (mean + spread + _BESIDE_ENTRY) > 0.75 * room
        column = (max(mean, spread) if is_stacked else mean + spread) + _BESIDE_ENTRY
        count = math.ceil(len(rivals) / max(room // column - 1, 1))
        parts = [[first, *some] for some in np.array_split(np.array(rivals, object), count)]
        lines_of_note = len("".join(self._algorithms)) // _LABELS_IN_LINE
        return text.render(
            "comparison.tex",
            **table,
            label=label,
            caption=caption,
            cells=self._cells,
            parts=[{name: _wrapped(name, room / len(part) - 2) for name in part} for part in parts],
            is_stacked=is_stacked,
            is_narrow=len(self._algorithms) * column < 0.4 * room,
            lines_on_page=max(_LINES_ON_PAGE - lines_of_note, 10) // (1 + is_stacked),
            mostly=text.mostly,
        )

    def plot(self) -> "figures.Figure":
        """Convergence on each function: the mean, and a band from the 10th to 90th percentile."""
        return plots.comparison(self._frame, self._algorithms)

    @functools.cached_property
    def _picture(self) -> figures.Picture:
        return figures.save(self.plot(), "comparison")

    def _ipython_display_(self) -> None:
        from IPython.display import display

        measures = _MEASURES if self._frame.reached_at.any() else _MEASURES[:1]
        tables = "\n".join(markdown(self, measure) for measure in measures)
        display({"text/markdown": tables, "text/plain": tables}, raw=True)
        display(self._picture)

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False), *self.notes])


def markdown(results: Results, measure: str) -> str:
    return text.render("comparison.md", **results._table(measure))


def table_files(results: Results, suffix: str, name: str, **columns: str) -> dict[str, str | bytes]:
    """`name` labels the table of errors, and `columns` are added to the CSV files."""
    return {
        f"{TABLES}/comparison{suffix}.tex": results.latex("error", name),
        f"{TABLES}/evaluations{suffix}.tex": results.latex("evaluations", f"{name}-evaluations"),
        f"{TABLES}/comparison{suffix}.csv": text.csv(results.tests.assign(**columns)),
        f"{TABLES}/ranks{suffix}.csv": text.csv(results.ranks.assign(**columns)),
        f"figures/comparison{suffix}.png": results._picture.png,
        f"figures/comparison{suffix}.pdf": results._picture.pdf,
    }
