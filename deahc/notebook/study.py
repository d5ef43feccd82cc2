"""What a notebook talks to. `Study` is a front, and each part behind it has one job:

settings      checks the parameters; lineup loads the user's code, and folders says where to write
planning      turns a stated cell into the one that runs
experiment    runs the cells
scorecard     sets them beside the paper's tables, and judges its claims
comparing     sets the algorithms against one another
outputs       keeps the files, and puts them in place together
"""

import datetime
import itertools
import json
import re
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from deahc import checks, notices
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.engine.run import Algorithm
from deahc.algorithms.methods import algorithm_named
from deahc.notebook import folders, index, kernel, outputs, parameters
from deahc.notebook.comparing import Results
from deahc.notebook.experiment import Experiment
from deahc.notebook.planning import Stated, as_changed
from deahc.notebook.reading import READINGS, other_than
from deahc.notebook.scorecard import Scorecard, step
from deahc.notebook.settings import Settings
from deahc.problems.problem import Problem
from deahc.report import claims, figures, forest, plots, provenance, score, text
from deahc.report.layout import Listing
from deahc.report.published import SECTIONS
from deahc.report.results import CellResults, grouped
from deahc.report.standings import in_common
from deahc.trials.machine import describe_machine
from deahc.trials.users_code import identified_algorithm, identified_problem


