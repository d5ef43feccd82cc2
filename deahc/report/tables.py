"""A table of the paper, with our numbers and a verdict beside each of its cells."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
import scipy

from deahc.problems.catalogue import SUITE
from deahc.report.agreement import NO_VERDICT, QUOTED, Judgement, judge
from deahc.report.comparisons import LEVEL, contest
from deahc.report.published import COUNTS_EVALUATIONS, Printed, published
from deahc.report.results import CellResult, CellResults

COLUMNS = (  # noqa: SIM905
    "problem algorithm dimension population measure boundary "
    "paper_mean paper_sd paper_successes paper_trials mean sd successes trials verdict "
    "p ratio paper_best best best_verdict stopped_early printed note winner sweep"
).split()
_COUNTS = ("population", "paper_successes", "paper_trials", "successes", "trials", "stopped_early")


def _is_of(result: CellResult, cell: Printed) -> bool:
    ours = (result.problem, result.algorithm, result.dimension)
    same = result.is_built_in and ours == (cell.problem, cell.algorithm, cell.dimension)
    return same and cell.population in (None, result.population)


def _pairs(numeral: str, runs: CellResults) -> Iterator[tuple[Printed | None, CellResult | None]]:
    """The printed cells that were run or are quoted, and then our cells that are not printed."""
    cells, matched = published(numeral), set()
    problems = {result.problem for result in runs if result.is_built_in}
    for cell in cells:
        result = next((result for result in runs if _is_of(result, cell)), None)
        if result or (cell.is_quoted and cell.problem in problems):
            matched.add(result)
            yield cell, result
    unlisted = set()
    if numeral in COUNTS_EVALUATIONS:  # these list only what was solved with the paper's settings
        unlisted = problems.intersection(SUITE) - {cell.problem for cell in cells}
        printed = {(cell.algorithm, cell.dimension, cell.population) for cell in cells}
        for r in runs:
            is_other = r.departures or (r.algorithm, r.dimension, r.population) not in printed
            if is_other and r.successes:
                unlisted.discard(r.problem)
    for result in runs:
        is_unlisted = result.is_built_in and result.problem in unlisted
        is_unlisted |= numeral in COUNTS_EVALUATIONS and not result.has_errors
        if result not in matched and not is_unlisted:
            yield None, result


def _wins(result: CellResult, runs: CellResults, measure: str) -> bool:
    """Whether a rank test puts it ahead of each other algorithm on its case."""
    rivals = runs.where(problem=result.problem, dimension=result.dimension)
    if len(rivals.where(algorithm=result.algorithm)) > 1:
        rivals = rivals.where(population=result.population)
    tests = (contest(result, rival, measure)[2:] for rival in rivals if rival is not result)
    return len(rivals) > 1 and all(a12 > 0.5 and p < LEVEL for a12, p in tests)


def _row(
    cell: Printed | None, result: CellResult | None, measure: str, runs: CellResults
) -> dict[str, Any]:
    measure = "value" if result and not result.has_errors else measure
    row: dict[str, Any] = {"measure": cell.measure if cell else measure, "verdict": QUOTED}
    notes = [cell.note] if cell and cell.note else []
    if cell:
        row |= {name: getattr(cell, name) for name in ("problem", "algorithm", "dimension")}
        row |= {f"paper_{k}": float(getattr(cell, k) or "nan") for k in ("mean", "sd", "best")}
        row |= {"paper_successes": cell.successes, "paper_trials": cell.trials}
        row["printed"] = cell.printed
    if result:
        sample, judgement = result.sample(row["measure"]), Judgement(NO_VERDICT)
        names = ("problem", "algorithm", "dimension", "population", "stopped_early")
        row |= {name: getattr(result, name) for name in names} | dataclasses.asdict(sample)
        row |= {"boundary": result.cell.boundary, "winner": _wins(result, runs, row["measure"])}
        if not result.has_errors:
            row["successes"] = None
            notes.append("These are values, because the problem gives no optimal_value.")
        if result.cell.population == 1:
            notes.append("It chooses its own population.")
        elif result.cell.population != result.population:
            notes.append(f"This reading runs it with {result.cell.population:,} members.")
        if not cell:
            notes.append("No verdict: the paper has no such cell.")
        elif result.departures:
            notes.append(f"No verdict: not the paper's settings ({', '.join(result.departures)}).")
        elif sample.trials < cell.trials:
            notes.append(f"No verdict: {sample.trials} trials, and the paper has {cell.trials}.")
        else:
            judgement = judge(cell, sample)
        row |= dataclasses.asdict(judgement)
        if cell and cell.best:  # Table XI's column B goes by the same rule
            row["best"] = float(result.measured("error").min())
            if judgement.verdict != NO_VERDICT:
                best = dataclasses.replace(sample, mean=row["best"])
                row["best_verdict"] = judge(dataclasses.replace(cell, mean=cell.best), best).verdict
    return row | {"note": " ".join(notes)}


def compare_with_paper(numeral: str, runs: CellResults) -> pd.DataFrame:
    """One row for each cell."""
    measure = "evaluations" if numeral in COUNTS_EVALUATIONS else "error"
    blocks = {result.sweep: runs.where(sweep=result.sweep) for result in runs}
    rows = [
        {"winner": False, "sweep": sweep} | _row(cell, result, measure, block)
        for sweep, block in blocks.items()
        for cell, result in _pairs(numeral, block)
    ]
    frame = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(_COUNTS, "Int64"))
    for name in ("p", "ratio"):  # their last digits vary with the system's mathematics library
        frame[name] = [float(f"{number:.3g}") for number in frame[name]]
    return frame


def _student(a: Any, b: Any, prefix: str) -> float:
    numbers = [float(row[prefix + k]) for row in (a, b) for k in ("mean", "sd", "trials")]
    if not all(map(math.isfinite, numbers)) or not numbers[1] + numbers[4]:
        return math.nan
    return float(f"{scipy.stats.ttest_ind_from_stats(*numbers).pvalue:.2g}")


def t_tests(table: pd.DataFrame, algorithm: str, level: float) -> pd.DataFrame:
    """The paper's two-tailed Student's t-test of `algorithm` against each other column, worked
    out from the paper's own means and deviations and from ours."""
    rows = []
    cells = table.astype({"paper_trials": float, "trials": float})
    for (problem, _, sweep), group in cells.groupby(["problem", "dimension", "sweep"], sort=False):
        case = f"{problem} ({sweep})" if sweep else problem
        for _, a in group[group.algorithm == algorithm].iterrows():
            for _, b in group[group.algorithm != algorithm].iterrows():
                p, paper_p = _student(a, b, ""), _student(a, b, "paper_")
                is_faster = p < level and a["mean"] < b["mean"]
                rows.append((case, b.algorithm, paper_p, paper_p < level, p, is_faster))
    names = ["problem", "against", "paper_p", "paper_significant", "p", "significant"]
    return pd.DataFrame(rows, columns=names).astype({"significant": bool})
