"""A table of the paper, with our numbers and a verdict beside each of its entries."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
import scipy

from deahc.problems import catalogue
from deahc.trials.identity import method_in_words
from deahc.verdicts import standings
from deahc.verdicts.agreement import NO_VERDICT, QUOTED, judge
from deahc.verdicts.published import COUNTS_EVALUATIONS, Printed, published
from deahc.verdicts.results import CellResult, CellResults, grouped

COLUMNS = (  # noqa: SIM905
    "problem algorithm dimension population measure boundary "
    "paper_mean paper_sd paper_successes paper_trials mean sd successes trials verdict "
    "p ratio paper_best best best_verdict stopped_early printed note winner sweep "
    "members budget box method"
).split()
COUNTS = ["population", "paper_successes", "paper_trials", "successes", "trials", "stopped_early"]
COUNTS += ["members", "budget"]


def _is_of(result: CellResult, cell: Printed) -> bool:
    ours = (result.problem, result.algorithm, result.dimension)
    same = result.is_built_in and ours == (cell.problem, cell.algorithm, cell.dimension)
    is_in_place = result.place in (None, result.population)
    return same and is_in_place and cell.population in (None, result.population)


def _unlisted(numeral: str, runs: list[CellResult]) -> set[str]:
    """A table of evaluations omits the functions that nobody solved with the paper's settings."""
    if numeral not in COUNTS_EVALUATIONS:
        return set()
    cells = published(numeral)
    unlisted = set(catalogue.SUITE) - {cell.problem for cell in cells}
    columns = {(cell.algorithm, cell.dimension, cell.population) for cell in cells}
    for result in runs:
        is_printed = (result.algorithm, result.dimension, result.population) in columns
        if result.successes and (result.departures or not is_printed):
            unlisted.discard(result.problem)
    unlisted -= {result.problem for result in runs if not result.is_built_in}
    return unlisted | {result.problem for result in runs if not result.has_errors}


def _pairs(
    numeral: str, runs: list[CellResult]
) -> Iterator[tuple[Printed | None, CellResult | None]]:
    """The printed cells that were run or are quoted, and then our cells that are not printed."""
    matched = set()
    problems = {result.problem for result in runs if result.is_built_in}
    for cell in published(numeral):
        result = next((result for result in runs if _is_of(result, cell)), None)
        if result or (cell.is_quoted and cell.problem in problems):
            matched.add(result)
            yield cell, result
    unlisted = _unlisted(numeral, runs)
    for result in runs:
        if result not in matched and result.problem not in unlisted:
            yield None, result


def _papers_part(cell: Printed) -> dict[str, Any]:
    names = ("problem", "algorithm", "dimension", "measure", "printed", "note")
    row = {name: getattr(cell, name) for name in names}
    for name in ("mean", "sd", "best"):
        row[f"paper_{name}"] = float(getattr(cell, name) or "nan")
    return row | {"paper_successes": cell.successes, "paper_trials": cell.trials}


def _unusual_box(result: CellResult) -> str:
    low, high = result.cell.problem.bounds[0]
    if result.is_built_in and result.problem in catalogue.NAMES:
        usual = catalogue.problem(result.problem, result.dimension)
        if high != usual.bounds[0, 1]:
            return f"{low:g} to {high:g}"
    return ""


def _why_no_verdict(cell: Printed | None, result: CellResult) -> str:
    if not cell:
        return "the paper has no such entry"
    if result.departures:
        return f"not the paper's settings ({result.departures})"
    if result.count < cell.trials:
        return f"{result.count} trials, and the paper has {cell.trials}"
    return ""


def _our_part(cell: Printed | None, result: CellResult, measure: str) -> dict[str, Any]:
    sample = result.sample(measure)
    row = result.heading | dataclasses.asdict(sample)
    row |= {
        "members": result.population and result.cell.population,
        "stopped_early": result.stopped_early,
        "boundary": result.cell.boundary,
        "budget": result.cell.budget,
        "box": _unusual_box(result),
        "method": method_in_words(result.cell),
        "verdict": NO_VERDICT,
    }
    notes = [cell.note if cell else "", result.fault, *result.caveats]
    if not result.has_errors:
        row["successes"] = None
        notes.append("These are values, because the optimal value is not known.")
    if cell and cell.best:
        row["best"] = float(result.measured("error").min())
    if reason := _why_no_verdict(cell, result):
        notes.append(f"No verdict: {reason}.")
    elif cell:
        row |= dataclasses.asdict(judge(cell, sample))
        if cell.best:  # Table XI's column B goes by the same rule
            best = dataclasses.replace(sample, mean=row["best"])
            row["best_verdict"] = judge(dataclasses.replace(cell, mean=cell.best), best).verdict
    return row | {"note": " ".join(filter(None, notes))}


def _winners(runs: CellResults, measure: str) -> set[CellResult]:
    if len(runs.algorithms) < 2:
        return set()
    trials = standings.with_cases(runs.frame(result=lambda result: result))
    best = standings.winners(trials, standings.tests(trials, measure))
    return set(trials.set_index(["case", "algorithm"]).result[lambda found: found.index.isin(best)])


def compare_with_paper(numeral: str, runs: CellResults) -> pd.DataFrame:
    """One row for each cell."""
    usual = "evaluations" if numeral in COUNTS_EVALUATIONS else "error"
    winning = functools.cache(functools.partial(_winners, runs))
    rows = []
    for sweep, results in grouped(runs, "sweep").items():
        for cell, result in _pairs(numeral, results):
            row: dict[str, Any] = {"sweep": sweep, "verdict": QUOTED, "winner": False}
            row["measure"] = "value" if result and not result.has_errors else usual
            if cell:
                row |= _papers_part(cell)
            if result:
                row |= _our_part(cell, result, row["measure"])
                row["winner"] = result in winning(row["measure"])
            rows.append(row)
    frame = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COUNTS, "Int64"))
    for name in ("p", "ratio"):  # their last digits vary with the system's mathematics library
        frame[name] = [float(f"{number:.3g}") for number in frame[name]]
    return frame


def _student(a: Any, b: Any, prefix: str) -> float:
    ours, theirs = ([row[prefix + k] for k in ("mean", "sd", "trials")] for row in (a, b))
    if not all(map(math.isfinite, ours + theirs)) or not ours[1] + theirs[1]:
        return math.nan
    return float(f"{scipy.stats.ttest_ind_from_stats(*ours, *theirs).pvalue:.2g}")


def t_tests(table: pd.DataFrame, algorithm: str, level: float) -> pd.DataFrame:
    """The paper's two-tailed Student's t-test of `algorithm` against each other column, with no
    correction, from the paper's own means and deviations and from ours."""
    rows = []
    cells = table.astype({"paper_trials": float, "trials": float})
    for (problem, _, sweep), group in cells.groupby(["problem", "dimension", "sweep"], sort=False):
        case = f"{problem} ({sweep})" if sweep else problem
        for _, a in group[group.algorithm == algorithm].iterrows():
            for _, b in group[group.algorithm != algorithm].iterrows():
                paper_p = _student(a, b, "paper_")
                p = _student(a, b, "")
                lower = a.algorithm if a["mean"] < b["mean"] else b.algorithm
                if a["mean"] == b["mean"]:
                    lower = "tie"
                rows.append((case, b.algorithm, paper_p, paper_p < level, p, p < level, lower))
    names = ["problem", "against", "paper_p", "paper_significant", "p", "significant", "lower_mean"]
    tests = pd.DataFrame(rows, columns=names).astype({"significant": bool})
    tests.attrs = table.attrs
    return tests
