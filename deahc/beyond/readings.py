"""For the study of readings: the paper's tables as blocks that can be rerun another way."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.local_search import LocalSearch
from deahc.algorithms.methods import METHODS
from deahc.notebook import Runs, Study
from deahc.problems import catalogue
from deahc.report.agreement import SOLVED, VERDICTS, judge
from deahc.report.published import Printed, published
from deahc.report.results import Result
from deahc.report.tables import compare_with_paper

Change = Callable[[DifferentialEvolution], DifferentialEvolution | None]
_OWN_PROBLEMS = {"X": catalogue.table_x_problems, "XI": catalogue.table_xi_problems}


@dataclasses.dataclass(frozen=True)
class Block:
    """The DE columns of tables that share their runs, and the bound rule that we read there."""

    tables: tuple[str, ...]
    boundary: str
    dimension: int | None = None  # these two pick a block out of Tables III and IV
    population: int | None = None

    @property
    def name(self) -> str:
        sizes = {"N": self.dimension, "P": self.population}
        return ", ".join([*self.tables, *(f"{k} = {v}" for k, v in sizes.items() if v)])

    def cells(self) -> list[Printed]:
        return [
            cell
            for cell in published(self.tables[0])
            if cell.algorithm.startswith("DE")
            and self.dimension in (None, cell.dimension)
            and self.population in (None, cell.population)
        ]


def _algorithm(label: str, numeral: str) -> DifferentialEvolution:
    name, _, detail = label.partition(" ")
    algorithm = METHODS[name]
    assert isinstance(algorithm, DifferentialEvolution)
    if detail:
        search = (
            LocalSearch(parents=int(detail[4:])) if "=" in detail else LocalSearch(mating=detail)
        )
        algorithm = dataclasses.replace(algorithm, local_search=search)
    is_exponential = numeral in ("X", "XI", "XII")
    return dataclasses.replace(algorithm, strategy="rand1exp") if is_exponential else algorithm


def rerun(
    study: Study,
    block: Block,
    *,
    boundary: str | None = None,
    change: Change = lambda algorithm: algorithm,
    **more: Any,
) -> Runs:
    """The block under another bound rule, or with each algorithm changed. A change that returns
    None does not apply to that algorithm, which is then left out."""
    numeral, cells = block.tables[0], block.cells()
    changed = {cell.algorithm: change(_algorithm(cell.algorithm, numeral)) for cell in cells}
    algorithms = {label: algorithm for label, algorithm in changed.items() if algorithm}
    names = list(dict.fromkeys(cell.problem for cell in cells))
    functions: list[Any] = _OWN_PROBLEMS[numeral]() if numeral in _OWN_PROBLEMS else names
    budgets: dict[int | None, list[Any]] = {}
    for function in study.among(functions, own=False):
        is_bump = getattr(function, "name", "") == "bump"
        budget = {"X": 100_000 if is_bump else 40_000, "XI": 100_000}.get(numeral)
        budgets.setdefault(budget, []).append(function)
    settings = {"dimension": cells[0].dimension, "population": cells[0].population}
    settings |= {"trials": cells[0].trials, "curve_points": 0} | more
    return Runs.join(
        study.run(some, algorithms, boundary=boundary or block.boundary, budget=budget, **settings)  # type: ignore[arg-type]
        for budget, some in budgets.items()
    )


def verdicts(block: Block, runs: Runs) -> "pd.Series[str]":
    """The verdict on each of the block's printed cells that these runs cover."""
    frame = pd.concat([compare_with_paper(t, runs).assign(table=t) for t in block.tables])
    cell = ["table", "problem", "algorithm", "dimension", "population"]
    return frame[frame.verdict.isin(VERDICTS)].set_index(cell).verdict


def matching(runs: Runs, others: Runs) -> Runs:
    """Those of `runs` for whose cells `others` has a result too."""
    keys = {(r.problem, r.algorithm, r.dimension, r.population) for r in others}
    return Runs(r for r in runs if (r.problem, r.algorithm, r.dimension, r.population) in keys)


def _pairs(runs: Runs, others: Runs) -> Iterable[tuple[Result, Result]]:
    for a in runs:
        for b in others.where(problem=a.problem, algorithm=a.algorithm):
            yield a, b


def shift(runs: Runs, usual: Runs) -> list[float]:
    """For each cell, the factor by which its mean differs from the usual one: in evaluations
    where every trial succeeds both ways, and otherwise in error."""
    factors = []
    for a, b in _pairs(runs, usual):
        is_solved = a.successes == len(a.trials) and b.successes == len(b.trials)
        means = [
            max(r.sample("evaluations" if is_solved else "error").mean, SOLVED) for r in (a, b)
        ]
        factors.append(means[0] / means[1])
    return factors


def judged_against(runs: Runs, standing_in: Runs) -> list[str]:
    """The verdicts on our mean errors, if the paper had printed those of `standing_in`."""
    found = []
    for ours, theirs in _pairs(runs, standing_in):
        sample = theirs.sample()
        if np.isfinite(sample.sd):
            paper = Printed(mean=f"{sample.mean:.2E}", sd=f"{sample.sd:.2E}", trials=sample.trials)
            found.append(judge(paper, ours.sample()).verdict)
    return found
