"""Tables laid out as the paper has them, in HTML, Markdown and LaTeX."""

import dataclasses
import html
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from deahc.report import text
from deahc.report.agreement import NO_VERDICT, QUOTED, VERDICTS
from deahc.report.published import SUBJECTS

COLOURS = dict(zip(VERDICTS, ("#009e73", "#56b4e9", "#e69f00", "#d55e00"), strict=True))
COLOURS |= {QUOTED: "#bbbbbb", NO_VERDICT: "#777777"}
_LETTERS = {verdict: verdict[0].upper() for verdict in VERDICTS}
_BLOCKED = {"III": ("P", "population"), "IV": ("N", "dimension")}
LEGEND = (
    "Mean ± SD (successes). Square brackets hold evaluations in a table of errors. Our numbers are "
    "bold where they beat each other column's by a Mann-Whitney test at 5%."
)


@dataclasses.dataclass(frozen=True)
class _Entry:
    paper: str = ""
    ours: str = ""
    verdict: str = ""
    wins: bool = False

    def marked(self, escape: Callable[[str], str], before: str, after: str) -> str:
        return f"{before}{escape(self.ours)}{after}" if self.wins else escape(self.ours)


def _text(value: Any) -> str:
    return "" if pd.isna(value) else str(value)


def our_numbers(row: Any, brackets: bool = False) -> str:
    if pd.isna(row["mean"]):
        return ""
    form = {"evaluations": ".1f", "value": ".4g"}.get(row.measure, ".2E")
    ours = f"{row['mean']:{form}}" + ("" if pd.isna(row.sd) else f" ± {row.sd:{form}}")
    ours = f"[{ours}]" if brackets and row.measure == "evaluations" else ours
    if not pd.isna(row.successes) and (row.successes or row.measure == "evaluations"):
        ours += f" ({row.successes})"
    ours += " ‡" if 2 * row.stopped_early > row.trials else ""
    if not pd.isna(row.best):
        verdict = _text(row.best_verdict)
        ours += f", B {row.best:.2E}" + (f" (B {verdict})" if verdict else "")
    return ours


