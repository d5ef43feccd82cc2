"""A table of the paper, with our numbers and a verdict beside each of its entries."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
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


def _is_of(result: CellResult, paper: Printed) -> bool:
    ours = (result.problem, result.algorithm, result.dimension)
    same = result.is_built_in and ours == (paper.problem, paper.algorithm, paper.dimension)
    is_in_place = result.place in (None, result.population)
    return same and is_in_place and paper.population in (None, result.population)


def _unlisted(numeral: str, runs: list[CellResult]) -> set[str]:
    """A table of evaluations omits the functions that nobody solved with the paper's settings."""
    if numeral not in COUNTS_EVALUATIONS:
        return set()
    cells = published(numeral)
    unlisted = set(catalogue.SUITE) - {paper.problem for paper in cells}
    columns = {(paper.algorithm, paper.dimension, paper.population) for paper in cells}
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
    for paper in published(numeral):
        result = next((result for result in runs if _is_of(result, paper)), None)
        if result or (paper.is_quoted and paper.problem in problems):
            matched.add(result)
            yield paper, result
    unlisted = _unlisted(numeral, runs)
    for result in runs:
        if result not in matched and result.problem not in unlisted:
            yield None, result


def _papers_part(paper: Printed) -> dict[str, Any]:
    names = ("problem", "algorithm", "dimension", "measure", "printed", "note")
    row = {name: getattr(paper, name) for name in names}
    for name in ("mean", "sd", "best"):
        row[f"paper_{name}"] = float(getattr(paper, name) or "nan")
    return row | {"paper_successes": paper.successes, "paper_trials": paper.trials}


def _unusual_box(result: CellResult) -> str:
    low, high = result.cell.problem.bounds[0]
    if result.is_built_in and result.problem in catalogue.NAMES:
        usual = catalogue.problem(result.problem, result.dimension)
        if high != usual.bounds[0, 1]:
            return f"{low:g} to {high:g}"
    return ""


def _why_no_verdict(paper: Printed | None, result: CellResult) -> str:
    if not paper:
        return "the paper has no such entry"
    if result.departures:
        return f"not the paper's settings ({result.departures})"
    if result.count < paper.trials:
        return f"{result.count} trials, and the paper has {paper.trials}"
    return ""


def _our_part(paper: Printed | None, result: CellResult, measure: str) -> dict[str, Any]:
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
    notes = [paper.note if paper else "", result.fault, *result.caveats]
    if not result.has_errors:
        row["successes"] = None
        notes.append("These are values, because the optimal value is not known.")
    if paper and paper.best:
        row["best"] = float(result.measured("error").min())
    if reason := _why_no_verdict(paper, result):
        notes.append(f"No verdict: {reason}.")
    elif paper:
        row |= dataclasses.asdict(judge(paper, sample))
        if paper.best:  # Table XI's column B goes by the same rule
            best = dataclasses.replace(sample, mean=row["best"])
            row["best_verdict"] = judge(dataclasses.replace(paper, mean=paper.best), best).verdict
    return row | {"note": " ".join(filter(None, notes))}


def _winners(runs: CellResults, measure: str) -> set[CellResult]:
    if len(runs.algorithms) < 2:
        return set()
    trials = runs.frame()
    cells = standings.entries(trials, standings.tests(trials, measure), measure)
    return set(itertools.compress(runs, cells.is_best))


def compare_with_paper(numeral: str, runs: CellResults) -> pd.DataFrame:
    """One row for each entry."""
    usual = "evaluations" if numeral in COUNTS_EVALUATIONS else "error"
    winning = functools.cache(functools.partial(_winners, runs))
    rows = []
    for sweep, results in grouped(runs, "sweep").items():
        for paper, result in _pairs(numeral, results):
            row: dict[str, Any] = {"sweep": sweep, "verdict": QUOTED, "winner": False}
            row["measure"] = "value" if result and not result.has_errors else usual
            if paper:
                row |= _papers_part(paper)
            if result:
                row |= _our_part(paper, result, row["measure"])
                row["winner"] = result in winning(row["measure"])
            rows.append(row)
    frame = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COUNTS, "Int64"))
    for name in ("p", "ratio"):  # their last digits vary with the system's mathematics library
        frame[name] = [float(f"{number:.3g}") for number in frame[name]]
    return frame


def _student(pairs: pd.DataFrame, prefix: str) -> pd.Series:
    names = [prefix + name + side for side in ("", "_b") for name in ("mean", "sd", "trials")]
    numbers = pairs[names].astype(float)
    p = scipy.stats.ttest_ind_from_stats(*numbers.to_numpy().T).pvalue
    is_testable = numbers[names[1::3]].any(axis=1) & np.isfinite(numbers).all(axis=1)
    return pd.Series([float(f"{each:.2g}") for each in p], dtype=float).where(is_testable)


@np.errstate(all="ignore")
def t_tests(table: pd.DataFrame, algorithm: str, level: float) -> pd.DataFrame:
    """The paper's two-tailed Student's t-test of `algorithm` against each other column, with no
    correction, from the paper's own means and deviations and from ours."""
    is_it = table.algorithm == algorithm
    case = ["problem", "dimension", "sweep"]
    pairs = table[is_it].merge(table[~is_it], on=case, suffixes=("", "_b"))
    paper_p = _student(pairs, "paper_")
    p = _student(pairs, "")
    lower = pairs.algorithm.where(pairs["mean"] < pairs.mean_b, pairs.algorithm_b)
    tests = pd.DataFrame(
        {
            "problem": (pairs.problem + " (" + pairs.sweep + ")").str.removesuffix(" ()"),
            "against": pairs.algorithm_b,
            "paper_p": paper_p,
            "paper_significant": paper_p < level,
            "p": p,
            "significant": p < level,
            "lower_mean": lower.mask(pairs["mean"] == pairs.mean_b, "tie"),
        }
    )
    tests.attrs = table.attrs
    return tests
