"""`deahc.compare`, and the `Results` that a section's notebook makes its comparison with too."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from deahc import checks
from deahc.algorithms.engine.boundary import RULES
from deahc.notebook import kernel, outputs, parameters
from deahc.notebook.experiment import Experiment
from deahc.notebook.folders import OutputFolder
from deahc.notebook.lineup import Lineup
from deahc.notebook.planning import Stated, as_stated
from deahc.report import figures, plots, score, text
from deahc.report.results import CellResults, grouped
from deahc.report.standings import Standings
from deahc.report.standings_table import CENTRED, StandingsTable
from deahc.trials.users_code import identified_algorithm, identified_problem

_MEASURES = ("error", "evaluations")


class Results:
    """A comparison. In a notebook it shows its tables, its notes and its figure.

    summary   a row for each function and algorithm. `mean`, `sd` and `median` are of the final
              errors, and `evaluations` is the mean to succeed, with the budget for a failure.
    trials    a row for each trial. `reached_at` is missing for one that did not succeed.
    curves    each trial's error after each of 51 counts of evaluations
    tests     each pair of algorithms on each function, by final error
    ranks     each algorithm's mean rank, wins, ties and losses
    notes     sentences on whatever may make the comparison unfair
    """

    def __init__(
        self,
        runs: CellResults,
        algorithms: list[str],
        reference: str,
        *,
        faults: Sequence[str] = (),
        left_out: Sequence[str] = (),
    ) -> None:
        self._runs = runs = CellResults(result.without_negative_errors() for result in runs)
        self._standings = {m: Standings(runs, algorithms, reference, m) for m in _MEASURES}
        self._faults = list(faults)
        self._left_out = list(left_out)
        self._errors = errors = self._standings["error"]
        self.tests = errors.comparison()
        self.ranks = errors.ranks()
        self.notes = [*faults, *errors.warnings, *errors.omissions, *left_out]
        if centred := grouped(filter(lambda result: result.is_centred, runs), "problem"):
            self.notes.append(f"{', '.join(centred)}: {CENTRED}")

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        rows = []
        for result in self._runs:
            errors = result.sample()
            row = result.heading | {"mean": errors.mean, "sd": errors.sd}
            row["median"] = pd.Series(result.trials["error"]).median()
            row |= {"successes": result.successes, "trials": result.count}
            row["evaluations"] = self._standings["evaluations"].sample(result).mean
            rows.append(row)
        return pd.DataFrame(rows)

    @functools.cached_property
    def trials(self) -> pd.DataFrame:
        return self._runs.trials()

    @functools.cached_property
    def curves(self) -> pd.DataFrame:
        return self._runs.curves()

    def _table(self, measure: str) -> StandingsTable:
        standings = self._standings[checks.one_of("measure", measure, _MEASURES)]
        return StandingsTable(standings, self._left_out)

    def latex(self, measure: str = "error", label: str | None = None) -> str:
        """A table of final errors, or of "evaluations" and successes. It needs no package."""
        return self._table(measure).latex(label or f"tab:{measure}")

    def plot(self) -> "figures.Figure":
        """Convergence on each function: the mean, with a band from the 10th to the 90th percentile.
        A thin line is a median that ends far below its mean."""
        panels = {case: row.values() for case, row in self._errors.rows.items()}
        order = dict.fromkeys([self._errors.reference, *self._errors.algorithms])
        return plots.comparison(panels, list(order))

    def _markdown(self, *measures: str) -> str:
        shown = [measure for measure in measures if self._standings[measure].rows]
        return "\n".join(self._table(measure).markdown() for measure in shown)

    @functools.cached_property
    def _picture(self) -> figures.Picture:
        return figures.save(self.plot(), "comparison")

    def _files(self, suffix: str, label: str, **columns: str) -> dict[str, str | bytes]:
        """`label` is the table of errors', and `columns` are added to the CSV files."""
        evaluations = self.latex("evaluations", f"{label}-evaluations")
        return {
            f"{score.TABLES}/comparison{suffix}.tex": self.latex("error", label),
            f"{score.TABLES}/evaluations{suffix}.tex": evaluations,
            f"{score.TABLES}/comparison{suffix}.csv": text.csv(self.tests.assign(**columns)),
            f"{score.TABLES}/ranks{suffix}.csv": text.csv(self.ranks.assign(**columns)),
            f"figures/comparison{suffix}.png": self._picture.png,
            f"figures/comparison{suffix}.pdf": self._picture.pdf,
        }

    def _ipython_display_(self) -> None:
        kernel.show_markdown(self._markdown(*_MEASURES))
        kernel.show(self._picture)
        faults = [text.markdown(fault) for fault in self._faults]
        kernel.show_markdown("\n\n".join([plots.BANDS, *faults]))

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False), *self.notes])


