"""Climbs whose child is a plain average, for the study of why the paper's climb works."""

import dataclasses

from deahc.algorithms.crossovers import Family
from deahc.algorithms.engine.run import Run
from deahc.algorithms.local_search import Climb, LocalSearch
from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.jit import address_of, inline, uncached
from deahc.compiled.rows import add_multiple, clear


@inline
def _average(rows: Matrix, count: int, into: Vector) -> None:
    clear(into)
    for i in range(count):
        add_multiple(into, 1.0 / count, rows[i], into)


@uncached
def _mean_of_parents(run: Run, family: Family) -> None:
    _average(family.parents, len(family.parents), run.batch.points[0])


@uncached
def _mean_of_members(run: Run, family: Family) -> None:
    _average(run.members, run.size, run.batch.points[0])


_MEANS = {"parents": _mean_of_parents, "members": _mean_of_members}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Average(LocalSearch):
    """One child in each generation: the mean `of` the "parents", or of all the "members"."""

    of: str
    scheme: str = "FIR"
    children: int | None = 1

    def start(self, run: Run) -> Climb:
        climb = super().start(run)
        climb.family.crossover = address_of(_MEANS[self.of], Run, Family)
        return climb
