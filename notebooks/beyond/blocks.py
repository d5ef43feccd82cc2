"""For the study of readings: the paper's tables as blocks that can be rerun another way."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from deahc.algorithms.de import DifferentialEvolution
from deahc.algorithms.local_search import LocalSearch, UncountedClimb
from deahc.algorithms.methods import METHODS
from deahc.notebook import CellResults, Study
from deahc.notebook.reading import ALWAYS_REFLECTED
from deahc.problems import catalogue
from deahc.verdicts.agreement import VERDICTS, judge
from deahc.verdicts.published import Printed, published
from deahc.verdicts.tables import compare_with_paper

_OWN_PROBLEMS = {"X": catalogue.table_x_problems, "XI": catalogue.table_xi_problems}


@dataclasses.dataclass(frozen=True)
class Choice:
    """Three things that a program with a local search must settle."""

    exponent: str
    updating: str
    counting: str  # the climb's evaluations are "counted" or "free"

    def __str__(self) -> str:
        return f"{self.exponent}, {self.updating}, {self.counting}"

    def applied_to(self, algorithm: DifferentialEvolution) -> DifferentialEvolution:
        if not isinstance(search := algorithm.local_search, LocalSearch):
            return algorithm
        kind = UncountedClimb if (self.counting, search.scheme) == ("free", "AHC") else LocalSearch
        search = dataclasses.replace(kind(**vars(search)), exponent=self.exponent)
        return dataclasses.replace(algorithm, local_search=search, updating=self.updating)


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
        """Without the column that Tables VI and VII repeat."""
        return [
            cell
            for cell in published(self.tables[0])
            if cell.algorithm.startswith("DE")
            and (self.tables[0], cell.algorithm) != ("VI", "DEahcSPX")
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
    choice: Choice | None = None,
    rule: str | None = None,
    only: Callable[[Printed], bool] = lambda cell: True,
    **more: Any,
) -> CellResults:
    """Some of the block's cells, with this choice and this bound rule or else the inferred one."""
    numeral = block.tables[0]
    cells = list(filter(only, block.cells()))
    algorithms = {cell.algorithm: _algorithm(cell.algorithm, numeral) for cell in cells}
    algorithms = {k: choice.applied_to(a) if choice else a for k, a in algorithms.items()}
    names = list(dict.fromkeys(cell.problem for cell in cells))
    functions: list[Any] = _OWN_PROBLEMS[numeral]() if numeral in _OWN_PROBLEMS else names
    groups: dict[tuple[int | None, str], list[Any]] = {}
    for function in study.among(functions, own=False):
        name = getattr(function, "name", function)
        budget = {"X": 100_000 if name == "bump" else 40_000, "XI": 100_000}.get(numeral)
        boundary = rule or ("reflect" if name in ALWAYS_REFLECTED else block.boundary)
        groups.setdefault((budget, boundary), []).append(function)
    first = block.cells()[0]
    settings: dict[str, Any] = {"dimension": first.dimension, "population": first.population}
    settings |= {"trials": first.trials, "curve_points": 0} | more
    return CellResults.join(
        study.run(some, algorithms, boundary=boundary, budget=budget, **settings)
        for (budget, boundary), some in groups.items()
    )


def judged(tables: Iterable[str], runs: CellResults) -> pd.DataFrame:
    """A row for each printed cell of these tables that the runs give a verdict."""
    frame = pd.concat([compare_with_paper(t, runs).assign(table=t) for t in tables])
    return frame[frame.verdict.isin(VERDICTS)]


def judged_against(runs: CellResults, standing_in: CellResults) -> list[str]:
    """The verdicts on our mean errors, if the paper had printed those of `standing_in`."""
    found = []
    for ours in runs:
        sample = standing_in.where(problem=ours.problem, algorithm=ours.algorithm)[0].sample()
        if np.isfinite(sample.sd):
            paper = Printed(mean=f"{sample.mean:.2E}", sd=f"{sample.sd:.2E}", trials=sample.trials)
            found.append(judge(paper, ours.sample()).verdict)
    return found
