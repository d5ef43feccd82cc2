"""Replaying a step, and reading a saved search (docs/formats.md).

A file holds the search's state from before its present step, and the values told since. A named
method goes on from that state. So does `auto`, if this very code saved it. earlier/auto.py takes
over one from any other release.
"""

import hashlib
import json
from typing import Any

import numpy as np

from deahc import checks
from deahc.algorithms.engine.saving import from_settings
from deahc.algorithms.engine.search import checked_population
from deahc.compiled.arrays import Matrix
from deahc.compiled.batch import PythonObjective
from deahc.optimize.plan import Plan
from deahc.problems.problem import as_box

SETTINGS = ("population", "boundary", "budget", "seed", "target", "xtol")
Arrays = dict[str, Any]


class Replay(PythonObjective):
    """Answers from values that were told, and halts the search at the first batch that has none."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(self._answer)
        self._plan = plan
        self.search = plan.search(self)

    def begin(self, told: list[float]) -> None:
        self.told = told
        self.answered = 0
        self.waiting = np.empty((0, len(self._plan.box)))

    def _answer(self, points: Matrix, found: list[float]) -> None:
        found.extend(self.told[self.answered : self.answered + len(points)])
        self.answered += len(found)
        if not found:
            self.waiting = self._plan.rounded(points)
            self.search.run.batch.halt = 1


def digest(about: dict[str, Any], arrays: Arrays) -> str:
    text = json.dumps([about[name] for name in (*SETTINGS, "algorithm", "is_asked")])
    content = (arrays[name].tobytes() for name in sorted(arrays))
    return hashlib.sha256(text.encode() + b"".join(content)).hexdigest()


def plan_of(about: dict[str, Any], arrays: Arrays) -> Plan:
    box = as_box(arrays["box"])
    algorithm = from_settings(about["algorithm"])
    budget = checks.whole("budget", about["budget"], 1, checks.MAX_EVALUATIONS)
    checked_population(algorithm, int(about["population"]), len(box), budget)
    integers = np.arange(len(box))[arrays["integers"].ravel()]
    settings = {name: about[name] for name in SETTINGS}
    return Plan(algorithm=algorithm, box=box, integers=integers, **settings)
