"""The part of a `Study` that holds its tables and claims under each reading, and their files."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar, cast

import pandas as pd

from deahc import checks
from deahc.notebook import kernel, parameters
from deahc.notebook.outputs import Files
from deahc.notebook.reading import READINGS, other_than
from deahc.notebook.settings import Settings
from deahc.report import claims, score, text
from deahc.report.effects import Test
from deahc.report.layout import Table
from deahc.report.published import NUMERALS, file_stem
from deahc.report.results import CellResults
from deahc.report.tables import compare_with_paper

Method = TypeVar("Method", bound=Callable[..., Any])
_COVERED = {"problem": "functions", "population": "populations", "dimension": "dimensions"}
_UNFINISHED = (
    "The run did not finish, so these would be an earlier run's results, and nothing is written. "
    "Run the notebook again from the cell that makes the study; finished trials are kept."
)


def step(method: Method) -> Method:
    """For a method that shows or writes results."""

    @functools.wraps(method)
    def guarded(self: "Scorecard", *arguments: Any, **keywords: Any) -> Any:
        with kernel.brief_errors():
            if self._unfinished:
                raise RuntimeError(_UNFINISHED)
            return method(self, *arguments, **keywords)

    return cast(Method, guarded)


def _scope(covers: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each value is read as the parameter of its kind would be."""
    scope = {}
    for typed, values in covers.items():
        kind = checks.one_of("covers", typed, _COVERED)
        (scope[kind],) = parameters.convert({_COVERED[kind]: values}).values()
    return scope


