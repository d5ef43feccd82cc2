"""`minimize` gives the right answer whatever the units, and stops when it has it."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares, rosen
from support import BOX, Recorder, bowl

from deahc import Optimizer, minimize, problem

pytestmark = pytest.mark.filterwarnings("error")
AGREED = "Three independent searches agreed."
decades = st.integers(-12, 12).map(lambda power: 10.0**power)


def masked(x):
    return ((np.ma.sqrt(x) - 1) ** 2 + 1).sum(axis=0)


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"workers": map}, {"method": "DE"}])
def test_a_masked_value_ranks_as_nan(options):
    result = minimize(masked, [(-5, 5)], max_evals=900, rng=0, **options)
    assert (result.x[0], result.fun) == pytest.approx((1, 1), abs=1e-2)


def test_masked_values_can_be_told_and_break_a_constraint():
    optimizer = Optimizer([(-5, 5)], max_evals=200, rng=0)
    while not optimizer.done:
        optimizer.tell(masked(optimizer.ask().T))
    assert optimizer.result.fun == pytest.approx(1)
    root = NonlinearConstraint(np.ma.sqrt, -np.inf, 2)
    result = minimize(np.sum, [(-5, 5)], constraints=root, method="DE", max_evals=900, rng=0)
    assert 0 <= result.fun < 0.01


def test_an_infinite_value_meets_an_infinite_limit():
    with np.errstate(divide="ignore"):
        options = {"constraints": NonlinearConstraint(np.log, -np.inf, 1), "integrality": [True]}
        result = minimize(np.sum, [(0, 5)], method="DE", max_evals=300, rng=0, **options)
    assert (result.x[0], result.maxcv) == (0, 0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("side", [1, -1])
def test_a_singular_bound_is_not_probed(seed, side):
    def misfit(p):
        return math.log(side * p[1]) + (0.2 + (p[0] - 2) ** 2) / (2 * p[1] ** 2)

    result = minimize(misfit, [(-10, 10), sorted((0, side * 10))], rng=seed)
    np.testing.assert_allclose(result.x, [2, side * math.sqrt(0.2)], atol=1e-6)


def test_the_move_onto_an_equality_spares_a_singular_bound():
    def negative_entropy(p):
        return sum(share * math.log(share) for share in p)

    whole = LinearConstraint([1, 1, 1], 1, 1)
    result = minimize(negative_entropy, [(0, 1)] * 3, constraints=whole, max_evals=1500, rng=0)
    np.testing.assert_allclose(result.x, 1 / 3, atol=1e-6)


def test_a_singular_centre_is_not_probed():
    outside = NonlinearConstraint(lambda x: 1 / math.hypot(*x), -np.inf, 1)
    result = minimize(lambda x: (x[0] - 0.5) ** 2 + x[1] ** 2, BOX, constraints=outside, rng=0)
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-6)


def test_an_optimum_on_a_bound_is_found_exactly():
    result = minimize(lambda x: (x[0] - 7) ** 2 + x[1] + (x[2] - 1) ** 2, [(0, 5)] * 3, rng=0)
    assert result.x.tolist() == [5, 0, pytest.approx(1, abs=1e-6)]


@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.parametrize(
    ("fun", "options", "least"),
    [
        (lambda x: (x[0] - 7) ** 2 + bowl(x[1:]), {}, 16),
        (lambda x: (x[0] - 2.2) ** 2 + bowl(x[1:]), {"integrality": True}, 0.04),
        (lambda x: bowl(x[1:]), {}, 0),
        (lambda x: (x.sum() - 2) ** 2 + 3, {}, 3),
        (lambda x: x @ x, {}, 0),
        (bowl, {"constraints": NonlinearConstraint(lambda x: x[0] + x[1], 1, 1)}, 0.5),
    ],
    ids=["on a bound", "grid", "idle", "idle sum", "corner", "equality"],
)
def test_it_stops_within_a_quarter_of_the_budget(fun, options, least, n):
    result = minimize(fun, [(0, 3)] * n, rng=0, **options)
    assert result.fun == pytest.approx(least, abs=1e-9)
    assert (result.message, result.history[-1, 0] <= 2500 * n) == (AGREED, True)


def test_a_rugged_objective_with_a_huge_range_is_seldom_called_converged_too_soon():
    results = [minimize(problem("wht", 2), rng=seed) for seed in range(40)]
    assert sum(result.message == AGREED and result.fun > 1e-6 for result in results) <= 2


@pytest.mark.parametrize("centre", [0, 0.3])
def test_it_stops_early_without_the_polish_too(centre):
    result = minimize(lambda x: ((x - centre) ** 2).sum(), [(-1, 1)] * 2, polish=False, rng=0)
    assert (result.fun < 1e-9, result.nfev < 6000) == (True, True)


def test_a_plateau_is_not_convergence():
    result = minimize(lambda x: 1.0, BOX, rng=0)
    assert result.nfev == 20_000


@pytest.mark.parametrize("seed", [0, 1, 8])
def test_a_rate_many_decades_below_its_box(seed):
    t = np.logspace(4, 11, 30)
    result = minimize(
        lambda k: ((np.exp(-k * t) - np.exp(-3e-9 * t)) ** 2).sum(), [(1e-12, 1)], rng=seed
    )
    assert result.x[0] == pytest.approx(3e-9, rel=1e-6)


@pytest.mark.parametrize("fun", [bowl, rosen, lambda x: abs(x - 1).sum()])
@pytest.mark.parametrize("pair", [(-1e30, 1e30), (0, 1e12), (-1e6, 1e6)])
def test_a_box_many_decades_wider_than_the_optimum(fun, pair):
    np.testing.assert_allclose(minimize(fun, [pair] * 3, rng=0).x, 1, atol=1e-6)


def test_a_narrow_curved_valley_is_followed_to_its_end():
    t, truth = np.linspace(0, 1.15, 24), np.array([0.1, 1, 0.86, 3, 1.56, 5])

    def curve(b):
        return b[::2] @ np.exp(-np.outer(b[1::2], t))

    measured = np.round(curve(truth), 4)
    fit = least_squares(lambda b: curve(b) - measured, truth, ftol=1e-15, xtol=1e-15, gtol=1e-15)
    result = minimize(lambda b: ((curve(b) - measured) ** 2).sum(), np.outer(truth, [0, 10]), rng=0)
    assert result.fun == pytest.approx(2 * fit.cost, rel=1e-6)


# The objective, the constraints with their limits, and the least value, on [0, 5]³.
PROBLEMS = [
    (rosen, None, 0),
    (lambda x: x @ [1, 2, 3], (np.sum, 1, 1), 1),
    (lambda x: ((x - [1, 2, 4]) ** 2).sum(), (lambda x: x @ [0.3, 0.7, -1.1], 0, 0), 2.7**2 / 1.79),
    (lambda x: -x.sum(), (lambda x: [x @ x, x[0]], -np.inf, [9, 1]), -5),
]


@settings(max_examples=20)
@given(st.sampled_from(PROBLEMS), st.tuples(decades, decades, decades), decades, decades)
def test_units_do_not_matter(case, x_units, value_unit, constraint_unit):
    (fun, limited, least), units, constraints = case, np.array(x_units), ()
    if limited:
        limits = (constraint_unit * np.array(limit) for limit in limited[1:])
        constraints = NonlinearConstraint(
            lambda x: constraint_unit * np.array(limited[0](x / units)), *limits
        )
    result = minimize(
        lambda x: value_unit * fun(x / units),
        np.outer(units, [0, 5]),
        constraints=constraints,
        max_evals=400 if limited else 1200,
        rng=0,
    )
    assert result.success
    assert result.fun / value_unit == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "DE"])
def test_an_equality_between_tiny_numbers_is_kept(method):
    options = {"constraints": LinearConstraint([1, 1], 1e-12, 1e-12), "max_evals": 900, "rng": 0}
    result = minimize(lambda x: 1e12 * x @ [1, 2], [(0, 1e-12)] * 2, method=method, **options)
    np.testing.assert_allclose(1e12 * result.x, [1, 0], atol=1e-6)


def g06_limits(x):
    return [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81]


def g10_limits(x):
    return [
        0.0025 * (x[3] + x[5]) - 1,
        0.0025 * (x[4] + x[6] - x[3]) - 1,
        0.01 * (x[7] - x[4]) - 1,
        833.33252 * x[3] + 100 * x[0] - x[0] * x[5] - 83333.333,
        1250 * (x[4] - x[3]) + x[1] * (x[3] - x[6]),
        1250000 + x[2] * (x[4] - x[7]) - 2500 * x[4],
    ]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("fun", "bounds", "limits", "least"),
    [
        (lambda x: ((x - [10, 20]) ** 3).sum(), [(13, 100), (0, 100)], g06_limits, -6961.8138756),
        (
            lambda x: x[:3].sum(),
            [(100, 1e4)] + [(1e3, 1e4)] * 2 + [(10, 1e3)] * 5,
            g10_limits,
            7049.2480205,
        ),
    ],
    ids=["g06", "g10"],
)
def test_it_ends_where_the_active_constraints_meet(fun, bounds, limits, least, seed):
    objective, constraints = Recorder(fun), NonlinearConstraint(limits, -np.inf, 0)
    result = minimize(objective, bounds, constraints=constraints, max_evals=3000, rng=seed)
    assert result.fun == pytest.approx(least, abs=1e-4)
    assert np.max([limits(x) for x in objective.points]) <= 0


def test_it_ends_within_narrow_bands():
    """CEC 2006's g05, with each equality as a band of ±0.001: problem L8 of SciPy's tests."""

    def balances(x):
        a, b = x[2:]
        angles = np.array([[-a, -b], [a, a - b], [b, b - a]])
        return 1000 * np.sin(angles - 0.25).sum(axis=1) + [894.8 - x[0], 894.8 - x[1], 1294.8]

    result = minimize(
        lambda x: x[:2] @ [3, 2] + x[:2] ** 3 @ [1e-6, 2e-6 / 3],
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        constraints=NonlinearConstraint(balances, -0.001, 0.001),
        max_evals=1000,
        rng=0,
    )
    assert result.fun == pytest.approx(5126.4842, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "DE", "polish": True}, {"method": "MGG+SPX"}])
def test_the_population_holds_x(options):
    box = [(-5, 5)] * 5
    result = minimize(rosen, box, max_evals=2000, rng=0, **options)
    assert result.x.tolist() in result.population.tolist()
    assert [rosen(member) for member in result.population] == result.population_energies.tolist()
    assert minimize(rosen, box, init=result.population, max_evals=300, rng=0).fun <= result.fun


@pytest.mark.parametrize("method", ["auto", "L-SHADE"])
def test_a_population_that_has_shrunk_goes_on_as_well_as_x0(method):
    rastrigin = problem("ras", 10)
    for seed in range(4):
        first = minimize(rastrigin, method=method, max_evals=3000, rng=seed)
        then = minimize(rastrigin, method=method, init=first.population, rng=seed)
        assert then.fun < 1e-8 < first.fun


def test_an_unbounded_search_goes_on_from_outside_its_box():
    first = minimize(problem("F7", 10), max_evals=3000, rng=0)
    assert first.x.min() < 0
    for start in ({"init": first.population}, {"x0": first.x}):
        assert minimize(problem("F7", 10), max_evals=20, rng=0, **start).fun <= first.fun


@pytest.mark.parametrize("method", ["auto", "DE"])
def test_a_search_goes_on_after_a_target_that_its_first_point_met(method):
    first = minimize(bowl, BOX, method=method, target=1e9, rng=0)
    assert sorted(first.population_energies)[:2] == [first.fun, np.inf]
    assert minimize(bowl, BOX, method=method, init=first.population, rng=0).fun < 1e-12


def test_lshades_population_follows_a_small_budget():
    options = {"method": "L-SHADE", "max_evals": 300}
    values = [minimize(rosen, [(-5, 5)] * 6, rng=seed, **options).fun for seed in range(15)]
    assert np.median(values) < 60
    assert len(Optimizer([(-5, 5)] * 6, "L-SHADE").ask()) == 18 * 6


def test_a_jitted_objective_draws_from_the_callers_generator():
    seed = numba.njit(lambda number: np.random.seed(number))  # noqa: NPY002
    noisy = numba.njit(lambda x: (x * x).sum() + np.random.random())  # noqa: NPY002
    values = []
    for _ in range(2):
        seed(1)
        values.append([minimize(noisy, BOX, method="DE", max_evals=90, rng=0).fun for _ in "ab"])
    assert values[0] == values[1]
    assert values[0][0] != values[0][1]