@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """`frame` has a row for each cell. A notebook shows the table as HTML."""

    numeral: str
    frame: pd.DataFrame

    @property
    def caption(self) -> str:
        """What was run, as the rows themselves say it."""
        ours, parts = self.frame[self.frame.trials.notna()], [SUBJECTS[self.numeral]]
        for symbol, sizes in (("N", ours.dimension), ("P", ours.population)):
            parts += [f"{symbol} = {sizes.iloc[0]}"] if sizes.nunique() == 1 else []
        for reading, settings in ours.reindex(columns=["reading", "settings"]).head(1).to_numpy():
            if _text(reading):
                return f"{', '.join(parts)}. {text.label(reading, _text(settings))}"
        return ", ".join(parts)

    @property
    def title(self) -> str:
        return f"Table {self.numeral}. {self.caption}"

    @property
    def score(self) -> str:
        counts = self.frame.verdict.value_counts()
        return ", ".join(f"{counts[v]} {v}" for v in COLOURS if v in counts) or "no cells"

    def _blocks(self) -> Iterator[tuple[str, list[str], dict[str, list[_Entry]]]]:
        """A heading, the algorithms, and each function's entries."""
        frame, brackets = self.frame, self.frame.measure.nunique() > 1
        headings = frame.sweep.map(_text)
        if self.numeral in _BLOCKED:
            symbol, column = _BLOCKED[self.numeral]
            sizes = (f"{symbol} = {size}" for size in frame[column])
            headings = [f"{a}, {b}" if b else a for a, b in zip(sizes, headings, strict=True)]
        for heading, block in frame.groupby(pd.Series(headings, frame.index), sort=False):
            algorithms = list(block.algorithm.unique())
            lines = {problem: [_Entry()] * len(algorithms) for problem in block.problem}
            for _, row in block.iterrows():
                ours = our_numbers(row, brackets)
                entry = _Entry(_text(row.printed), ours, row.verdict, row.winner is True)
                lines[row.problem][algorithms.index(row.algorithm)] = entry
            yield str(heading), algorithms, lines

    def _notes(self) -> list[str]:
        """Each remark once, with the cells that it is about."""
        notes = [LEGEND]
        printed = "".join(self.frame.printed.map(_text))
        if "†" in printed:
            is_test = self.numeral == "II"
            meaning = "a t-test is significant at 1e-4" if is_test else "every trial succeeded"
            notes.append(f"† The paper's mark: {meaning}.")
        if "‡" in printed or (2 * self.frame.stopped_early > self.frame.trials).any():
            notes.append("‡ Most trials stopped before the budget was spent.")
        for note, cells in self.frame[self.frame.note.map(_text) != ""].groupby("note", sort=False):
            where = ", ".join(cells.problem.unique()) if len(cells) < 7 else f"{len(cells)} cells"
            if cells.algorithm.nunique() == 1 < self.frame.algorithm.nunique():
                where += f" under {cells.algorithm.iloc[0]}"
            notes.append(f"{where}: {note}")
        return notes

    def html(self) -> str:
        parts = [f"<p><b>{html.escape(self.title)}</b>: {self.score}</p>"]
        for heading, algorithms, lines in self._blocks():
            heads = "".join(f'<th colspan="2">{html.escape(name)}</th>' for name in algorithms)
            parts.append(f'<table><tr><th colspan="2">{heading}</th>{heads}</tr>')
            for problem, entries in lines.items():
                cells = "".join(
                    f'<td style="white-space:nowrap">{html.escape(e.paper)}<br>'
                    f"{e.marked(html.escape, '<b>', '</b>') or '&nbsp;'}"
                    f'</td><td style="background:{COLOURS.get(e.verdict, "#000000")}'
                    f'{"55" if e.verdict else "00"}">{e.verdict}</td>'
                    for e in entries
                )
                parts.append(
                    f"<tr><th>{html.escape(problem)}</th><td>paper<br>ours</td>{cells}</tr>"
                )
            parts.append("</table>")
        notes = "<br>".join(map(html.escape, self._notes()))
        return '<div class="tex2jax_ignore">' + "\n".join(parts) + f"<p>{notes}</p></div>"

    def markdown(self) -> str:
        parts = [f"# {text.markdown(self.title)}", "", self.score, ""]
        for heading, algorithms, lines in self._blocks():
            heads = [
                f"{text.markdown(name)}: {k}" for name in algorithms for k in ("paper", "ours")
            ]
            rows = [[heading, *heads], ["---"] * (len(heads) + 1)]
            for problem, entries in lines.items():
                rows.append([text.markdown(problem)])
                for e in entries:
                    ours = f"{e.marked(text.markdown, '**', '**')} *{e.verdict}*".lstrip()
                    rows[-1] += [text.markdown(e.paper), ours if e.verdict else ""]
            parts += [*(f"| {' | '.join(row)} |" for row in rows), ""]
        return "\n".join(parts + [f"- {text.markdown(note)}" for note in self._notes()]) + "\n"

    def latex(self) -> str:
        """One float for each block. With graphicx loaded, a wide one shrinks to fit."""
        key = "A agrees, C close, I inconclusive, D differs."
        parts = [r"% With \usepackage{graphicx}, a wide table shrinks to the width of the text."]
        for heading, algorithms, lines in self._blocks():
            rows = [[heading, "", *(f"{text.latex(name)} &" for name in algorithms)]]
            for problem, entries in lines.items():
                rows.append(
                    [text.latex(problem), "paper", *(f"{text.latex(e.paper)} &" for e in entries)]
                )
                ours = (
                    e.marked(text.latex, r"\textbf{", "}") + f" & {_LETTERS.get(e.verdict, '')}"
                    for e in entries
                )
                rows.append(["", "ours", *ours])
            head, *body = (" & ".join(row) + r" \\" for row in rows)
            subject = f"{self.caption}, beside Noman and Iba's Table {self.numeral}."
            caption = text.latex(f"{subject}{f' This part has {heading}.' * bool(heading)} {key}")
            parts += [
                r"\begin{table}[p]\centering\footnotesize",
                rf"\caption{{{caption}}}",
                rf"\sbox0{{\begin{{tabular}}{{ll{'rl' * len(algorithms)}}}\hline",
                head + r" \hline",
                *body,
                r"\hline\end{tabular}}",
                r"\ifdefined\resizebox\ifdim\wd0>\linewidth",
                r"\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0",
                r"\par\smallskip " + text.latex(" ".join(self._notes())),
                r"\end{table}",
            ]
        return "\n".join(parts) + "\n"

    def _repr_html_(self) -> str:
        return self.html()

    def __repr__(self) -> str:
        return f"{self.title}: {self.score}"


@dataclasses.dataclass(frozen=True, repr=False)
class Listing:
    """Any other table, shown whole and rounded so that it reads the same on every machine."""

    frame: pd.DataFrame

    def html(self) -> str:
        heads = "".join(f"<th>{html.escape(str(name))}</th>" for name in self.frame.columns)
        rows = [
            "<tr>" + "".join(f"<td>{html.escape(text.number(v))}</td>" for v in row) + "</tr>"
            for row in self.frame.astype(object).itertuples(index=False)
        ]
        return f'<table class="tex2jax_ignore"><tr>{heads}</tr>\n' + "\n".join(rows) + "</table>"

    def _repr_html_(self) -> str:
        return self.html()

    def __repr__(self) -> str:
        return f"<table of {len(self.frame)} rows: {', '.join(map(str, self.frame.columns))}>"