class Scorecard:
    def __init__(self, settings: Settings, files: Files) -> None:
        self.settings = settings
        self._files = files
        self._unfinished: set[str] = set()  # the runs that were begun
        self._tables: dict[str, dict[str, Table]] = {reading: {} for reading in READINGS}
        self._shown_in: dict[Any, dict[str, None]] = defaultdict(dict)
        self._claims: dict[Any, claims.Claim] = {}

    def _made_with(self, runs: CellResults) -> dict[str, str]:
        """Results keep the label that they were made with, even if the parameters have changed."""
        return runs.made_with or self.settings.made_with

    def by_reading(self, runs: CellResults) -> dict[str, CellResults]:
        """These runs, and the other reading's if they are all stored."""
        reading = self._made_with(runs)["reading"]
        others = runs.other_reading() if "reading" in self.settings.values else None
        if others is None:
            return {reading: runs}
        return {reading: runs, other_than(reading): others}

    @step
    def table(self, numeral: str, runs: CellResults) -> Table:
        """Show one of the paper's tables, such as "II", with these runs beside its numbers, and
        write it as CSV, Markdown and LaTeX."""
        numeral = checks.one_of("table", numeral, NUMERALS)
        for reading, some in self.by_reading(runs).items():
            made_with = self._made_with(some) | {"reading": reading}
            frame = compare_with_paper(numeral, some).assign(**made_with)
            frame.attrs = {**made_with}
            self._tables[reading][numeral] = Table(numeral, frame)
        for result in runs:
            self._shown_in[result][numeral] = None
        table = self._tables[self._made_with(runs)["reading"]][numeral]
        stem = f"{score.TABLES}/{file_stem(numeral)}"
        self._files.add(f"{stem}.csv", text.csv(table.frame))
        self._files.add(f"{stem}.md", table.markdown())
        self._files.add(f"{stem}.tex", table.latex())
        return table

    @step
    def judge(
        self,
        claim: str,
        where: str,
        runs: CellResults,
        test: Test,
        tables: str = "",
        *,
        role: str = "remark",
        part: str = "",
        parts: int = 1,
        covers: Mapping[str, Any] | None = None,
        in_general: bool = False,
        rivals: Iterable[str] = (),
        quoted: Sequence[str] = (),
        note: str = "",
        note_under: Sequence[str] = READINGS,
    ) -> claims.Claim:
        """Judge a claim on these runs, and on the paper's own numbers in these `tables`.

        role         "main" if the abstract or the conclusions make it
        part, parts  which of its parts this is, and how many it has; the weakest decides
        covers       the values of "problem", "population" and "dimension" that it is about, by
                     default all of the notebook's. It is not tested if one was left out.
        in_general   whether it allows exceptions
        rivals       the algorithms that must have been reproduced, in a table above
        quoted       those whose printed numbers are to stand in for our runs
        note         shown only with the default parameters, under the readings in `note_under`
        """
        role = checks.one_of("role", role, score.ROLES)
        numerals = [checks.one_of("table", numeral, NUMERALS) for numeral in tables.split()]
        rivals = [rivals] if isinstance(rivals, str) else list(rivals)
        scope = _scope(covers or {})
        runs = runs.where(**scope)
        made_with = self._made_with(runs)
        if rivals and runs and not self._tables[made_with["reading"]]:
            raise ValueError("rivals are checked against a table; run that table's cell first")
        left_out = self.settings.not_run(scope)
        findings = {}
        for reading, some in self.by_reading(runs).items():
            shown = self._tables[reading].values()
            findings[reading] = claims.on_runs(
                some, test, numerals, shown, in_general, rivals, left_out, quoted
            )
        judged = claims.Claim(
            claim,
            where,
            findings,
            made_with["settings"],
            paper=claims.on_paper(runs, test, numerals, in_general, quoted),
            role=role,
            notes={} if made_with["settings"] else dict.fromkeys(note_under, note),
            is_fitted=any(rival in claims.FITTED_RIVALS for rival in rivals),
            part=part,
            parts=parts,
            tables=" ".join(numerals),
        )
        # One that is judged again, in other words or in another way, takes its earlier place.
        same = (key for key, earlier in self._claims.items() if judged.supersedes(earlier))
        self._claims[next(same, len(self._claims))] = judged
        return judged

    @step
    def claim(self, claim: str, cases: Any, numbers: object = "") -> claims.Claim:
        """Record a statement whose cases, which map a name to a truth, need no test."""
        findings = {self.settings.reading: claims.count_truths(cases, numbers)}
        self._claims[claim] = claims.Claim(claim, "", findings, self.settings.described)
        return self._claims[claim]

    def _add_trials(self, results: CellResults) -> None:
        """The curves are left out where the committed store stands for them, as they are large."""
        if not results:
            return
        name, folder = self.settings.notebook, self.settings.folder
        trials = results.trials(tables=lambda result: " ".join(self._shown_in[result]))
        self._files.add(f"data/trials/{name}.csv", text.csv(trials.fillna({"reached_at": 0})))
        if self.settings.changed or (folder.is_chosen and not folder.is_refresh):
            self._files.add(f"data/trials/curves_{name}.csv", text.csv(results.curves()))

    def _add_claims(self) -> dict[str, str]:
        """Add the claims' file, and the other reading's files if all of its runs are stored.
        Returns the score of each reading."""
        name = self.settings.notebook
        stem = f"claims_{name}" if name in score.SCORED else f"beyond/{name}_claims"
        ours = self.settings.reading
        scores: dict[str, str] = {}
        for reading, folder in ((ours, score.TABLES), (other_than(ours), score.OTHER_READING)):
            tables = self._tables[reading]
            rows = [c.row(reading) for c in self._claims.values() if reading in c.findings]
            is_whole = len(tables) == len(self._tables[ours]) and len(rows) == len(self._claims)
            if reading != ours and not is_whole:
                continue
            for numeral, table in tables.items():
                self._files.add(f"{folder}/{file_stem(numeral)}.csv", text.csv(table.frame))
            frame = pd.DataFrame([{"section": name} | row for row in rows], dtype=object)
            if rows:
                self._files.add(f"{folder}/{stem}.csv", text.csv(frame))
            scores |= score.scores(tables.values(), frame)
        return scores
