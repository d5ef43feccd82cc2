"""A mark is given only where the trials bear it out."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import example, given, settings
from hypothesis import strategies as st

import deahc
from deahc.algorithms.methods import METHODS
from deahc.verdicts import caveats

BOX = [(-2, 3)] * 2
SMALL = {"dimension": 2, "trials": 8, "max_evals": 400}


def sampling(fun, bounds, max_evals, rng):
    fun(rng.uniform(*bounds.T, (max_evals, len(bounds))))


def in_units_of(unit):
    fit = deahc.Problem("fit", lambda x: float((x - 1) @ (x - 1)) / 64 * unit, BOX, 0)
    algorithms = ["L-SHADE", "DEahcSPX", sampling]
    results = deahc.compare(algorithms, [fit], **SMALL | {"max_evals": 1300})
    return results.tests.outcome.tolist(), results.trials.reached_at.tolist()


@pytest.fixture(scope="module")
def in_whole_units():
    outcomes, reached_at = in_units_of(1)
    assert "better" in outcomes
    assert 0 < sum(isinstance(count, int) for count in reached_at) < len(reached_at)
    return outcomes, reached_at


@settings(max_examples=5)
@given(st.integers(1, 80))
@example(80)
def test_units_change_no_mark_and_no_success(in_whole_units, power):
    assert repr(in_units_of(2.0**-power)) == repr(in_whole_units)


def test_an_accuracy_that_is_given_is_honoured():
    fit = deahc.Problem("fit", lambda x: 1e-12 * float(x @ x), BOX, 0, accuracy=1e-6)
    assert set(deahc.compare(["DE", "DESP"], [fit], **SMALL).trials.reached_at) == {1}


def sampling_again(fun, bounds, max_evals, rng):
    sampling(fun, bounds, max_evals, np.random.default_rng(rng.integers(2**62)))


@pytest.mark.parametrize("noise", [0, 3])
def test_an_algorithm_is_marked_against_itself_no_more_often_than_the_level_allows(noise):
    """Each of the functions is a test of its own, as each has other draws."""
    made = [
        deahc.Problem(f"p{k}", lambda x, k=k: abs(x[0] - k) + noise * np.random.normal(), [(0, 50)])  # noqa: NPY002
        for k in range(40)
    ]
    small = {"dimension": 1, "trials": 8, "max_evals": 6}
    tests = deahc.compare([sampling, sampling_again], made, **small).tests
    assert (tests.p_unadjusted < 0.05).sum() <= scipy.stats.binom.isf(0.01, 40, 0.05)
    assert (tests.p_unadjusted.nunique() > 5, set(tests.outcome)) == (True, {"tie"})


def test_a_noisy_function_is_not_won_by_the_luckiest_draw():
    def noisy(x):
        distance = np.hypot(*x)
        return distance**2 + (0.01 + 3 * distance) * np.random.normal()  # noqa: NPY002

    def sitting_at(place):
        return lambda fun, bounds, max_evals, rng: fun([[place, 0]] * max_evals)

    algorithms = {"near": sitting_at(0), "far": sitting_at(1.5)}
    results = deahc.compare(algorithms, [deahc.Problem("noisy", noisy, BOX, 0)], **SMALL)
    assert results.tests.outcome.tolist() == ["better"]
    assert results.summary["mean"].tolist() == pytest.approx([0, 2.25], abs=0.7)
    assert results.notes == [f"near on noisy, far on noisy: {caveats.NOISY}"]
    assert "The function is noisy" in results.latex()


def test_copies_of_one_run_get_no_mark():
    def seeded(fun, bounds, max_evals, rng):
        sampling(fun, bounds, max_evals, np.random.default_rng(42))

    results = deahc.compare([seeded, sampling], "ros ras ack grw sch", **SMALL | {"trials": 25})
    assert set(results.tests.outcome) == {"untested"}
    assert "bfseries" not in results.latex()
    assert caveats.COPIES in "".join(results.notes)


def test_a_search_whose_box_lacks_the_optimum_gets_no_mark_and_no_rank():
    results = deahc.compare(
        [sampling, "DE"], "F7 F1", **SMALL | {"dimension": 10, "max_evals": 9000}
    )
    assert results.tests.outcome.tolist() == ["untested", "worse"]
    assert "The mean ranks leave out F7." in results.notes


def test_an_exact_solution_leaves_the_figure_through_its_floor():
    def exact(fun, bounds, max_evals, rng):
        fun([rng.uniform(*bounds.T), [0, 0]])

    (axis,) = deahc.compare([exact, "DE"], "sph", **SMALL).plot().axes
    assert axis.lines[0].get_ydata()[-1] < axis.get_ylim()[0]


def moves_the_best(fun, x, values, best, rng):
    child = x[best]
    child += rng.normal(size=len(child))
    if (value := fun(child)) < values[best]:
        values[best] = value


def sorts_only_x(fun, x, values, best, rng):
    x[:] = x[np.argsort(values)]


def returns_its_child(fun, x, values, best, rng):
    child = x[best] / 2
    fun(child)
    return child


def careful(fun, x, values, best, rng):
    child = x[best] / 2
    if (value := fun(child)) < values[best]:
        x[best], values[best] = child, value


@pytest.mark.parametrize("climb", [moves_the_best, sorts_only_x, returns_its_child, careful])
def test_a_careless_climb_runs_and_is_marked(climb):
    mine = deahc.DifferentialEvolution(local_search=climb)
    notes = deahc.compare({"mine": mine, "DE": "DE"}, "sph", **SMALL).notes
    assert (f"mine on sph: {caveats.CARELESS}" in notes) == (climb is not careful)


def test_the_table_tells_a_composed_de_from_the_named_method():
    algorithms = {
        "composed": deahc.DifferentialEvolution(control="L-SHADE", local_search=careful),
        "added": replace(METHODS["L-SHADE"], local_search=careful),
        "jDE": "jDE",
    }
    lines = deahc.compare(algorithms, "sph", **SMALL).latex().splitlines()
    composed, added = (
        next(s for s in lines if s.startswith(f"{k}: ")) for k in list(algorithms)[:2]
    )
    assert ("rand1bin" in composed, "rand1bin" in added) == (True, False)


def test_an_optimum_may_be_unknown_and_a_function_to_maximise_is_guessed():
    unknown = deahc.Problem("hill", lambda x: -float(x @ x), BOX, optimal_value=None)
    assert deahc.compare(["DE", "DESP"], [unknown], **SMALL).summary["mean"].max() < -10
    wrong = deahc.Problem("hill", lambda x: 5 - float(x @ x), BOX, optimal_value=5)
    assert "negate" in "".join(deahc.compare(["DE", "DESP"], [wrong], **SMALL).notes)
