"""Cells, from the store or else computed, and what was wrong with any of them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from deahc.algorithms.de import plain_part
from deahc.notebook.folders import OutputFolder
from deahc.notebook.lineup import Lineup
from deahc.problems.problem import UsersProblem, without_optimum
from deahc.report.agreement import SOLVED
from deahc.report.results import CellResult, CellResults
from deahc.trials import cluster
from deahc.trials.dispatcher import Dispatcher
from deahc.trials.identity import key_of, problem_fingerprint
from deahc.trials.workers import Workers

_STALE = (
    "A stored trial did not come out the same when it was run again, so the algorithm has changed. "
    "None of its stored trials was used."
)
_ALL_ALIKE = (
    "Every trial is the same. If the code is meant to be random, take its random numbers from "
    "`rng` or `numpy.random`, and do not seed them."
)


def _are_all_alike(result: CellResult) -> bool:
    outcomes = {(trial["error"], trial["curve"].tobytes()) for trial in result.trials}
    return result.count > 1 and len(outcomes) == 1


def _is_below_optimum(result: CellResult) -> bool:
    rounding = max(result.cell.problem.accuracy, SOLVED)
    is_stated = result.has_errors and not result.is_built_in
    return is_stated and bool((result.trials["error"] < -rounding).any())


def _as_values(result: CellResult) -> CellResult:
    problem = result.cell.problem
    if isinstance(problem, UsersProblem) and problem.factory:  # its optima are not kept
        raise ValueError(f"{result.cell.name}: a value is below its instance's optimal_value")
    trials = result.trials.copy()
    trials["error"] += problem.optimal_value
    trials["curve"] += problem.optimal_value
    cell = dataclasses.replace(result.cell, problem=without_optimum(problem))
    fault = f"A value is below its optimal_value, {problem.optimal_value:g}, which must be wrong."
    return dataclasses.replace(result, cell=cell, trials=trials, fault=fault)


def _screened(results: list[CellResult]) -> list[CellResult]:
    """The results with their nonsense named, and with no successes that cannot be trusted."""
    misstated = {(r.problem, r.dimension) for r in results if _is_below_optimum(r)}
    screened = []
    for found in results:
        result = _as_values(found) if (found.problem, found.dimension) in misstated else found
        if result.cell.users_code:
            result = result.without_negative_errors()
        if not result.has_errors:
            result.trials["reached_at"] = 0
        is_lost = np.isinf(result.trials["error"])
        if is_lost.any():
            result.trials["error"][is_lost] = np.inf
            fault = f"{is_lost.sum()} of {result.count} trials ended at NaN or an infinite value."
            result = dataclasses.replace(result, fault=fault)
        elif result.cell.users_code and not result.fault and _are_all_alike(result):
            result = dataclasses.replace(result, fault=_ALL_ALIKE)
        screened.append(result)
    return screened


def _by_fault(faults: Iterable[tuple[str, str]]) -> list[str]:
    """Each fault once, after the cells that have it."""
    cells: dict[str, dict[str, None]] = {}
    for cell, fault in faults:
        cells.setdefault(fault, {})[cell] = None
    return [f"{', '.join(cells[fault])}: {fault}" for fault in cells]


class Experiment:
    """`values` are checked parameters, of which it takes `workers` and `scheduler`."""

    def __init__(
        self,
        lineup: Lineup,
        folder: OutputFolder,
        values: Mapping[str, Any],
        stop_at_failure: bool = False,
    ) -> None:
        self._lineup = lineup
        scheduler = values.get("scheduler")
        cluster.check(scheduler)
        folder.path.mkdir(parents=True, exist_ok=True)
        workers = Workers(values["workers"], scheduler)
        self.dispatcher = Dispatcher(folder.store(), workers, stop_at_failure)
        self.failed = self.dispatcher.faults.failed
        self.results: dict[Any, CellResult] = {}  # all so far, each once
        self.digests: dict[str, str] = {}  # of the user's code, by name
        self.changed: set[str] = set()  # the names of the code that has changed
        self._faults: list[tuple[str, str]] = []  # each after its cell's name

    def run(self, plan: Sequence[CellResult], count: int, label: str) -> CellResults:
        """The planned cells with their trials, less any that failed."""
        stored = self.dispatcher.run([result.cell for result in plan], count, label)
        done = []
        for result, trials in zip(plan, stored, strict=True):
            if result.cell.users_code or result.algorithm in self._lineup.algorithms:
                self._note_code(result)
            if len(trials):
                done.append(dataclasses.replace(result, trials=trials[trials["trial"] < count]))
        results = _screened(done)
        for result, unscreened in zip(results, done, strict=True):
            self.results[result.algorithm, result.case, key_of(unscreened.cell)] = result
            for fault in (result.fault, *result.caveats):
                self._note_fault(result, fault)
        return CellResults(results)

    def if_stored(
        self, plan: Sequence[CellResult], count: int, label: str, compute: bool
    ) -> list[CellResult | None]:
        """Those of the planned cells that the store has whole. They are no part of `results`."""
        cells = [result.cell for result in plan]
        dispatcher = self.dispatcher
        stored = dispatcher.run(cells, count, label) if compute else dispatcher.stored(cells, label)
        found = [trials[trials["trial"] < count] for trials in stored]
        return [
            dataclasses.replace(result, trials=trials) if len(trials) == count else None
            for result, trials in zip(plan, found, strict=True)
        ]

    def _note_code(self, result: CellResult) -> None:
        """Keep what the user's code in this cell was, and what the dispatcher found of it."""
        problem = result.cell.problem
        digests = {}
        if part := plain_part(result.cell.algorithm):
            digests[result.algorithm] = part.source
        elif result.algorithm in self._lineup.users_labels:
            digests[result.algorithm] = repr(self._lineup.algorithms[result.algorithm])
        if isinstance(problem, UsersProblem):
            digests[f"{problem.name} at N = {problem.dimension}"] = problem_fingerprint(problem)
        self.digests |= digests
        if key_of(result.cell) in self.dispatcher.faults.changed:
            self.changed.update(digests)

    def _note_fault(self, result: CellResult, fault: str) -> None:
        if fault:
            self._faults.append((f"{result.algorithm} on {result.problem}", fault))

    @property
    def errors(self) -> list[str]:
        """The failures, with their tracebacks."""
        return _by_fault((cell.name, error) for cell, error in self.failed.values())

    @property
    def faults(self) -> list[str]:
        """The errors, and whatever else is wrong."""
        cells = self.dispatcher.faults.stale
        stale = [f"{cell.label} at N = {cell.problem.dimension}" for cell in cells]
        return self.errors + _by_fault([*self._faults, *((name, _STALE) for name in stale)])
