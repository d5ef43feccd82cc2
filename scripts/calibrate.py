"""How often the claims' rule finds for an algorithm that is set against itself.

    python scripts/calibrate.py [SPLITS]

The 50 trials of each committed cell of DE and DEahcSPX, at N = 30 and P = 30 to 200, are split at
random into two halves. Claims that one half is the better are then drawn from those cases. It
prints the share that hold or hold in part, for each measure and number of cases.
"""

import dataclasses
import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

from deahc.notebook import METHODS, SUITE, CellResults, Study
from deahc.verdicts.effects import Effects, ratio
from deahc.verdicts.rule import HOLDS, IN_PART, rule

MEASURES = ("result", "error", "pace")


def committed_runs() -> CellResults:
    pair = {name: METHODS[name] for name in ("DE", "DEahcSPX")}
    study = Study("V-D", trials=None, budget_scale=1, seed=2008, workers=1, reading="printed")
    return CellResults.join(
        study.run(SUITE, pair, population=size, boundary="none") for size in (30, 50, 100, 200)
    )


def false_support(splits: int, draws: int, sizes: Sequence[int]) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    runs = committed_runs()
    rows = []
    for _ in range(splits):
        halves = []
        for result in runs:
            trials = np.split(rng.permutation(result.trials), 2)
            named = zip(("one half", "the other"), trials, strict=True)
            halves.append([dataclasses.replace(result, algorithm=a, trials=t) for a, t in named])
        for measure in MEASURES:
            cases = [ratio(a, b, measure) for a, b in halves]
            for size in np.repeat(sizes, draws):
                chosen = rng.choice(len(cases), size, replace=False)
                effects = Effects({str(k): cases[k] for k in chosen}, measure)
                outcome = rule(effects, in_general=True).outcome
                rows.append((measure, size, outcome in (HOLDS, IN_PART)))
    found = pd.DataFrame(rows, columns=["measure", "cases", "supported"])
    return found.pivot_table("supported", "measure", "cases")


if __name__ == "__main__":
    splits = int(sys.argv[1]) if sys.argv[1:] else 100
    print(false_support(splits, draws=10, sizes=(1, 2, 3, 7, 20, 40, 80)).round(3))