class Study(Scorecard):
    """`Study("V-C", globals())` takes that notebook's parameters from its variables, and
    `Study("V-C", trials=10)` takes those that are named.

    parameters   each one's checked value
    functions    the names of those that were asked for
    algorithms   those that were asked for, by label
    reading      "inferred" or "printed"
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
                settings = Settings(name, given, variables)
            self._experiment = Experiment(settings.lineup, settings.folder, settings.values)
        super().__init__(settings, outputs.Files(name, settings.folder, eager=variables is None))
        self.parameters = settings.values
        self.functions = settings.functions
        self.algorithms = settings.lineup.algorithms
        self.reading = settings.reading
        self.out = settings.folder.path
        self._began = time.monotonic()
        self._yours: dict[str, str] = {}  # the comparison and the sweep, in Markdown
        self._warnings: list[str] = []  # about the comparison
        self._left_out = []
        if left_out := ", ".join(settings.left_out):
            n = ", ".join(map(str, settings.dimensions))
            self._left_out.append(f"Left out, as they are not defined at N = {n}: {left_out}.")
            print(*self._left_out)
            notices.send_to_terminal(f"{name}: {self._left_out[0]}")

    def functions_at(self, dimension: int) -> list[str]:
        """Those of the functions that are defined at this dimension."""
        return self.settings.functions_at(dimension)

    def among(self, functions: Iterable[str | Problem], *, own: bool = True) -> list[str | Problem]:
        """Those of a table's functions that were asked for, and the user's own."""
        asked = [f for f in functions if getattr(f, "name", f) in self.functions]
        users = self.settings.lineup.users_code if own else ()
        return asked + [name for name in self.functions if name in users]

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
        at `stop_error`. With no `reading` it is the notebook's, and the other's results come along
        if they are stored.
        """
        settings = self.settings
        boundary = checks.one_of("boundary", boundary, RULES)
        reading = reading and checks.one_of("reading", reading, READINGS)
        count = self.parameters.get("trials") or checks.whole(
            "trials", trials, 1, parameters.MAX_TRIALS
        )
        if not isinstance(algorithms, Mapping):
            raise ValueError(f"algorithms must map labels to algorithms, not {algorithms!r}")
        sizes = settings.lineup.sizes
        if population in self.parameters.get("populations", [])[1:]:  # they would only repeat
            algorithms = {label: algorithms[label] for label in algorithms if label not in sizes}
        where = f"{self.name}, N = {dimension}" + (f", P = {population}" if population else "")
        more = {"stop_error": stop_error, "curve_points": curve_points}
        more["seed"] = self.parameters["seed"] if seed is None else seed

        functions = list(functions)  # it may be a generator that reads the notebook's variables
        with self._variables.restored():
            problems = [settings.lineup.problem(function, dimension) for function in functions]
            problems = list(map(identified_problem, problems))
            methods = {k: identified_algorithm(algorithm_named(v)) for k, v in algorithms.items()}
            stated = []
            for swept, problem in itertools.product(sweep or settings.sweep, problems):
                for label, algorithm in methods.items():
                    cell = Stated(
                        label,
                        problem,
                        algorithm,
                        population=sizes.get(label, population),
                        boundary=boundary,
                        budget=budget,
                        place=population,
                        swept=swept,
                    )
                    stated.append(cell)
            this_run = f"{where}: {[cell.label + cell.problem.name for cell in stated]}"
            self._unfinished.add(this_run)
            runs = self._run(stated, count, where, reading, more)
            self._unfinished.remove(this_run)
        return runs

    def _run(
        self, stated: list[Stated], count: int, where: str, reading: str | None, more: Any
    ) -> CellResults:
        settings, experiment = self.settings, self._experiment
        plan = [as_changed(cell, settings, reading or self.reading, **more) for cell in stated]
        has_users_code = any(result.cell.users_code for result in plan)
        if not reading and "reading" in self.parameters and not has_users_code:
            second = [
                as_changed(cell, settings, other_than(self.reading), **more) for cell in stated
            ]
            others = experiment.if_stored(second, count, where, compute=settings.folder.is_refresh)
            plan = [replace(ours, other=other) for ours, other in zip(plan, others, strict=True)]
        known = set(experiment.failed)
        runs = experiment.run(plan, count, where)
        if experiment.failed and not experiment.results:
            raise RuntimeError(experiment.faults[0])
        if experiment.failed.keys() - known and notices.shell():
            print(*experiment.errors, sep="\n", file=sys.stderr)
        return runs

    def _path(self, folder: str, name: str) -> str:
        if not re.fullmatch(r"\w[\w .+-]*", str(name)):
            raise ValueError(f"{name!r} cannot be part of a file's name")
        is_section = self.name in SECTIONS
        return f"{folder}/{name}" if is_section else f"{folder}/beyond/{self.name}_{name}"

    @step
    def listing(self, name: str, frame: pd.DataFrame, caption: str = "") -> Listing:
        """Show a table that is not the paper's, and write it as CSV with six significant digits."""
        short = frame.map(lambda v: float(f"{v:.6g}") if isinstance(v, float) else v)
        if "reading" in self.parameters:
            made_with = frame.attrs or self.settings.made_with
            short = short.assign(**made_with)
        self._files.add(f"{self._path(score.TABLES, name)}.csv", text.csv(short))
        return Listing(frame, caption)

    @step
    def figure(self, name: str, figure: "figures.Figure", exact: bool = True) -> figures.Picture:
        """Show a figure, and write it as PNG and PDF. `exact` is false for one whose numbers depend
        on the machine."""
        picture = figures.save(figure, name, exact)
        self._files.add(f"{self._path('figures', name)}.png", picture.png)
        self._files.add(f"{self._path('figures', name)}.pdf", picture.pdf)
        return picture

    @step
    def convergence(
        self, name: str, runs: CellResults, panels: Sequence[tuple[str, int, int]]
    ) -> figures.Picture:
        """The paper's panels, as (function, N, P), and one for each function that was asked for."""
        asked = [r.problem for r in runs if "functions" in self.settings.changed]
        label = text.label(**self._made_with(runs))
        title = f"{name.replace('fig_', 'Fig. ')}. {label}"
        return self.figure(name, plots.convergence(runs, panels, asked, title))

    @step
    def savings(self, name: str, claim: claims.Claim) -> figures.Picture | None:
        """A claim about evaluations, as the share that is saved on each function, if it has any."""
        paces = {
            reading: claim.findings[reading].effects for reading in sorted(claim.findings)[::-1]
        }
        if not all(effects.cases for effects in paces.values()):
            return None
        return self.figure(name, forest.of_savings(paces, claim.settings))

    @step
    def show_yours(self, runs: CellResults, label: str | None = None) -> None:
        """In a rerun, show how the values of a sweep do, and how the algorithms compare. `label` is
        the LaTeX table's."""
        if runs and runs[0].sweep:
            frame = runs.across_sweep()
            frame.attrs |= runs.made_with
            listing = self.listing(f"sweep_{self.name}", frame, "Mean final errors.")
            self._yours["Your sweep"] = listing.html()
            figure = plots.sweep(runs, text.label(**runs.made_with))
            kernel.show_markdown("### Your sweep")
            kernel.show(listing, self.figure(f"sweep_{self.name}", figure))
        asked = runs.where(algorithm=list(self.algorithms))
        shared = in_common(asked)
        if self.settings.changed and len(shared.algorithms) > 1:
            results = self._comparison(shared, asked)
            files = results._files(
                f"_{self.name}", label or f"tab:comparison-{self.name}", **runs.made_with
            )
            for path, content in files.items():
                self._files.add(path, content)
            self._yours["Your comparison"] = results._markdown("error")
            self._warnings = results._errors.warnings
            kernel.show_markdown("### Your comparison")
            kernel.show(results)

    def _comparison(self, shared: CellResults, asked: CellResults) -> Results:
        """The marks refer to the user's first algorithm, or else to the first that was added."""
        labels = list(self.algorithms)
        added = [label for label in labels if label not in self.settings.defaults["algorithms"]]
        reference, *_ = *self.settings.lineup.users_labels, *added, *labels
        left_out = self._left_out.copy()
        if places := [f"P = {p}" for p in grouped(asked, "place") if not shared.where(place=p)]:
            left_out.append(f"Left out, as not every algorithm ran there: {', '.join(places)}.")
        failed = dict.fromkeys(cell.problem.name for cell, _ in self._experiment.failed.values())
        if lost := [name for name in failed if not asked.where(problem=name)]:
            left_out.append(f"Left out, as every algorithm failed there: {', '.join(lost)}.")
        return Results(shared, labels, reference, left_out=left_out)

    def _record(self) -> dict[str, Any]:
        """The run's provenance."""
        experiment = self._experiment
        values = {k: v for k, v in self.parameters.items() if k not in parameters.PLUMBING}
        if "reading" in values:
            values["reading"] = self.reading
        return {
            "notebook": self.name,
            **self.settings.made_with,
            "finished": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
            "seconds": round(time.monotonic() - self._began, 1),
            "computed": experiment.dispatcher.computed,
            "reused": experiment.dispatcher.reused,
            "failed": len(experiment.failed),
            "faults": experiment.faults + self._warnings,
            "code": provenance.versions(
                self.out, self.name, experiment.digests, experiment.changed
            ),
            "modules": folders.modules_from(self.out, self.settings.lineup.users_code),
            "parameters": values,
            "machine": describe_machine() | {"workers": experiment.dispatcher.workers.count},
        }

    @step
    def finish(self) -> None:
        """Write the files with what made them, and say how the section came out."""
        record = self._record()
        scores = self._add_claims()
        if self.name in SECTIONS:
            self._add_trials(CellResults(self._experiment.results.values()))
        self._files.add(f"{provenance.FOLDER}/{self.name}.json", json.dumps(record))
        written = self._files.contents
        lost = [path for path in provenance.files_of(self.out, self.name) if path not in written]
        held = self._files.deliver()
        counts = f"computed {record['computed']:,} runs, reused {record['reused']:,}"
        notices.send(f"{self.name}: {counts}, in {record['seconds']:.0f} s. Files: {self.out}")
        answer = text.render(
            "answer.md",
            **claims.summary(list(self._claims.values())),
            scores=scores,
            settings=self.settings,
            errors=self._experiment.errors,
            lost=[path for path in lost if not path.endswith(".ipynb")],
            yours=self._yours,
            files=[path for path in written if Path(path).suffix in (".tex", ".pdf", ".csv")],
        )
        kernel.fill_answer(answer)
        for how, outcome in scores.items():
            print(f"{how}. {outcome}")
        for fault in record["faults"] + held:
            print(fault)
