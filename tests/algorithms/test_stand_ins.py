"""The controls and the analysis of the notebooks on the climb's length and on why it works."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, Recorder, small_cell, started

from deahc.verdicts.results import CellResult

STUDIES = runpy.run_path(str(ROOT / "notebooks/beyond/studies.py"))


MEMBERS = np.array([[1.0, 2.0], [7.0, 2.0], [7.0, 10.0], [-9.0, 9.0]])  # the first is the best


PARTNERS = [(a, b) for a in (1, 2, 3) for b in (1, 2, 3) if a != b]


def parents_mean(best, a, b):
    return (best + a + b) / 3


def long_step(best, a, b):
    length = np.linalg.norm(parents_mean(best, a, b) - best)
    return best + length * (a - b) / np.linalg.norm(a - b)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("the parents' mean", parents_mean),
        ("all members' mean", lambda *_: [1.5, 5.75]),
        ("a short step", lambda best, a, b: best + 0.1 * (a - b)),
        ("a long step", long_step),
    ],
)
def test_a_stand_in_makes_the_child_that_the_notebook_says(name, formula):
    seen = Recorder()
    run, _ = started(STUDIES["STAND_INS"][name], MEMBERS, seen)
    run.search.advance(1)
    child = seen.points[len(MEMBERS)]
    possible = [formula(*MEMBERS[[0, a, b]]) for a, b in PARTNERS]
    assert any(np.allclose(child, point) for point in possible)


def test_the_best_candidate_is_not_judged_on_the_trials_that_chose_it():
    cell = small_cell()
    blank = CellResult("a", cell, np.zeros(4, cell.record))

    def candidate(errors):
        trials = blank.trials.copy()
        trials["error"] = errors
        return replace(blank, trials=trials)

    lucky_on_even = candidate([1, 9, 1, 9])
    steady = candidate([5, 6, 5, 6])
    best, _ = STUDIES["best_of"]([lucky_on_even, steady], "best")
    assert sorted(best.trials["error"]) == [5, 5, 9, 9]
