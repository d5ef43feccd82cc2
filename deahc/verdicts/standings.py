"""Algorithms against one another, from the frame of trials (see `CellResults.frame`).

This is the only test of significance between algorithms: it decides the tables' bold entries too.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from deahc.compiled.arrays import Vector
from deahc.verdicts import rank_tests
from deahc.verdicts.caveats import OUTSIDE, SIGNS
from deahc.verdicts.results import ROUNDING, CellResults, mean_and_sd
from deahc.words import listed

LEVEL = 0.05
TEST = "a two-sided Mann-Whitney test at 5%, with Holm's correction over the rows"
_RANKED = ["algorithm", "error", "reached_at", "budget", "optimal_value", "tie", "signs"]
_RANKED += ["is_copy", "is_confined"]
_PAIR = ["algorithm", "against"]


def with_cases(trials: pd.DataFrame) -> pd.DataFrame:
    """With a `case`, which names the trials that are compared by whatever sets them apart."""
    places = trials.groupby(["problem", "dimension", "algorithm"]).place.transform("nunique")
    names = trials.problem
    if trials.dimension.nunique() > 1:
        names = names + ", N = " + trials.dimension.map(str)
    has_places = places.groupby(trials.dimension).transform("max") > 1
    names = names.mask(has_places, names + ", P = " + trials.place.map(str))
    if trials.sweep.nunique() > 1:
        names = names + ", " + trials.sweep
    if trials.assign(case=names).duplicated(["case", "algorithm", "trial"]).any():
        raise ValueError("two different runs have the same label; give each its own")
    return trials.assign(
        case=names, is_confined=trials.signs.str.contains(SIGNS[OUTSIDE], regex=False)
    )


def _levelled(errors: Vector, case: Any) -> Vector:
    """With those that differ only by rounding made equal, and with none below the tie."""
    optimum, tie = np.max(case["optimal_value"]), np.median(case["tie"])
    rising = np.unique(errors)
    margins = ROUNDING * abs(rising + np.nan_to_num(optimum)) + tie * math.isnan(optimum)
    levels = rising[np.r_[True, np.diff(rising) > margins[:-1]]]
    found = levels[np.searchsorted(levels, errors, "right") - 1]
    return found if math.isnan(optimum) else np.maximum(found, max(tie, np.finfo(float).tiny))


@np.errstate(all="ignore")
def order(case: Any, measure: str) -> Vector:
    """Numbers that put one case's trials in order: by "error", to the nearest tie; by "evaluations"
    to succeed; or "overall": the successes by their speed, and then the rest by their error."""
    errors = _levelled(case["error"], case)
    if (tie := np.median(case["tie"])) and np.isfinite(case["optimal_value"]).all():
        errors = np.rint(errors / tie)
    if measure not in ("evaluations", "overall"):
        return errors
    failed = case["budget"] + scipy.stats.rankdata(errors) if measure == "overall" else np.inf
    return np.where(case["reached_at"], case["reached_at"], failed)


def tests(trials: pd.DataFrame, measure: str) -> pd.DataFrame:
    """A row for each algorithm against each other one on each case."""
    trials = with_cases(trials)
    records = trials[_RANKED].to_records()
    rows = []
    for name, places in trials.groupby("case", sort=False).indices.items():
        case = records[places]
        numbers = order(case, measure)
        for one, other in itertools.combinations(dict.fromkeys(case["algorithm"]), 2):
            a, b = ((case["algorithm"] == each) & ~case["is_copy"] for each in (one, other))
            a12, p = rank_tests.rank_test(numbers[a], numbers[b])
            is_single = min(a.sum(), b.sum()) == 1 and case["is_copy"].any()
            is_untested = is_single or len(set(case["is_confined"][a | b])) > 1
            if is_untested or (measure == "evaluations" and not case["reached_at"][a | b].any()):
                p = math.nan
            signs = {one: case["signs"][a][0], other: case["signs"][b][0]}
            note = " ".join(f"{k}: {c}" for k in signs for c in SIGNS if SIGNS[c] in signs[k])
            rows.append((name, one, other, is_untested, a12, p, note))
            rows.append((name, other, one, is_untested, 1 - a12, p, note))
    found = pd.DataFrame(
        rows, columns=["problem", *_PAIR, "is_untested", "a12", "p_unadjusted", "note"]
    )
    found = found.astype({"is_untested": bool, "p_unadjusted": float})
    found["p"] = found.dropna().groupby(_PAIR).p_unadjusted.transform(rank_tests.holm)
    conditions = [found.is_untested, ~(found.p < LEVEL), found.a12 > 0.5]
    found["outcome"] = np.select(conditions, ["untested", "tie", "better"], "worse")
    return found[["problem", *_PAIR, "outcome", "p", "a12", "p_unadjusted", "note"]]


def entries(trials: pd.DataFrame, found: pd.DataFrame, measure: str) -> pd.DataFrame:
    """A row for each cell, given the `tests`. A trial that fails counts with the whole budget,
    however soon it gave up. The best of a case is the one that beats every other algorithm."""
    trials = with_cases(trials)
    spent = trials.reached_at.where(trials.reached_at > 0, trials.budget).astype(float)
    cells = trials.assign(spent=spent).groupby(["case", "algorithm"], sort=False)
    numbers = cells.spent if measure == "evaluations" else cells.error
    rows = cells.head(1).set_index(["case", "algorithm"])
    rows[["mean", "sd"]] = [mean_and_sd(some.to_numpy()) for _, some in numbers]
    wins = found[found.outcome == "better"].value_counts(["problem", "algorithm"])
    return rows.assign(
        median=numbers.median(),
        successes=cells.reached_at.agg(np.count_nonzero),
        trials=cells.size(),
        evaluations=cells.spent.mean(),
        is_best=rows.index.isin(wins.index[wins == trials.algorithm.nunique() - 1]),
    ).reset_index()


class Standings(NamedTuple):
    entries: pd.DataFrame
    tests: pd.DataFrame
    totals: pd.DataFrame  # the count of each outcome, by pair
    ranks: pd.DataFrame  # a row for each algorithm
    notes: list[str]  # on whatever failed, or is left out


def _case_ranks(cells: pd.DataFrame, algorithms: list[str]) -> pd.DataFrame:
    """By the means, where all the algorithms ran on equal terms and some saw a finite value."""
    rows = {}
    for name, case in cells.groupby("case", sort=False):
        is_fair = len(case) == len(algorithms) and case.is_confined.nunique() == 1
        if is_fair and case["mean"].min() < math.inf:
            means = _levelled(case["mean"].to_numpy(), case)
            rows[name] = dict(zip(case.algorithm, means, strict=True))
    return pd.DataFrame(list(rows.values()), list(rows), algorithms, dtype=float).rank(axis=1)


@np.errstate(all="ignore")
def standings(trials: pd.DataFrame, algorithms: list[str], measure: str) -> Standings:
    """By "error" or by "evaluations"."""
    found = tests(trials, measure)
    cells = entries(trials, found, measure)
    notes = []
    if measure == "evaluations":
        is_solved = cells.groupby("case").successes.transform("sum") > 0
        if not is_solved.all():
            notes.append(
                f"Left out, as no trial succeeded: {listed(cells.case[~is_solved].unique())}."
            )
        cells = cells[is_solved]
        found = found[found.problem.isin(cells.case)]
    cases = cells.case.unique()
    for name in algorithms:
        if len(failed := cases[~np.isin(cases, cells.case[cells.algorithm == name])]):
            notes.append(f"{name} failed on {listed(failed)}.")
    by_case = _case_ranks(cells, algorithms)
    if unranked := [case for case in cases if case not in by_case.index]:
        notes.append(f"The mean ranks leave out {listed(unranked)}.")
    needed = next(n for n in itertools.count(1) if rank_tests.smallest_p(n) * len(cases) < LEVEL)
    if cells.trials.max() < needed:
        notes.append(f"No difference can be significant with fewer than {needed} trials.")

    outcomes = {"wins": "better", "ties": "tie", "losses": "worse"}
    counts = found.assign(**{total: found.outcome == word for total, word in outcomes.items()})
    totals = counts.groupby(_PAIR)[list(outcomes)].sum()
    ranks = totals.groupby("algorithm").sum().reindex(algorithms, fill_value=0)
    ranks.insert(0, "mean_rank", by_case.mean())
    ranks["friedman_p"] = rank_tests.friedman_p(by_case.to_numpy())
    return Standings(cells, found, totals, ranks.reset_index(), notes)


def effect_sizes(runs: CellResults, pairs: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """A column for each named pair of algorithms: its outcomes with their A12, and a tally."""
    columns = {}
    for name, pair in pairs.items():
        found = tests(runs.where(algorithm=pair).frame(), "overall")
        found = found[found.algorithm == pair[0]]
        column = {row.problem: f"{row.outcome} (A12 {row.a12:.2f})" for row in found.itertuples()}
        tally = f"{sum(found.outcome == 'better')} : {sum(found.outcome == 'worse')}"
        columns[name] = column | {"better : worse": tally}
    return pd.DataFrame(columns).reset_index(names="problem")
