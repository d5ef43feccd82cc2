"""What a notebook talks to. Data go one way, and `Study` is only a front on the steps:

plan       settings.py checks the parameters, and planning.py makes the cells that run
trials     experiment.py has trials/ find or compute them
verdicts   verdicts/ sets them beside the paper's tables, and judges its claims
files      report/ draws them, and outputs.py puts them in place together
"""

import datetime
import functools
import itertools
import json
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd

from deahc import checks, notices, words
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.methods import algorithm_named
from deahc.notebook import experiment, folders, index, kernel, outputs, parameters, reruns
from deahc.notebook.planning import as_changed
from deahc.notebook.reading import READINGS
from deahc.notebook.settings import Settings
from deahc.problems.catalogue import NAMES
from deahc.problems.problem import Problem
from deahc.report import comparison, figures, folder, forest, plots, provenance, text
from deahc.report.claims import Claim, in_a_table
from deahc.report.layout import Listing, Table
from deahc.trials.cell import Cell
from deahc.trials.machine import describe_machine
from deahc.trials.users_code import identified_algorithm, identified_problem
from deahc.verdicts import claims, score
from deahc.verdicts.effects import Test
from deahc.verdicts.published import NUMERALS, SECTIONS, file_stem
from deahc.verdicts.results import CellResult, CellResults
from deahc.verdicts.tables import compare_with_paper

Method = TypeVar("Method", bound=Callable[..., Any])
_UNFINISHED = (
    "The run did not finish, so these would be an earlier run's results, and nothing is written. "
    "Run the notebook again from the cell that makes the study; finished trials are kept."
)


def _step(method: Method) -> Method:
    """For a method that shows or writes results."""

    @functools.wraps(method)
    def guarded(self: "Study", *arguments: Any, **keywords: Any) -> Any:
        with kernel.brief_errors():
            if self._unfinished:
                raise RuntimeError(_UNFINISHED)
            return method(self, *arguments, **keywords)

    return cast(Method, guarded)


