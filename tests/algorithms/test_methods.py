"""The contract that every method keeps, and what each is known to achieve."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Recorder, small_cell

import deahc
from deahc.algorithms.de import STRATEGIES
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.methods import METHODS
from deahc.problems.catalogue import table_x_problems, table_xi_problems
from deahc.trials.cell import run_trials

COMPOSED = [
    deahc.DifferentialEvolution(strategy=strategy, mutation=(0.5, 1.9)) for strategy in STRATEGIES
] + [
    deahc.DifferentialEvolution(local_search=deahc.LocalSearch(crossover=crossover, mating="NAM"))
    for crossover in ("UNDX", "PCX", "BLX", "PBX")
]
BOX = np.array([(-5.0, 5.0), (0.5, 2.0), (-1.0, -0.25)])


def rugged(x):
    return float(x @ x + np.sin(9 * x).sum())


@pytest.mark.parametrize("method", METHODS)
def test_budget_seed_bounds_and_best_point(method):
    first, again, other = (Recorder(rugged) for _ in range(3))
    result = deahc.minimize(first, BOX, method=method, max_evals=1237, rng=1)
    deahc.minimize(again, BOX, method=method, max_evals=1237, rng=1)
    deahc.minimize(other, BOX, method=method, max_evals=400, rng=2)
    points = np.array(first.points)
    assert result.nfev == len(points)
    assert result.nfev == 1237 or (method.startswith("G3") and "converged" in result.message)
    assert ((points >= BOX[:, 0]) & (points <= BOX[:, 1])).all()
    assert (result.fun, result.success) == (min(first.values), True)
    assert (result.x == points[np.argmin(first.values)]).all()
    assert np.array_equal(points, again.points)
    assert not np.array_equal(points[:5], other.points[:5])
    counts, values = result.history.T
    assert (values == np.minimum.accumulate(first.values)[counts.astype(int) - 1]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["wht", "F3"])
def test_a_compiled_problem_and_a_python_function_take_the_same_path(method, name):
    """For Whitley this also shows that skipping hopeless trials changes nothing."""
    problem, options = deahc.problem(name, 10), {"method": method, "max_evals": 4000, "rng": 3}
    compiled = deahc.minimize(problem, **options)
    plain = deahc.minimize(lambda x: problem(x.T), problem.bounds, vectorized=True, **options)
    for field in ("x", "fun", "nfev", "history", "population"):
        np.testing.assert_array_equal(compiled[field], plain[field])


@pytest.mark.parametrize(
    ("name", "n", "budget", "method"),
    [
        ("wht", 5, 60_000, "DEahcSPX"),
        ("wht", 30, 150_000, "DEahcSPX"),
        ("wht", 200, 4000, "DEahcSPX"),
        ("F8", 10, 20_000, "DE"),
        *[("ack", 5, 20_000, method) for method in METHODS if METHODS[method].portable],
    ],
)
def test_a_short_cut_keeps_the_trajectory_from_far_out_to_the_optimum(name, n, budget, method):
    problem = deahc.problem(name, n)
    options = {"method": method, "max_evals": budget, "boundary": "none", "rng": 1}
    plain = deahc.minimize(lambda x: problem(x.T), problem.bounds, vectorized=True, **options)
    np.testing.assert_array_equal(deahc.minimize(problem, **options).population, plain.population)


@pytest.mark.parametrize("method", METHODS)
def test_the_run_stops_at_the_first_value_that_reaches_the_target(method):
    problem = deahc.problem("sph", 2)
    objective = Recorder(problem)
    result = deahc.minimize(objective, problem.bounds, method=method, target=5.0, rng=1)
    assert result.success
    assert objective.values[-1] <= 5 < min(objective.values[:-1])
    assert result.nfev == len(objective.values)
    assert result.nfev == deahc.minimize(problem, method=method, target=5.0, rng=1).nfev


def test_every_algorithm_starts_a_trial_from_the_same_population():
    starts = []
    for method in METHODS:
        search = small_cell("F9", method).search(4)
        search.advance(1)
        starts.append(search.run.members[:30].tobytes())
    assert len(set(starts)) == 1


sides = st.tuples(st.floats(-1e9, 1e9), st.sampled_from([0, 1e-300, 1e-9, 1, 1e6, 1e140]))


@given(
    box=st.lists(sides.map(lambda side: (side[0], side[0] + side[1])), min_size=1, max_size=10),
    budget=st.integers(1, 700),
    method=st.sampled_from([*METHODS, *COMPOSED]),
    boundary=st.sampled_from(RULES[:-1]),
    polish=st.booleans(),
    hole=st.sampled_from([0.0, np.nan, np.inf]),
)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_any_box_budget_and_method(seed, box, budget, method, boundary, polish, hole):
    low, high = np.array(box).T
    objective = Recorder(lambda x: float(abs(x - high).sum()) + (hole if hash(x[0]) % 3 else 0))
    options = {"max_evals": budget, "boundary": boundary, "polish": polish, "rng": seed}
    result = deahc.minimize(objective, box, method=method, **options)
    points = np.array(objective.points)
    assert result.nfev == len(points) <= budget
    assert result.nfev == budget or "G3" in method
    assert ((points >= low) & (points <= high)).all()
    assert result.fun == np.nanmin([np.inf, *objective.values])
    assert result.success == np.isfinite(result.fun)


@pytest.mark.parametrize(
    ("method", "population", "boundary", "published"),
    [
        ("DE", 30, "none", 148_650.8),  # Table II
        ("DEahcSPX", 30, "none", 87_027.4),
        ("DEfirSPX", 30, "none", 96_588.2),  # Table VII
        ("DExhcSPX", 30, "none", 92_111.4),
        ("MGG+UNDX", 300, "none", 200_515.5),  # Table IX
        ("G3+PCX", 100, "none", 2640.1),
        ("DESP", 100, "reflect", 50_808.08),  # Table XIII
        ("DESPahcSPX", 100, "reflect", 40_956.12),
    ],
)
def test_evaluations_on_the_sphere_are_within_15_percent_of_the_papers(
    method, population, boundary, published
):
    settings = {"population": population, "boundary": boundary, "budget": 300_000}
    cell = small_cell(deahc.problem("sph", 30), method, stop_error=1e-7, **settings)
    assert run_trials(cell, range(10))["reached_at"].mean() == pytest.approx(published, rel=0.15)


def test_de_agrees_with_an_independent_published_baseline():
    """Rönkkönen, Kukkonen and Price (CEC 2005): 25 runs with reflection, mean and SD."""
    for name, mean, sd in [("F2", 3.33e-2, 4.90e-2), ("F5", 170, 184), ("F9", 18.5, 5.20)]:
        errors = run_trials(small_cell(deahc.problem(name, 30), budget=300_000), range(25))["error"]
        assert abs(errors.mean() - mean) < 3 * np.hypot(sd, errors.std()) / 5


@pytest.mark.parametrize(
    ("method", "problem", "budget", "error"),
    [
        ("RCMA-XHC", table_xi_problems()[0], 100_000, 1e-60),
        ("DMS-PSO", deahc.problem("F3", 30), 300_000, 1),
        ("MA-S2", table_x_problems()[0], 40_000, 1e-8),
        ("L-SHADE", deahc.problem("F9", 10), 100_000, 1e-8),
        ("auto", deahc.problem("F3", 30), 300_000, 1e-8),
        (dataclasses.replace(METHODS["auto"], polish=False), deahc.problem("F3", 10), 60_000, 1e-8),
    ],
)
def test_what_a_method_is_known_to_solve(method, problem, budget, error):
    target = problem.optimal_value + error
    assert deahc.minimize(problem, method=method, max_evals=budget, target=target, rng=1).success
