"""What the notebooks `findings`, `when`, `length` and `why` share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from IPython.display import Markdown

from deahc import DifferentialEvolution, LocalSearch
from deahc.beyond.averages import Average
from deahc.notebook import CellResults, Study, ratios
from deahc.verdicts.effects import Effects, interval, usually_succeeds
from deahc.verdicts.results import CellResult

SMOOTH = ("sph", "ros", "F1", "F2", "F3", "F4", "F5")  # the paper's unimodal functions
STAND_INS = {
    "the parents' mean": DifferentialEvolution(local_search=Average(of="parents")),
    "all members' mean": DifferentialEvolution(local_search=Average(of="members")),
    "a short step": DifferentialEvolution(local_search=Average(of="nothing, in a short step")),
    "a long step": DifferentialEvolution(local_search=Average(of="nothing, in a long step")),
}


def fixed_length(children: int) -> DifferentialEvolution:
    return DifferentialEvolution(local_search=LocalSearch(scheme="FIR", children=children))


def pace(runs: CellResults, algorithm: str, other: str) -> Effects:
    """Its evaluations over the other's, to the worse of their two median final errors."""
    return ratios(algorithm, other, "pace")(runs)


def typical(effects: Effects) -> str:
    """The median case, with its interval."""
    return str(effects) or "(not run)"


def successes(runs: CellResults, algorithm: str) -> str:
    results = runs.where(algorithm=algorithm)
    return f"{sum(r.successes for r in results):,} of {sum(r.count for r in results):,}"


def _badness(result: CellResult) -> tuple[int, float]:
    """The evaluations for each success if most trials succeed, and else the median error."""
    if usually_succeeds(result):
        return 0, result.measured("evaluations").sum() / result.successes
    return 1, float(np.median(result.measured("error")))


def best_of(candidates: Sequence[CellResult], label: str) -> tuple[CellResult, list[CellResult]]:
    """The trials of the best candidate, and the candidates that they came from.

    The winner of a noisy contest looks better than it is. So the even trials choose whose odd
    trials are taken, and the odd trials whose even ones.
    """

    def winner(half: slice) -> CellResult:
        return min(candidates, key=lambda c: _badness(replace(c, trials=c.trials[half])))

    even = slice(0, None, 2)
    odd = slice(1, None, 2)
    by_even = winner(even)
    by_odd = winner(odd) if by_even.count > 1 else by_even
    trials = np.concatenate([by_odd.trials[even], by_even.trials[odd]])
    return replace(by_even, algorithm=label, trials=trials, swept={}), [by_even, by_odd]


def answer(study: Study, conclusion: str, evidence: list[str]) -> Any:
    """The `conclusion` was written for the default parameters, so no other run shows it."""
    numbers = " ".join(evidence)
    return Markdown(numbers if study.settings.changed else f"**{conclusion}**\n\n{numbers}")


def outcome(effects: Effects, floor: float, ceiling: float) -> str:
    """Of a prediction that the median's whole interval lies in this range."""
    if not effects.cases:
        return "not tested"
    _, low, high = interval(effects.median)
    if floor < low and high < ceiling:
        return "holds"
    return "fails" if high < floor or ceiling < low else "inconclusive"


def mean_length(result: CellResult, trial: int) -> float:
    """The children in a climb, up to the last whole generation, as a trial ends within one."""
    size = result.cell.population
    search = result.cell.search(trial)
    search.advance(result.trials["evaluations"][trial] - 2 * size)
    run = search.run
    return (run.evaluations - size) / max(run.generations, 1) - size
