"""A user's algorithm among its rivals, as papers in this field print it."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from deahc.report import text
from deahc.report.agreement import SOLVED
from deahc.report.comparisons import TEST, compare, effect_sizes, pairs, winners
from deahc.report.results import CellResult, CellResults

COMPARISON_KEY = (
    f"Whether the first algorithm's final errors are better or worse, by {TEST}. In brackets is "
    "the chance that one of its trials ends lower than one of the second's."
)
RANKS_KEY = (
    "Ranks are by mean error, and 1 is the best. Wins, ties and losses are against all the others "
    f"together, by {TEST}. Friedman's test, or for two algorithms the sign test, gives p."
)


class _Entry(NamedTuple):
    mean: str
    sd: str
    wins: bool
    outcome: str  # of the first algorithm against this one


class Standings:
    """The first of the `algorithms` is the one that the others are set against."""

    def __init__(self, runs: CellResults, algorithms: list[str]) -> None:
        self.algorithms = algorithms
        self._cases: dict[str, dict[str, CellResult]] = {}
        for name in algorithms:
            for case, (_, result) in pairs(runs, algorithms[0], name).items():
                self._cases.setdefault(case, {})[name] = result
        self._runs = CellResults.join(row.values() for row in self._cases.values())
        self._comparisons = {
            (a, b): compare(self._runs, a, b, "error")
            for a in algorithms
            for b in algorithms
            if a != b
        }

    def comparison(self, own: list[str]) -> pd.DataFrame:
        """Each of the user's algorithms against each that comes after it."""
        place = self.algorithms.index
        chosen = {
            f"{a} against {b}": found
            for (a, b), found in self._comparisons.items()
            if a in own and place(a) < place(b)
        }
        return effect_sizes(chosen)

    def _means(self) -> pd.DataFrame:
        """A row for each case on which all the algorithms ran, and some saw a finite value. Its
        index is the problem."""
        rows = []
        for results in self._cases.values():
            means = []
            for result in results.values():
                mean = result.sample().mean
                means.append(max(mean, SOLVED) if result.has_errors else mean)
            if len(means) == len(self.algorithms) and min(means) < math.inf:
                rows.append([result.problem, *means])
        return pd.DataFrame(rows, columns=["", *self.algorithms]).set_index("").astype(float)

    def _mean_ranks(self) -> "pd.Series[float]":
        return self._means().rank(axis=1).mean()

    def _friedman(self) -> float:
        """A plain function has the same trials at each population size, and they count once."""
        distinct = self._means().reset_index().drop_duplicates().set_index("")
        ranks = distinct.rank(axis=1).to_numpy()
        if not np.ptp(ranks, axis=1).any():
            return 1.0
        if len(self.algorithms) > 2:
            return float(scipy.stats.friedmanchisquare(*ranks.T).pvalue)
        first, second = np.count_nonzero(ranks == 1, axis=0)
        return float(scipy.stats.binomtest(first, first + second).pvalue)

    def ranks(self) -> pd.DataFrame:
        rows = []
        for name, mean_rank in self._mean_ranks().items():
            mine = [found for (a, _), found in self._comparisons.items() if a == name]
            outcomes = [outcome for found in mine for outcome in found.outcomes]
            rows.append((name, mean_rank, *map(outcomes.count, ("better", "tie", "worse"))))
        ranks = pd.DataFrame(rows, columns=["algorithm", "mean_rank", "wins", "ties", "losses"])
        return ranks.assign(friedman_p=self._friedman())

    def latex(self) -> str:
        first, *rivals = self.algorithms
        outcomes = {rival: self._comparisons[first, rival].outcomes for rival in rivals}
        winning = winners(self._runs, "error")
        lines: dict[str, dict[str, _Entry]] = {case: {} for case in self._cases}
        for case, results in self._cases.items():
            for name, result in results.items():
                sample = result.sample()
                outcome = outcomes[name][case] if name != first else ""
                entry = _Entry(f"{sample.mean:.2e}", f"{sample.sd:.1e}", result in winning, outcome)
                lines[case][name] = entry
        return text.render(
            "comparison.tex",
            algorithms=self.algorithms,
            lines=lines,
            outcomes={rival: list(found) for rival, found in outcomes.items()},
            ranks=self._mean_ranks(),
            p=self._friedman(),
            test=TEST,
            trials=self._runs[0].count,
            label=text.label(**self._runs.made_with),
            valued=sorted({result.problem for result in self._runs if not result.has_errors}),
        )
