"""The trials of planned cells, from the store or else computed."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from deahc.notebook.folders import OutputFolder
from deahc.trials import cluster
from deahc.trials.dispatcher import Dispatcher
from deahc.trials.workers import Workers
from deahc.verdicts.results import CellResult, CellResults
from deahc.verdicts.screening import screened


def dispatcher_for(
    folder: OutputFolder, values: Mapping[str, Any], stop_at_failure: bool = False
) -> Dispatcher:
    """`values` are checked parameters, of which it takes `workers` and `scheduler`."""
    cluster.check(values.get("scheduler"))
    folder.path.mkdir(parents=True, exist_ok=True)
    workers = Workers(values["workers"], values.get("scheduler"))
    return Dispatcher(folder.store(), workers, stop_at_failure)


def run(dispatcher: Dispatcher, plan: Sequence[CellResult], count: int, label: str) -> CellResults:
    """The planned cells with their trials, less any that failed."""
    found = zip(plan, dispatcher.run([result.cell for result in plan], count, label), strict=True)
    return screened(
        [dataclasses.replace(result, trials=some) for result, some in found if len(some)]
    )
