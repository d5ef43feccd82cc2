"""A user's algorithm among its rivals: the tests, the ranks, and what they leave out."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import scipy

from deahc.report import text
from deahc.report.agreement import SOLVED, Sample
from deahc.report.comparisons import LEVEL, TEST, contest, decided, levelled, smallest_p
from deahc.report.results import CellResult, CellResults, grouped

COMPARISON_KEY = (
    f"Whether the algorithm's final errors are better or worse than the other's, by {TEST}, "
    "which gives p. a12 is the chance that one of its trials ends lower than one of the other's."
)
RANKS_KEY = (
    "Ranks are by mean error, and 1 is the best. Wins, ties and losses are against all the others "
    f"together, by {TEST}. Friedman's test, or for two algorithms the sign test, gives p."
)
_COLUMNS = ["problem", "algorithm", "against", "outcome", "p", "a12", "p_unadjusted", "note"]
_SWEPT = (
    "The totals and the mean ranks count each function once, with its ranks averaged over the "
    "sweep. It is a win or a loss only if it is one at every setting."
)


def in_common(runs: CellResults) -> CellResults:
    """The results at those of an experiment's populations at which every algorithm ran."""
    places = [grouped(results, "place") for results in grouped(runs, "algorithm").values()]
    return CellResults(r for r in runs if all(r.place in some for some in places))


class Standings:
    """By "error" or by "evaluations". Those of the `algorithms` that ran are its columns, and its
    marks set the `reference` against the others, or the first if that one never ran."""

    def __init__(
        self, runs: CellResults, algorithms: list[str], reference: str, measure: str = "error"
    ) -> None:
        self.runs = runs
        self.measure = measure
        self.algorithms = [name for name in algorithms if name in runs.algorithms]
        self.reference = reference if reference in self.algorithms else self.algorithms[0]
        self._never_ran = [name for name in algorithms if name not in self.algorithms]
        self.rows: dict[str, dict[str, CellResult]] = {}
        self._functions: dict[str, str] = {}  # each row's, which in a sweep has several
        for result in runs:
            details = self._details(result)
            case = result.row_name(*details)
            self.rows.setdefault(case, {})[result.algorithm] = result
            self._functions[case] = ", ".join([result.problem, *details])
        self._unsolved = []
        if measure == "evaluations":
            for case, row in self.rows.copy().items():
                if not any(result.successes for result in row.values()):
                    self._unsolved.append(case)
                    del self.rows[case]

    def _details(self, result: CellResult) -> list[str]:
        details = []
        if len(grouped(self.runs, "dimension")) > 1:
            details.append(f"N = {result.dimension}")
        if len(grouped(self.runs.where(dimension=result.dimension), "place")) > 1:
            details.append(f"P = {result.place}")
        return details

    def sample(self, result: CellResult) -> Sample:
        """Of evaluations, a trial that failed counts with the budget, however soon it gave up."""
        if self.measure == "error":
            return result.sample()
        trials = result.trials.copy()
        trials["evaluations"] = result.cell.budget
        return CellResult(result.algorithm, result.cell, trials).sample("evaluations")

    def _test(self, algorithm: str, other: str) -> pd.DataFrame:
        rows = []
        for case, row in self.rows.items():
            if algorithm in row and other in row:
                a, b = row[algorithm], row[other]
                a12, p = contest(a, b, self.measure)[2:]
                note = " ".join(f"{r.algorithm}: {words}" for r in (a, b) for words in r.caveats)
                pair = {"problem": case, "algorithm": algorithm, "against": other}
                rows.append(pair | {"a12": a12, "p_unadjusted": p, "note": note})
        return decided(pd.DataFrame(rows, columns=_COLUMNS))

    @functools.cached_property
    def tests(self) -> dict[tuple[str, str], pd.DataFrame]:
        """Of each algorithm against each other one."""
        return {pair: self._test(*pair) for pair in itertools.permutations(self.algorithms, 2)}

    def comparison(self) -> pd.DataFrame:
        """The reference against each of the others, and then each other pair, once."""
        order = dict.fromkeys([self.reference, *self.algorithms])
        pairs = itertools.combinations(order, 2)
        return pd.concat([self.tests[pair] for pair in pairs], ignore_index=True)

    def totals(self, algorithm: str, other: str) -> list[int]:
        """The functions on which it is better, not different, and worse."""
        tests = self.tests[algorithm, other]
        by_function = tests.outcome.groupby(tests.problem.map(self._functions)).unique()
        outcomes = [found[0] if len(found) == 1 else "tie" for found in by_function]
        return [outcomes.count(kind) for kind in ("better", "tie", "worse")]

    @functools.cached_property
    def _row_ranks(self) -> pd.DataFrame:
        """For each row on which all the algorithms ran, and some saw a finite value."""
        rows = {}
        for case, row in self.rows.items():
            means = np.array(
                [self.sample(row[name]).mean for name in self.algorithms if name in row]
            )
            if len(row) == len(self.algorithms) and min(means) < math.inf:
                result = row[self.reference]
                rows[case] = levelled(means.clip(SOLVED) if result.has_errors else means, result)
        frame = pd.DataFrame(list(rows.values()), list(rows), self.algorithms, dtype=float)
        return frame.rank(axis=1)

    @functools.cached_property
    def _ranks(self) -> pd.DataFrame:
        """For each function."""
        return self._row_ranks.groupby(self._functions).mean().rank(axis=1)

    @property
    def mean_ranks(self) -> "pd.Series[float]":
        return self._ranks.mean()

    @property
    def friedman_p(self) -> float:
        ranks = self._ranks.to_numpy()
        if not np.ptp(ranks, axis=1).any():
            return 1.0
        if len(self.algorithms) > 2:
            return float(scipy.stats.friedmanchisquare(*ranks.T).pvalue)
        first, second = np.count_nonzero(ranks == 1, axis=0)
        return float(scipy.stats.binomtest(first, first + second).pvalue)

    def ranks(self) -> pd.DataFrame:
        rows = []
        for name in self.algorithms:
            totals = [self.totals(name, other) for other in self.algorithms if other != name]
            rows.append((name, self.mean_ranks[name], *np.sum(totals, axis=0)))
        ranks = pd.DataFrame(rows, columns=["algorithm", "mean_rank", "wins", "ties", "losses"])
        return ranks.assign(friedman_p=self.friedman_p)

    @property
    def omissions(self) -> list[str]:
        """A sentence for whatever failed, or is left out."""
        found = []
        if self._never_ran:
            names = text.listed(self._never_ran)
            found.append(f"Left out, for failing on every function: {names}.")
        for name in self.algorithms:
            if failed := [case for case, row in self.rows.items() if name not in row]:
                found.append(f"{name} failed on {text.listed(failed)}.")
        if unranked := [case for case in self.rows if case not in self._row_ranks.index]:
            found.append(f"The mean ranks leave out {text.listed(unranked)}.")
        if self._unsolved:
            found.append(f"Left out, as no trial succeeded: {text.listed(self._unsolved)}.")
        return found + [_SWEPT] * bool(self.runs[0].sweep)

    @property
    def warnings(self) -> list[str]:
        found = []
        needed = next(n for n in itertools.count(1) if smallest_p(n, n) * len(self.rows) < LEVEL)
        if self.runs[0].count < needed:
            found.append(f"No difference can be significant with fewer than {needed} trials.")
        if lacking := text.unprintable("".join([*self.algorithms, *self.rows])):
            found.append(f"pdfLaTeX cannot print {lacking}, so the tables give U+ numbers.")
        return found