class Study:
    """`Study("V-C", globals())` takes that notebook's parameters from its variables, and
    `Study("V-C", trials=10)` takes those that are named.

    parameters   each one's checked value
    functions    the names of those that were asked for
    algorithms   those that were asked for, by label
    reading      "inferred" or "printed": that of the runs that `run` returns
    out          the output folder
    """

    def __init__(
        self, name: str, variables: Mapping[str, Any] | None = None, /, **given: Any
    ) -> None:
        if isinstance(earlier := (variables or {}).get("study"), Study):
            earlier._unfinished.add(name)  # if this one is refused, the cells below still have that
        kernel.fill_answer("*This run has not finished.*")
        with kernel.brief_errors(at_top=True):
            self.name = name = index.named(name)
            if variables is not None:
                given = {k: variables.get(k, v) for k, v in index.defaults(name).items()} | given
            kernel.refuse_misspelt(given, variables)
            self._variables = kernel.UsersVariables(variables)
            with self._variables.restored():
                self.settings = settings = Settings(name, kernel.as_asked(given), variables)
            self._dispatcher = experiment.dispatcher_for(settings.folder, settings.values)
        self.parameters = settings.values
        self.functions = settings.functions
        self.algorithms = settings.lineup.algorithms
        self.reading = settings.readings[0]
        self.out = settings.folder.path
        self._began = time.monotonic()
        self._unfinished: set[str] = set()  # the runs that were begun
        self._results = CellResults()  # all that `run` has returned
        self._twins: dict[CellResult, CellResult] = {}  # each one's cell under the other reading
        self._tables: dict[str, dict[str, Table]] = {reading: {} for reading in READINGS}
        self._claims: dict[Any, Claim] = {}
        self._yours: dict[str, str] = {}  # the comparison and the sweep, in Markdown
        self._notes: list[str] = []  # on the comparison
        self._files: dict[str, str | bytes] = {}  # which wait here until the notebook has finished
        for omission in settings.omissions:
            print(omission)
            notices.send_to_terminal(f"{name}: {omission}")

    def functions_at(self, dimension: int) -> list[str]:
        """Those of the functions that are defined at this dimension."""
        return self.settings.functions_at(dimension)

    def among(self, functions: Iterable[str | Problem], *, own: bool = True) -> list[str | Problem]:
        """Those of a table's functions that were asked for, and the user's own."""
        asked = [f for f in functions if getattr(f, "name", f) in self.functions]
        others = [name for name in self.functions if own and name not in NAMES]
        return asked + others

    @kernel.brief_errors(at_top=True)
    def run(
        self,
        functions: Iterable[str | Problem],
        algorithms: Mapping[str, Algorithm | str],
        *,
        boundary: str,
        dimension: int = 30,
        population: int | None = None,
        budget: int | None = None,
        trials: int = 50,
        reading: str | None = None,
        sweep: Sequence[Mapping[str, float]] = (),
        seed: int | None = None,
        stop_error: float | None = None,
        curve_points: int = 51,
    ) -> CellResults:
        """Every algorithm on every function, from the store or else computed.

        The arguments state the paper's experiment as printed. The reading and the notebook's
        parameters then change it, and each table says what its columns really ran with.
        `population` defaults to each algorithm's own, and `budget` to 10,000·N. A trial ends early
        at `stop_error`. With no `reading` it is the notebook's; if that has both, `by_reading`
        gives the other's results.
        """
        settings, sizes = self.settings, self.settings.lineup.sizes
        readings = [checks.one_of("reading", reading, READINGS)] if reading else settings.readings
        count = self.parameters.get("trials") or checks.whole(
            "trials", trials, 1, parameters.MAX_TRIALS
        )
        if not isinstance(algorithms, Mapping):
            raise ValueError(f"algorithms must map labels to algorithms, not {algorithms!r}")
        if population in self.parameters.get("populations", [])[1:]:  # they would only repeat
            algorithms = {label: algorithms[label] for label in algorithms if label not in sizes}
        where = f"{self.name}, N = {dimension}" + (f", P = {population}" if population else "")
        stated = functools.partial(
            Cell,
            boundary=checks.one_of("boundary", boundary, RULES),
            budget=budget or 0,
            seed=self.parameters["seed"] if seed is None else seed,
            stop_error=stop_error,
            curve_points=curve_points,
        )
        functions = list(functions)  # it may be a generator that reads the notebook's variables
        with self._variables.restored():
            problems = [
                identified_problem(settings.lineup.problem(f, dimension)) for f in functions
            ]
            methods = {k: identified_algorithm(algorithm_named(v)) for k, v in algorithms.items()}
            plan = []
            for each, swept, problem, label in itertools.product(
                readings, sweep or settings.sweep, problems, methods
            ):
                size = sizes.get(label, population) or 0
                cell = stated(
                    label=label, problem=problem, algorithm=methods[label], population=size
                )
                plan.append(as_changed(cell, settings, each, swept, population))
            this_run = f"{where}: {[result.cell.name for result in plan]}"
            self._unfinished.add(this_run)
            done = experiment.run(self._dispatcher, plan, count, where)
        runs = done.where(reading=readings[0])
        others = {(r.algorithm, r.case): r for r in done.where(reading=readings[1:])}
        self._twins |= {
            r: others[r.algorithm, r.case] for r in runs if (r.algorithm, r.case) in others
        }
        self._results += runs
        if self._dispatcher.faults.failed and not self._results:
            raise RuntimeError(self._dispatcher.faults.errors()[0])
        self._unfinished.remove(this_run)
        return runs

    def _made_with(self, runs: CellResults) -> dict[str, str]:
        """Results keep the label that they were made with, even if the parameters have changed."""
        return runs.made_with or {"reading": self.reading, "settings": self.settings.described}

    def by_reading(self, runs: CellResults) -> dict[str, CellResults]:
        """These runs, and the same cells under the printed reading if both were run."""
        found = {self._made_with(runs)["reading"]: runs}
        if self.settings.readings[1:] and all(result in self._twins for result in runs):
            found["printed"] = CellResults(map(self._twins.__getitem__, runs))
        return found

    @_step
    def table(self, numeral: str, runs: CellResults) -> Table:
        """Show one of the paper's tables, such as "II", with these runs beside its numbers, and
        write it as CSV, Markdown and LaTeX."""
        numeral = checks.one_of("table", numeral, NUMERALS)
        tables = []
        for reading, some in self.by_reading(runs).items():
            made_with = self._made_with(some) | {"reading": reading}
            frame = compare_with_paper(numeral, some).assign(**made_with)
            frame.attrs = {**made_with}
            tables.append(Table(numeral, frame))
            self._tables[reading][numeral] = tables[-1]
        table = Table(numeral, tables[0].frame, folded=tables[1:])
        stem = f"{folder.TABLES}/{file_stem(numeral)}"
        self._files[f"{stem}.csv"] = text.csv(table.frame)
        self._files[f"{stem}.md"] = table.markdown()
        self._files[f"{stem}.tex"] = table.latex()
        for other in table.folded:
            self._files[f"{folder.OTHER_READING}/{file_stem(numeral)}.csv"] = text.csv(other.frame)
        return table

    def _path(self, parent: str, name: str) -> str:
        if not re.fullmatch(r"\w[\w .+-]*", str(name)):
            raise ValueError(f"{name!r} cannot be part of a file's name")
        return (
            f"{parent}/{name}" if self.name in SECTIONS else f"{parent}/beyond/{self.name}_{name}"
        )

    @_step
    def listing(self, name: str, frame: pd.DataFrame, caption: str = "") -> Listing:
        """Show a table that is not the paper's, and write it as CSV with six significant digits."""
        short = frame.map(lambda v: float(f"{v:.6g}") if isinstance(v, float) else v)
        if "reading" in self.parameters:
            short = short.assign(**frame.attrs or self._made_with(CellResults()))
        self._files[f"{self._path(folder.TABLES, name)}.csv"] = text.csv(short)
        return Listing(frame, caption)

    @_step
    def figure(self, name: str, figure: "figures.Figure", exact: bool = True) -> figures.Picture:
        """Show a figure, and write it as PNG and PDF. `exact` is false for one whose numbers depend
        on the machine."""
        picture = figures.save(figure, name, exact)
        self._files[f"{self._path('figures', name)}.png"] = picture.png
        self._files[f"{self._path('figures', name)}.pdf"] = picture.pdf
        return picture

    @_step
    def convergence(
        self, name: str, runs: CellResults, panels: Sequence[tuple[str, int, int]]
    ) -> figures.Picture:
        """The paper's panels, as (function, N, P), and one for each function that was asked for."""
        asked = [r.problem for r in runs if "functions" in self.settings.changed]
        title = f"{name.replace('fig_', 'Fig. ')}. {words.label(**self._made_with(runs))}"
        return self.figure(name, plots.convergence(runs, panels, asked, title))

    @_step
    def savings(self, name: str, claim: Claim) -> figures.Picture | None:
        """A claim about evaluations, as the share that is saved on each function, if it has any."""
        paces = {reading: found.effects for reading, found in claim.findings.items()}
        if not all(effects.cases for effects in paces.values()):
            return None
        return self.figure(name, forest.of_savings(paces, claim.settings))

    @_step
    def show_yours(self, runs: CellResults, label: str | None = None) -> None:
        """In a rerun, show how the algorithms compare, and how the values of a sweep do. `label` is
        the LaTeX table's."""
        if results := reruns.comparison(runs, self.settings, self._dispatcher.faults):
            label = label or f"tab:comparison-{self.name}"
            self._files |= comparison.table_files(results, f"_{self.name}", label, **runs.made_with)
            self._yours["Your comparison"] = comparison.markdown(results, "error")
            self._notes = results.notes
            kernel.show_markdown("### Your comparison")
            kernel.show(results)
        if runs and runs[0].sweep:
            listing = self.listing(
                f"sweep_{self.name}", reruns.across_sweep(runs), "Mean final errors."
            )
            self._yours["Your sweep"] = listing.html()
            figure = plots.sweep(runs, words.label(**runs.made_with))
            kernel.show_markdown("### Your sweep")
            kernel.show(listing, self.figure(f"sweep_{self.name}", figure))

    @_step
    def judge(
        self,
        claim: str,
        where: str,
        runs: CellResults,
        test: Test,
        tables: str = "",
        *,
        covers: Mapping[str, Any] | None = None,
        **about: Any,
    ) -> Claim:
        """Judge a claim on these runs, and on the paper's own numbers in these `tables`.

        covers       the values of "problem", "population" and "dimension" that it is about, by
                     default all of the notebook's. It is not tested if one was left out.
        role         "main" if the abstract or the conclusions make it, or else "remark"
        part, parts  which of its parts this is, and how many it has; the weakest decides
        in_general   whether it allows exceptions
        rivals       the algorithms that must have been reproduced, in a table above
        quoted       those whose printed numbers are to stand in for our runs
        note         shown only with the default parameters, under the readings in `note_under`
        """
        scope = parameters.scope(covers or {})
        runs = runs.where(**scope)
        judged = Claim(claim, where, self._made_with(runs)["settings"], tables, **about)
        if judged.rivals and runs and not self._tables[runs[0].reading]:
            raise ValueError("rivals are checked against a table; run that table's cell first")
        for reading, some in reversed(self.by_reading(runs).items()):  # the printed one counts
            shown = [table.frame for table in self._tables[reading].values()]
            judged.findings[reading] = judged.on_runs(
                some, test, shown, self.settings.departures, self.settings.not_run(scope)
            )
        judged.paper = judged.on_paper(runs, test)
        # One that is judged again, in other words or in another way, takes its earlier place.
        same = (key for key, earlier in self._claims.items() if judged.supersedes(earlier))
        self._claims[next(same, len(self._claims))] = judged
        return judged

    @_step
    def claim(self, claim: str, cases: Any, numbers: object = "") -> Claim:
        """Record a statement whose cases, which map a name to a truth, need no test."""
        findings = {self.reading: claims.count_truths(cases, numbers)}
        self._claims[claim] = Claim(claim, "", self.settings.described, findings=findings)
        return self._claims[claim]

    @_step
    def remarks(self) -> None:
        """Show the remarks that have been judged so far in one table."""
        if notices.shell():
            remarks = [claim for claim in self._claims.values() if claim.role == "remark"]
            kernel.show(in_a_table(remarks), raw=True)

    def _add_claims(self) -> pd.DataFrame:
        """A row for each claim under each reading, and a file for each reading."""
        rows = [
            {"section": self.name} | claim.row(reading)
            for claim in self._claims.values()
            for reading in claim.findings
        ]
        frame = pd.DataFrame(rows, dtype=object)
        stem = f"claims_{self.name}" if self.name in folder.SCORED else f"beyond/{self.name}_claims"
        for reading, some in frame.groupby("reading") if rows else ():
            parent = folder.TABLES if reading == self.reading else folder.OTHER_READING
            self._files[f"{parent}/{stem}.csv"] = text.csv(some)
        return frame

    def _add_trials(self) -> None:
        """The curves are left out where the committed store stands for them, as they are large."""
        results, out = CellResults.join([self._results]), self.settings.folder
        if not results or self.name not in SECTIONS:
            return
        trials = results.trials()
        self._files[f"{folder.TRIALS}/{self.name}.csv"] = text.csv(trials.fillna({"reached_at": 0}))
        if self.settings.changed or (out.is_chosen and not out.is_refresh):
            self._files[f"{folder.TRIALS}/curves_{self.name}.csv"] = text.csv(results.curves())

    def _record(self) -> dict[str, Any]:
        """The run's provenance."""
        settings, dispatcher = self.settings, self._dispatcher
        found = ((r.cell.name, fault) for r in self._results for fault in (r.fault, *r.caveats))
        faults = dispatcher.faults.in_words() + words.by_fault(found)
        return {
            "notebook": self.name,
            **self._made_with(CellResults()),
            "is_papers": settings.is_papers,
            "finished": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
            "timestamp": time.time(),
            "seconds": round(time.monotonic() - self._began, 1),
            "computed": dispatcher.computed,
            "reused": dispatcher.reused,
            "failed": len(dispatcher.faults.failed),
            "faults": faults
            + [note for note in self._notes if note.startswith(("No diff", "pdf"))],
            "code": reruns.digests(self._results, settings),
            "modules": folders.modules_from(self.out, settings.lineup.users_code),
            "parameters": {
                k: v for k, v in self.parameters.items() if k not in parameters.PLUMBING
            },
            "machine": describe_machine() | {"workers": dispatcher.workers.count},
        }

    @_step
    def finish(self) -> None:
        """Write the files with what made them, and say how the section came out."""
        record = self._record()
        tables = [table for some in self._tables.values() for table in some.values()]
        scores = score.scores(tables, self._add_claims())
        self._add_trials()
        self._files[f"{provenance.FOLDER}/{self.name}.json"] = json.dumps(record)
        lost = provenance.files_of(self.out, self.name).keys() - self._files
        warnings = outputs.deliver(self.settings.folder, self.name, self._files)
        counts = f"computed {record['computed']:,} runs, reused {record['reused']:,}"
        notices.send(f"{self.name}: {counts}, in {record['seconds']:.0f} s. Files: {self.out}")
        judged = list(self._claims.values())
        lead = claims.first_effect(judged)
        answer = text.render(
            "answer.md",
            claims=judged,
            lead=lead,
            scores=scores,
            settings=self.settings,
            errors=self._dispatcher.faults.errors(),
            lost=sorted(path for path in lost if not path.endswith(".ipynb")),
            yours=self._yours,
            files=[path for path in self._files if Path(path).suffix in (".tex", ".pdf", ".csv")],
        )
        lines = [f"{how}. {outcome}" for how, outcome in scores.items()]
        if self.name in folder.SCORED and not kernel.fill_answer(answer):
            kernel.show_markdown(f"**Any result at the top is an earlier run's.**\n\n{answer}")
        elif self.name in folder.SCORED and self.settings.changed:
            lines = [f"{lead} This run's whole result is at the top of the notebook.".strip()]
        for line in lines + record["faults"] + warnings:
            print(line)
