"""What only a rerun has: a comparison of its algorithms, a sweep, and the user's own code."""

import pandas as pd

from deahc.algorithms.de import plain_part
from deahc.notebook.settings import Settings
from deahc.problems.problem import UsersProblem
from deahc.report.comparison import Results
from deahc.trials.failures import Faults
from deahc.trials.identity import digest_of
from deahc.verdicts.results import HEADING, CellResults, grouped
from deahc.verdicts.screening import without_negative_errors


def comparison(runs: CellResults, settings: Settings, faults: Faults) -> Results | None:
    """At those of the experiment's populations at which every algorithm ran. The marks refer to
    the user's first algorithm, or else to the first that was added."""
    lineup = settings.lineup
    added = [label for label in lineup.algorithms if label not in settings.defaults["algorithms"]]
    labels = list(dict.fromkeys([*lineup.users_labels[:1], *added[:1], *lineup.algorithms]))
    asked = runs.where(algorithm=labels)
    ran = [label for label in labels if label in asked.algorithms]
    if not settings.changed or len(ran) < 2:
        return None
    places = grouped(asked, "place")
    whole = [place for place in places if len(grouped(places[place], "algorithm")) == len(ran)]
    failed = dict.fromkeys(cell.problem.name for cell, _ in faults.failed.values())
    omitted = {
        "for failing on every function": [label for label in labels if label not in ran],
        "as not every algorithm ran there": [f"P = {p}" for p in places if p not in whole],
        "as every algorithm failed there": [
            name for name in failed if not asked.where(problem=name)
        ],
    }
    left_out = [f"Left out, {why}: {', '.join(names)}." for why, names in omitted.items() if names]
    shared = CellResults(map(without_negative_errors, asked.where(place=whole)))
    return Results(shared.frame(), ran, settings.omissions + left_out) if shared else None


def across_sweep(runs: CellResults) -> pd.DataFrame:
    """A row for each cell, and a column of mean errors for each place in the sweep."""
    frame = pd.DataFrame(
        results[0].heading | {result.sweep: result.sample().mean for result in results}
        for results in grouped(runs, *HEADING).values()
    )
    frame.attrs |= runs.made_with
    return frame


def digests(runs: CellResults, settings: Settings) -> dict[str, str]:
    """Of the user's code in these runs, by name."""
    found = {}
    for result in runs:
        cell = result.cell
        if part := plain_part(cell.algorithm):
            found[cell.label] = part.source
        elif cell.label in settings.lineup.users_labels:
            found[cell.label] = digest_of(repr(settings.lineup.algorithms[cell.label]))
        if isinstance(cell.problem, UsersProblem):
            found[f"{result.problem} at N = {result.dimension}"] = cell.problem.source
    return found
