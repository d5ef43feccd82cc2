"""The two readings."""

import dataclasses

import numpy as np
import pytest
from support import ROOT, small_cell

import deahc
from deahc.notebook import METHODS
from deahc.notebook.planning import as_changed
from deahc.notebook.settings import Settings
from deahc.report.folder import (
    OTHER_READING,
    read_tables,
)
from deahc.trials.cell import run_trials
from deahc.trials.store import file_name
from deahc.verdicts import score

USUAL = {"algorithms": "DE, DEahcSPX", "reading": None, "budget_scale": 1, "seed": 2008}
NAM = deahc.DifferentialEvolution(local_search=deahc.LocalSearch(mating="NAM"))


def cell(name, method, reading, population=30, label="any", **changes):
    sizes = {"population": population or 0, "budget": 0}
    stated = small_cell(
        deahc.problem(name), method, label=label, boundary="none", seed=2008, **sizes
    )
    return as_changed(stated, Settings("V-C", USUAL | changes), reading, {}, population).cell


def test_the_inferred_reading_leaves_a_users_composed_de_as_it_is():
    changes = {"algorithms": {"mine": NAM}}
    assert cell("ros", NAM, "inferred", label="mine", **changes).algorithm == NAM
    assert cell("ros", NAM, "inferred", label="the paper's", **changes).algorithm != NAM


@pytest.mark.parametrize(
    ("given", "readings"),
    [
        ({}, "inferred printed"),
        ({"seed": 1, "trials": 3, "functions": "sph"}, "inferred printed"),
        ({"F": 0.5}, "inferred"),
        ({"algorithms": "DE"}, "inferred"),
        ({"algorithms": "a=DE, b=DEahcSPX"}, "inferred"),
        ({"reading": "Printed"}, "printed"),
        ({"algorithms": "DE, L-SHADE"}, "printed"),
        ({"algorithms": "DE, L-SHADE", "reading": "inferred"}, "inferred"),
    ],
)
def test_the_default_readings(given, readings):
    assert Settings("V-C", given).readings == readings.split()


def test_what_the_inferred_reading_changes():
    climb = cell("ras", "DEfirSPX", "inferred").algorithm
    assert (climb.updating, climb.local_search.exponent) == ("immediate", "uniform")
    assert cell("ras", "DE", "inferred").algorithm == METHODS["DE"]
    assert cell("wht", "DE", "inferred").boundary == "reflect"
    assert cell("wht", "DE", "inferred", boundary="none").boundary == "none"
    assert cell("wht", "G3+PCX", "inferred").boundary == "none"
    assert cell("sph", "MGG+UNDX", "inferred").algorithm.children == 16
    assert cell("sph", "MGG+SPX", "inferred", None).population == 5000
    boxes = [
        cell("ros", *how).problem.bounds.max() for how in [(NAM, "inferred"), (NAM, "printed")]
    ]
    assert boxes == [5.12, 100]


@pytest.mark.parametrize(
    ("name", "method", "population", "released"),
    [
        ("pn1", "DEahcSPX", 30, "pn1_N30_P30_775227670b33ae86.npz"),
        ("grw", "MGG+UNDX", 300, "grw_N30_P300_0c9ce34703a82aa3.npz"),
        ("F9", "MGG+SPX", 300, "F9_N30_P300_b907691ba31988ce.npz"),
    ],
)
def test_the_printed_reading_has_the_keys_of_cd53986(name, method, population, released):
    assert file_name(cell(name, method, "printed", population)) == released


@pytest.mark.parametrize("name", ["ras", "F4", "pn1", "pn2", "grw"])
@pytest.mark.parametrize("boundary", ["none", "redraw"])
@pytest.mark.parametrize(("strategy", "control"), [("rand1bin", "fixed"), ("rand2exp", "jDE")])
def test_immediate_trials_made_together_are_those_made_in_turn(name, boundary, strategy, control):
    """A Python objective gets its trials one at a time, and computes every value in full."""
    method = dataclasses.replace(NAM, strategy=strategy, control=control, updating="immediate")
    problem, sizes = deahc.problem(name, 10, noise=False), []
    options = {"method": method, "max_evals": 2503, "population_size": 21, "boundary": boundary}

    def plain(x):
        sizes.append(x.shape[1])
        return problem(x.T)

    in_turn = deahc.minimize(plain, problem.bounds, vectorized=True, rng=1, **options)
    together = deahc.minimize(problem, rng=1, **options)
    assert set(sizes[1:]) == {1}
    for field in ("population", "history"):
        np.testing.assert_array_equal(together[field], in_turn[field])


def test_the_inferred_mggs_come_near_the_papers_on_the_sphere():
    undx, spx = (
        run_trials(cell("sph", m, "inferred", None), range(6)) for m in ("MGG+UNDX", "MGG+SPX")
    )
    assert undx["reached_at"].mean() == pytest.approx(200_515.5, rel=0.05)  # Table IX
    assert spx["error"].mean() == pytest.approx(8.75, rel=0.5)  # Table VIII


def test_each_cell_is_counted_once_and_the_printed_score_is_that_of_cd53986():
    printed = score.distinct_entries(read_tables(ROOT, folder=OTHER_READING))
    assert (len(printed), (printed.verdict == "agrees").sum()) == (729, 544)
    assert set(printed.reading) == {"printed"}
