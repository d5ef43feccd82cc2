"""`deahc.compare`."""

import contextlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from deahc import checks, notices
from deahc.algorithms.engine.boundary import RULES
from deahc.notebook import experiment, kernel, outputs, parameters
from deahc.notebook.folders import OutputFolder
from deahc.notebook.lineup import Lineup
from deahc.notebook.planning import planned
from deahc.report import saved
from deahc.report.comparison import Results
from deahc.trials.cell import Cell
from deahc.trials.users_code import identified_algorithm, identified_problem
from deahc.verdicts.results import CellResult, CellResults
from deahc.verdicts.screening import without_negative_errors


def _budgets(dimension: Any, max_evals: Any) -> dict[int, int]:
    """For each dimension; 0 stands for the default."""
    budgets = {}
    for n in parameters.list_of(parameters.whole(1, parameters.MAX_DIMENSION))(
        "dimension", dimension
    ):
        if isinstance(max_evals, Mapping) and n not in max_evals:
            raise ValueError(f"max_evals has no budget for dimension {n}")
        budget = max_evals[n] if isinstance(max_evals, Mapping) else max_evals
        check = parameters.whole(1, checks.MAX_EVALUATIONS)
        budgets[n] = 0 if budget is None else check("max_evals", budget)
    return budgets


def _plan(lineup: Lineup, budgets: Mapping[int, int], **shared: Any) -> list[CellResult]:
    """A function that has only one dimension runs once, with the first that is asked for."""
    algorithms = {label: identified_algorithm(each) for label, each in lineup.algorithms.items()}
    plan: dict[Any, CellResult] = {}
    for n, budget in budgets.items():
        for problem in map(identified_problem, lineup.problems(lineup.references["functions"], n)):
            for label, algorithm in algorithms.items():
                size = lineup.sizes.get(label) or 0
                own: dict[str, Any] = {"population": size, "budget": budget, "label": label}
                cell = Cell(problem=problem, algorithm=algorithm, **own | shared)
                plan.setdefault((label, problem.name, problem.dimension), planned(cell, block=n))
    return list(plan.values())


def compare(
    algorithms: Mapping[str, Any] | Sequence[Any] | str,
    functions: Sequence[Any] | str,
    *,
    dimension: int | Sequence[int] = 30,
    trials: int = 25,
    max_evals: int | Mapping[int, int] | None = None,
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
    functions    each a built-in function's name, "bbob" or one such as "bbob-f8", a `Problem`, a
                 function that makes one from (dimension) or (dimension, trial), or "module:name"
    dimension    one, or a list
    max_evals    the budget of each trial, or a mapping from the dimension; by default 10,000·N
    sizes        populations by label, for the algorithms that are not to have their own
    boundary     "reflect", "redraw", "clip", "midpoint" or "none", for all alike
    workers      cores to use; or give the address of a Dask `scheduler`. By default built-in
                 cells take all, and your own code runs in this thread.
    out          a folder in which to keep the trials for reuse, and to write the files
    """
    with kernel.brief_errors(is_kept=out is not None), contextlib.ExitStack() as ending:
        given: dict[str, Any] = {"algorithms": algorithms, "functions": functions, "sizes": sizes}
        given |= {"seed": seed, "workers": workers, "scheduler": scheduler, "out": out}
        values = parameters.convert(given)
        count = parameters.whole(1, parameters.MAX_TRIALS)("trials", trials)
        boundary = checks.one_of("boundary", boundary, RULES)
        budgets = _budgets(dimension, max_evals)
        lineup = Lineup(values)
        labels = list(lineup.algorithms)
        if len(labels) < 2:
            raise ValueError(f"it takes two algorithms to compare, and there is only {labels[0]}")
        plan = _plan(lineup, budgets, boundary=boundary, seed=values["seed"], is_detailed=True)

        # With no folder to keep them in, there is no use in the trials that follow a failure.
        path = values["out"] or ending.enter_context(tempfile.TemporaryDirectory())
        folder = OutputFolder(Path(path).expanduser().resolve())
        dispatcher = experiment.dispatcher_for(folder, values, stop_at_failure=not values["out"])
        runs = experiment.run(dispatcher, plan, count, "compare")
        if dispatcher.faults.first_error:
            raise dispatcher.faults.first_error
        results = Results(CellResults(map(without_negative_errors, runs)).frame(), labels)
        said = dispatcher.faults.in_words()
        if values["out"]:
            published = outputs.publish(folder, "compare", saved.files(results))
            said += published.warnings
            if published.replaced:
                said.append(
                    f"An earlier comparison's {', '.join(published.replaced)} were replaced."
                )
        for words in said:
            notices.send(f"deahc: {words}")
        return results