@kernel.brief_errors()
def compare(
    algorithms: Mapping[str, Any] | Sequence[Any] | str,
    functions: Sequence[Any] | str,
    *,
    dimension: int = 30,
    trials: int = 25,
    max_evals: int | None = None,
    sizes: Mapping[str, int] | str | None = None,
    boundary: str = "reflect",
    seed: int = 2008,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Results:
    """Run each algorithm on each function, and set the first against the others.

    algorithms   a list, or a mapping from labels, of: a method's name, a `DifferentialEvolution`,
                 a function search(fun, bounds, max_evals, rng), or "module:name"
    functions    each a built-in function's name, a `Problem`, a function that makes one from
                 (dimension) or (dimension, trial), or "module:name"
    max_evals    the budget of each trial; by default 10,000 for each variable
    sizes        populations by label, for the algorithms that are not to have their own
    boundary     "reflect", "redraw", "clip", "midpoint" or "none", for all alike
    workers      cores to use; or give the address of a Dask `scheduler`. By default built-in
                 cells take all, and your own code runs in this thread.
    out          a folder in which to keep the trials for reuse, and to write the files
    """
    given: dict[str, Any] = {
        "algorithms": algorithms,
        "functions": functions,
        "dimension": dimension,
    }
    given |= {"sizes": sizes, "seed": seed, "workers": workers, "scheduler": scheduler, "out": out}
    values = parameters.convert(given)
    count = parameters.whole(1, parameters.MAX_TRIALS)("trials", trials)
    if max_evals is not None:
        max_evals = parameters.whole(1, checks.MAX_EVALUATIONS)("max_evals", max_evals)
    boundary = checks.one_of("boundary", boundary, RULES)
    with contextlib.ExitStack() as ending:
        lineup = Lineup(values)
        labels = list(lineup.algorithms)
        if len(labels) < 2:
            raise ValueError(f"it takes two algorithms to compare, and there is only {labels[0]}")
        plan = []
        problems = lineup.problems(lineup.references["functions"], values["dimension"])
        methods = list(map(identified_algorithm, lineup.algorithms.values()))
        for problem in map(identified_problem, problems):
            for label, algorithm in zip(labels, methods, strict=True):
                size = lineup.sizes.get(label)
                stated = Stated(label, problem, algorithm, size, boundary, max_evals)
                plan.append(as_stated(stated, seed=values["seed"], is_detailed=True))

        # With no folder to keep them in, there is no use in the trials that follow a failure.
        is_kept = values["out"] is not None
        path = values["out"] if is_kept else ending.enter_context(tempfile.TemporaryDirectory())
        folder = OutputFolder(Path(path).expanduser().resolve())
        experiment = Experiment(lineup, folder, values, stop_at_failure=not is_kept)
        runs = experiment.run(plan, count, "compare")
        if error := experiment.dispatcher.faults.first_error:
            raise error
    results = Results(runs, labels, labels[0], faults=experiment.faults)
    if is_kept:
        files = results._files("", "tab:comparison")
        files[f"{score.TABLES}/summary.csv"] = text.csv(results.summary)
        files["data/trials/trials.csv"] = text.csv(results.trials)
        files["data/trials/curves.csv"] = text.csv(results.curves)
        results.notes += outputs.publish(folder, "compare", files)
    return results
