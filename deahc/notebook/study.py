"""One notebook's run, from its parameters to its files."""

import dataclasses
import datetime
import json
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from deahc import checks, locations, notices
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.engine.search import checked_population
from deahc.experiments import cluster
from deahc.experiments.dispatcher import Dispatcher
from deahc.experiments.machine import describe_machine
from deahc.experiments.store import Store
from deahc.files import write_atomically
from deahc.notebook import index, kernel, outputs
from deahc.notebook.defaults import defaults
from deahc.notebook.parameters import PLUMBING, convert
from deahc.notebook.reading import READINGS
from deahc.notebook.settings import Settings
from deahc.problems.problem import Problem, has_known_optimum
from deahc.processes import available_cores
from deahc.report import claims, figures, plots, score, text
from deahc.report.comparisons import compare, effect_sizes
from deahc.report.effects import Test
from deahc.report.layout import Listing, Table
from deahc.report.published import SECTIONS, file_stem
from deahc.report.results import CellResult, CellResults
from deahc.report.tables import compare_with_paper


class Study:
    """`Study("V-C", globals())` takes that notebook's parameters, and writes its files together
    when it finishes. `Study("V-C", trials=trials, ...)` takes those that are named, and also
    writes each file as it is made."""

    def __init__(self, name: str, names: Mapping[str, Any] | None = None, /, **given: Any) -> None:
        self._holds_back = names is not None
        if names is not None:
            given = {
                k: names.get(k, v)
                for k, v in index.defaults_of(
                    index.notebooks()[checks.one_of("notebook", name, index.notebooks())]
                ).items()
            }
        for unknown in sorted(kernel.names_set(typed=self._holds_back) - set(given)):
            raise checks.unknown("parameter", unknown, given)
        self.name, self.settings = name, Settings(name, given)
        self.parameters = values = self.settings.values
        self.functions, self.algorithms = self.settings.functions, self.settings.algorithms
        self.functions_at, self.reading = self.settings.functions_at, self.settings.reading
        cluster.check(values.get("scheduler"))
        self.out = self.settings.out
        self.out.mkdir(parents=True, exist_ok=True)
        store = Store(self.out / "data" / "runs", self.settings.committed_runs)
        workers = values["workers"] or available_cores()
        self._dispatcher = Dispatcher(store, workers, values.get("scheduler"))
        self._other = READINGS[self.reading == READINGS[0]]
        self._folders = {self.reading: score.TABLES, self._other: score.OTHER_READING}
        self._tables: dict[str, dict[str, Table]] = {reading: {} for reading in READINGS}
        self._claims: dict[str, claims.Claim] = {}
        self._files: dict[str, bytes] = {}
        self._began = time.monotonic()
        if left_out := ", ".join(self.settings.left_out):
            words = f"Left out, as they are not defined at N = {values['dimension']}: {left_out}."
            print(words)
            notices.send(text=f"{name}: {words}")

    def among(self, functions: Iterable[str | Problem], *, own: bool = True) -> list[str | Problem]:
        """Those of a table's functions that were asked for, and the user's own."""
        asked = [f for f in functions if (f if isinstance(f, str) else f.name) in self.functions]
        return asked + [name for name in self.functions if own and ":" in name]

    def run(
        self,
        functions: Iterable[str | Problem],
        algorithms: Mapping[str, Algorithm],
        *,
        boundary: str,
        dimension: int = 30,
        population: int | None = None,
        budget: int | None = None,
        trials: int = 50,
        reading: str | None = None,
        sweep: Sequence[Mapping[str, float]] = (),
        **more: Any,
    ) -> CellResults:
        """Every algorithm on every function, from the store or else computed.

        The arguments state the paper's experiment as printed. The reading and the notebook's
        parameters then change it. `population` defaults to each algorithm's own, and `budget` to
        10,000·N. The other reading's results come along if they are stored; only a refresh of the
        committed results computes them.
        """
        problems = [self.settings.problem(function, dimension) for function in functions]
        count = self.parameters["trials"] or trials
        where = f"{self.name}, N = {dimension}" + (f", P = {population}" if population else "")

        def results(reading: str, computes: bool) -> list[CellResult]:
            planned = [
                (label, swept, *self.settings.cell(*stated, reading, swept, **more))
                for swept in sweep or self.settings.sweep
                for problem in problems
                for label, algorithm in algorithms.items()
                for stated in [(problem, algorithm, population, boundary, budget)]
            ]
            cells = [cell for _, _, cell, _ in planned]
            load = self._dispatcher.store.load
            done = self._dispatcher.run(cells, count, where) if computes else map(load, cells)
            found = []
            for (label, swept, cell, departures), stored in zip(planned, done, strict=True):
                some = stored[stored["trial"] < count]
                some["reached_at"] *= has_known_optimum(cell.problem)
                size = checked_population(
                    algorithms[label], population, cell.problem.dimension, cell.budget
                )
                found.append(CellResult(label, cell, some, departures, swept, size))
            return found

        ours = results(reading or self.reading, True)
        if reading or "reading" not in self.parameters:
            return CellResults(ours)
        return CellResults(
            dataclasses.replace(result, other=other if other.count == count else None)
            for result, other in zip(
                ours, results(self._other, locations.is_checkout(self.out)), strict=True
            )
        )

    def by_reading(self, runs: CellResults) -> dict[str, CellResults]:
        """These runs, and the other reading's if they are all stored."""
        others = runs.other_reading() if "reading" in self.parameters else None
        return {self.reading: runs} | ({} if others is None else {self._other: others})

    def _write(self, path: str, content: str | bytes) -> None:
        self._files[path] = content.encode() if isinstance(content, str) else content
        if not self._holds_back and outputs.STAGE not in os.environ:
            write_atomically(self.out / path, content)

    def _labelled(self, frame: pd.DataFrame, reading: str) -> pd.DataFrame:
        return frame.assign(reading=reading, settings=self.settings.described)

    def table(self, numeral: str, runs: CellResults) -> Table:
        """Set the runs beside one of the paper's tables, as CSV, Markdown and LaTeX."""
        for reading, some in self.by_reading(runs).items():
            frame = self._labelled(compare_with_paper(numeral, some), reading)
            self._tables[reading][numeral] = Table(numeral, frame)
        table = self._tables[self.reading][numeral]
        forms = {"csv": text.csv(table.frame), "md": table.markdown(), "tex": table.latex()}
        for suffix, content in forms.items():
            self._write(f"{score.TABLES}/{file_stem(numeral)}.{suffix}", content)
        return table

    def _beyond(self, name: str) -> str:
        return name if self.name in SECTIONS else f"beyond/{self.name}_{name}"

    def listing(self, name: str, frame: pd.DataFrame) -> Listing:
        """Show any other table, and write it as CSV with six significant digits."""
        short = frame.map(lambda v: float(f"{v:.6g}") if isinstance(v, float) else v)
        if "reading" in self.parameters:
            short = self._labelled(short, self.reading)
        self._write(f"{score.TABLES}/{self._beyond(name)}.csv", text.csv(short))
        return Listing(frame)

    @property
    def label(self) -> str:
        """What was run, for the title of a figure."""
        return text.label(self.reading, self.settings.described)

    def figure(self, name: str, figure: "figures.Figure", exact: bool = True) -> figures.Picture:
        """`exact` is false for a figure whose numbers depend on the machine."""
        picture = figures.save(figure, name, exact)
        self._write(f"figures/{self._beyond(name)}.png", picture.png)
        self._write(f"figures/{self._beyond(name)}.pdf", picture.pdf)
        return picture

    def convergence(
        self, name: str, runs: CellResults, panels: Sequence[tuple[str, int, int]]
    ) -> figures.Picture:
        """The paper's panels, and one for each function that the user asked for."""
        asked = [r.problem for r in runs if "functions" in self.settings.changed]
        title = f"{name.replace('fig_', 'Fig. ')}. {self.label}"
        return self.figure(name, plots.convergence(runs, panels, asked, title))

    def show_yours(self, runs: CellResults) -> None:
        """Show how added algorithms compare with the others, and how the values of a sweep do."""
        usual = convert(defaults(self.name))["algorithms"]
        added = [name for name in self.algorithms if name not in usual]
        pairs = [
            (a, b) for a in added for b in self.algorithms if b not in added[: added.index(a) + 1]
        ]
        if pairs:
            found = {f"{a} against {b}": compare(runs, a, b) for a, b in pairs}
            kernel.show(self.listing(f"comparison_{self.name}", effect_sizes(found)))
        if runs and runs[0].sweep:
            names, rows = ("problem", "dimension", "population", "algorithm"), {}  # type: ignore[var-annotated]
            for result in runs:
                row = {name: getattr(result, name) for name in names}
                rows.setdefault(tuple(row.values()), row)[result.sweep] = result.sample().mean
            kernel.show(self.listing(f"sweep_{self.name}", pd.DataFrame(list(rows.values()))))
            kernel.show(self.figure(f"sweep_{self.name}", plots.sweep(runs, self.label)))

    def judge(
        self,
        claim: str,
        where: str,
        runs: CellResults,
        test: Test,
        tables: str = "",
        **options: Any,
    ) -> claims.Claim:
        """Judge a claim on these runs, and on the paper's own numbers in these `tables`.

        `in_general=True` says that it allows exceptions, and `rivals` names the algorithms that
        must have been reproduced for it to be tested.
        """
        runs, numerals = CellResults(r for r in runs if r.is_built_in), tables.split()
        findings = {
            reading: claims.on_runs(some, test, numerals, self._tables[reading].values(), **options)
            for reading, some in self.by_reading(runs).items()
        }
        paper = claims.on_paper(runs, test, numerals, options.get("in_general", False))
        return self._record(claims.Claim(claim, where, findings, paper))

    def claim(self, claim: str, cases: Any, numbers: object = "") -> claims.Claim:
        """Record a statement whose cases, which map a name to a truth, need no test."""
        return self._record(
            claims.Claim(claim, "", {self.reading: claims.count_truths(cases, numbers)})
        )

    def _record(self, claim: claims.Claim) -> claims.Claim:
        self._claims[claim.claim] = dataclasses.replace(claim, settings=self.settings.described)
        return self._claims[claim.claim]

    def _write_scores(self) -> dict[str, str]:
        """Write the claims, and the other reading's tables too if all of its runs are stored."""
        scores: dict[str, str] = {}
        for reading, folder in self._folders.items():
            tables = self._tables[reading]
            rows = [c.row(reading) for c in self._claims.values() if reading in c.findings]
            if (len(tables), len(rows)) != (len(self._tables[self.reading]), len(self._claims)):
                continue
            for numeral, table in tables.items():
                self._write(f"{folder}/{file_stem(numeral)}.csv", text.csv(table.frame))
            frame = self._labelled(pd.DataFrame(rows, dtype=object), reading)
            frame.insert(0, "section", self.name)
            if rows:
                name = (
                    f"claims_{self.name}" if self.name in score.SCORED else self._beyond("claims")
                )
                self._write(f"{folder}/{name}.csv", text.csv(frame))
            scores |= score.scores(tables.values(), frame)
        return scores

    def finish(self) -> None:
        """Write the files with what made them, and say how the section came out."""
        self._dispatcher.close()
        scores = self._write_scores()
        computed, reused = self._dispatcher.computed, self._dispatcher.reused
        record = {
            "notebook": self.name,
            "reading": self.reading,
            "settings": self.settings.described,
            "finished": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
            "seconds": round(time.monotonic() - self._began, 1),
            "computed": computed,
            "reused": reused,
            "parameters": {k: v for k, v in self.parameters.items() if k not in PLUMBING},
            "machine": describe_machine() | {"workers": self._dispatcher.workers},
        }
        if "reading" in self.parameters:
            record["parameters"] |= {"reading": self.reading}  # type: ignore[operator]
        self._files[f"{outputs.PROVENANCE}/{self.name}.json"] = json.dumps(record).encode()
        if stage := os.environ.get(outputs.STAGE):
            for path, content in self._files.items():
                write_atomically(Path(stage, path), content)
        else:
            outputs.publish(self.out, self.name, self._files, report=False)
        kernel.fill_answer(claims.summary(list(self._claims.values()), scores))
        for how, outcome in scores.items():
            print(f"{how}. {outcome}")
        counts = f"computed {computed:,} runs, reused {reused:,}"
        notices.send(text=f"{self.name}: {counts}, in {record['seconds']:.0f} s. Files: {self.out}")
