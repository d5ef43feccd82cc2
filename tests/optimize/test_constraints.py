import warnings

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, milp
from support import BOX, Recorder, bowl

from deahc import minimize

pytestmark = pytest.mark.filterwarnings("error")
AGREED = "Three independent searches agreed."
SQUARE = [(0, 1), (0, 1)]


@pytest.mark.parametrize("method", ["auto", "DEahcSPX"])
@pytest.mark.parametrize(
    "constraint", [LinearConstraint([1, 1], 1, 1), NonlinearConstraint(np.sum, 1, 1)]
)
def test_an_equality(method, constraint):
    objective = Recorder(lambda x: x @ x)
    result = minimize(
        objective, SQUARE, method=method, constraints=constraint, max_evals=1500, rng=1
    )
    np.testing.assert_allclose(result.x, 0.5, atol=1e-6)
    points = np.array(objective.points)
    assert (result.success, result.nfev, result.maxcv <= 1e-8) == (True, len(points), True)
    assert abs(points.sum(axis=1) - 1).max() <= 1e-8
    assert 0 <= points.min() <= points.max() <= 1


def test_hock_and_schittkowskis_problem_71():
    constraints = [
        NonlinearConstraint(np.prod, 25, np.inf),
        NonlinearConstraint(lambda x: x @ x, 40, 40),
    ]
    result = minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [(1, 5)] * 4,
        constraints=constraints,
        max_evals=1000,
        rng=1,
    )
    assert result.fun == pytest.approx(17.0140173, rel=1e-5)


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_is_called_only_where_inequalities_hold(vectorized):
    objective = Recorder(lambda x: ((x - 1) ** 2).sum(axis=0))
    constraints = [NonlinearConstraint(lambda x: (x**2).sum(axis=0), 0, 1), Bounds(-3, [0.6, 3])]
    result = minimize(objective, BOX, constraints=constraints, vectorized=vectorized, rng=1)
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-4)
    points = np.column_stack(objective.points)
    assert (points**2).sum(axis=0).max() <= 1
    assert result.nfev == points.shape[1]
    assert result.history[-1, 1] == result.fun


def test_integers_with_an_equality():
    constraint = LinearConstraint([1, 1], 2.7, 2.7)
    result = minimize(bowl, BOX, integrality=[1, 0], constraints=constraint, max_evals=500, rng=1)
    np.testing.assert_allclose(result.x, [1, 1.7])


@pytest.mark.parametrize("upper", [3, np.inf])
def test_constraints_that_nothing_meets_give_the_least_violating_point(upper):
    constraint = LinearConstraint([1, 1], 3, upper)
    result = minimize(bowl, SQUARE, constraints=constraint, max_evals=600, rng=1)
    np.testing.assert_allclose([*result.x, result.maxcv], 1, atol=1e-6)
    assert (result.success, result.fun, result.nfev) == (False, np.inf, 0)
    assert "No point met the constraints" in result.message


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"type": "eq"}, "must be LinearConstraint"),
        (LinearConstraint([1, 1, 1], 0, 1), "2 variables"),
        (NonlinearConstraint(np.sum, 2, 1), "above its ub"),
        (NonlinearConstraint(np.sum, [0, 0], [1, 1]), "gives 1 values"),
    ],
)
def test_bad_constraints_are_named(constraint, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(bowl, BOX, constraints=constraint)


@pytest.mark.parametrize("collect", [set, np.array, iter])
def test_any_collection_of_constraints_is_a_list(collect):
    constraints = [LinearConstraint([1, 0], ub=0.5), NonlinearConstraint(lambda x: x[1], 0, 0.25)]
    result = minimize(bowl, BOX, constraints=collect(constraints), max_evals=300, rng=1)
    np.testing.assert_allclose(result.x, [0.5, 0.25])


def test_vectorized_constraints_get_a_population_and_under_workers_a_vector():
    batches, vectors = (Recorder(lambda x: x[0] + x[1]) for _ in range(2))
    options = {"method": "DE", "vectorized": True, "max_evals": 60, "rng": 1}
    minimize(lambda x: x[0], BOX, constraints=NonlinearConstraint(batches, 0, 1), **options)
    assert [x.shape for x in batches.points if x.shape != (2, 1)] == [(2, 30)] * 2
    on_line = Recorder(lambda x: x[0] + x[1])
    minimize(lambda x: x[0], BOX, constraints=NonlinearConstraint(on_line, 1, 1), **options)
    assert len(on_line.points) < 30
    with pytest.warns(UserWarning, match="workers overrides"):
        minimize(bowl, BOX, constraints=NonlinearConstraint(vectors, 0, 1), workers=map, **options)
    assert {x.shape for x in vectors.points} == {(2,)}
    with pytest.raises(ValueError, match=r"must return shape \(M, S\)"):
        minimize(lambda x: x[0], BOX, constraints=NonlinearConstraint(np.sum, 0, 1), **options)


def test_more_equalities_than_variables():
    t = np.linspace(0, 1, 30)
    even = NonlinearConstraint(lambda x: np.polyval(x, t) - np.polyval(x, -t), 0, 0)
    result = minimize(
        lambda x: ((x - 0.3) ** 2).sum(), [(-2, 2)] * 4, constraints=even, max_evals=200, rng=0
    )
    np.testing.assert_allclose(result.x, [0, 0.3, 0, 0.3], atol=1e-6)


def test_a_transportation_problem_with_its_redundant_equality():
    rng = np.random.default_rng(0)
    sums = np.r_[np.kron(np.eye(5), np.ones(6)), np.kron(np.ones(5), np.eye(6))]
    amounts = sums @ rng.integers(0, 5, 30)
    costs = rng.uniform(1, 9, 30)
    balance = LinearConstraint(sums, amounts, amounts)
    result = minimize(costs.dot, [(0, 30)] * 30, constraints=balance, max_evals=1000, rng=0)
    assert result.fun == pytest.approx(linprog(costs, A_eq=sums, b_eq=amounts).fun, abs=1e-6)


@pytest.mark.parametrize("low", [0, 1.3])
@pytest.mark.parametrize("sense", ["at most", "exactly"])
def test_a_switch_is_turned_off(low, sense):
    """Off is feasible only with both amounts exactly on their bounds."""
    least = -np.inf if sense == "at most" else 2 * low
    switch = LinearConstraint([-5, 1, 1], least, 2 * low)
    bounds = [(0, 1), (low, 5), (low, 5)]
    options = {"integrality": [1, 0, 0], "constraints": switch, "max_evals": 200, "rng": 0}
    result = minimize(lambda x: 10 * x[0] - x[1] - x[2], bounds, **options)
    np.testing.assert_allclose(result.x, [0, low, low], atol=1e-9)


def test_a_switch_that_is_flat_where_it_is_off():
    switch = NonlinearConstraint(lambda x: x[1] ** 2 - 25 * x[0], -np.inf, 0)
    options = {"integrality": [1, 0], "constraints": switch, "max_evals": 100, "rng": 0}
    assert minimize(lambda x: 10 * x[0] - x[1], [(0, 1), (0, 5)], **options).x.tolist() == [0, 0]


def switched(limit, wishes):
    """Each y is to be near its wish, and `limit(y, b)` ≤ 0 ties it to a switch that costs 10."""
    k = len(wishes)
    return {
        "fun": lambda x: ((x[:k] - wishes) ** 2).sum() + 10 * x[k:].sum(),
        "bounds": [(-5, 5)] * k + [(0, 1)] * k,
        "integrality": [0] * k + [1] * k,
        "constraints": NonlinearConstraint(lambda x: limit(x[:k], x[k:]), -np.inf, 0),
    }


@pytest.mark.parametrize(
    ("limit", "off"),
    [
        (lambda y, b: y**2 - 25 * b, 0),
        (lambda y, b: y**4 - 625 * b, 0),
        (lambda y, b: abs(y) - 5 * b, 0),
        (lambda y, b: abs(y - 1.3) - 7 * b, 1.3),
    ],
    ids=["square", "fourth power", "magnitude", "distance"],
)
def test_a_switch_that_is_off_at_one_point_inside_the_box(limit, off):
    result = minimize(**switched(limit, [off + 1]), rng=0)
    assert (result.x.tolist(), result.maxcv, result.message) == ([off, 0], 0, AGREED)
    several = minimize(**switched(limit, off + np.array([1, -4, 2])), max_evals=1500, rng=0)
    np.testing.assert_allclose(several.x, [off, off - 4, off, 0, 1, 0], atol=1e-6)


@pytest.mark.parametrize("power", [1, 2, 4])
def test_a_switch_that_is_off_at_no_round_number(power):
    off = np.pi / 3
    problem = switched(lambda y, b: abs(y - off) ** power - 7**power * b, [off + 1])
    result = minimize(**problem, rng=0)
    np.testing.assert_allclose([*result.x, result.maxcv], [off, 0, 0], atol=1e-9)


def test_one_curved_equality_stated_in_two_ways():
    twice = [
        NonlinearConstraint(np.prod, 1, 1),
        NonlinearConstraint(lambda x: sum(np.log(x)), 0, 0),
    ]
    result = minimize(np.sum, [(0.1, 5)] * 3, constraints=twice, max_evals=300, rng=0)
    assert result.fun == pytest.approx(3)  # the arithmetic mean is at least the geometric


def test_a_constraint_with_no_rows_is_met():
    nothing = LinearConstraint(np.zeros((0, 2)), [], [])
    assert minimize(bowl, BOX, constraints=nothing, max_evals=100, rng=0).maxcv == 0


def linear_program(rng):
    """Its equalities are repeated and combined until they may outnumber the variables, and one is
    also stated as an inequality."""
    n = rng.integers(3, 6)
    feasible = rng.uniform(0, 3, n) * (rng.random(n) < 0.8)
    equal = rng.integers(-3, 4, (rng.integers(1, n), n))
    equal = np.r_[equal, equal[:1], rng.integers(-2, 3, (rng.integers(n + 2), len(equal))) @ equal]
    below = rng.integers(-3, 4, (rng.integers(1, 2 * n), n))
    limits = below @ feasible + rng.uniform(0, 2, len(below))
    constraints = [
        LinearConstraint(equal, equal @ feasible, equal @ feasible),
        LinearConstraint(equal[:1], ub=equal[:1] @ feasible),
        LinearConstraint(np.r_[below, below], ub=np.r_[limits, limits]),
    ]
    return rng.normal(size=n), Bounds(np.zeros(n), 5), constraints, np.zeros(n)


def plants_to_open(rng):
    """Each has a fixed cost and a capacity, and together they must meet a demand."""
    k = rng.integers(2, 4)
    capacities = rng.uniform(2, 6, k)
    demand = rng.uniform(0.2, 0.7) * capacities.sum()
    is_switch = np.repeat([1, 0], k)
    constraints = [
        LinearConstraint(np.c_[-np.diag(capacities), np.eye(k)], ub=0),
        LinearConstraint(1 - is_switch, demand, rng.choice([demand, np.inf])),
    ]
    costs = np.r_[rng.uniform(1, 10, k), rng.uniform(-1, 3, k)]
    return costs, Bounds(0, np.repeat([1, 6], k)), constraints, is_switch


@pytest.mark.parametrize("make", [linear_program, plants_to_open])
def test_small_random_programs_end_where_highs_does(make):
    """Every wrong answer counts, whether or not the search called it converged."""
    wrong = 0
    for seed in range(20):
        costs, bounds, constraints, integrality = make(np.random.default_rng(seed))
        problem = {"bounds": bounds, "constraints": constraints, "integrality": integrality}
        result = minimize(costs.dot, **problem, max_evals=300, xtol=1e-4, rng=seed)
        wrong += result.fun != pytest.approx(milp(costs, **problem).fun, abs=1e-5)
    assert wrong <= 1


def test_a_constraints_warning_is_shown_once():
    def limit(x):
        warnings.warn("extrapolating", stacklevel=1)
        return x @ x

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        minimize(bowl, BOX, constraints=NonlinearConstraint(limit, 0, 1), max_evals=300, rng=0)
    assert len(shown) == 1


def test_a_mended_inequality_may_become_infinitely_slack():
    def limit(x):
        return np.log(x[1]) - 9 * x[0] if x[1] else -np.inf

    options = {"integrality": [1, 0], "constraints": NonlinearConstraint(limit, -np.inf, -40)}
    assert minimize(np.sum, [(0, 1), (0, 5)], max_evals=100, rng=0, **options).fun == 0


@pytest.mark.parametrize(("row", "side"), [([1, 2], 3), ([0.1 + 0.2, -0.3], 0)])
def test_an_equality_between_integers_alone(row, side):
    options = {"integrality": True, "constraints": LinearConstraint(row, side, side)}
    assert minimize(bowl, BOX, max_evals=300, rng=0, **options).x.tolist() == [1, 1]


def test_constraints_are_followed_outside_a_box_that_only_seeds():
    disc = NonlinearConstraint(lambda x: x @ x, 0, 25)
    result = minimize(
        np.array([3.0, 4]).dot, SQUARE, constraints=disc, boundary="none", max_evals=500, rng=0
    )
    assert result.fun == pytest.approx(-25, abs=1e-8)


def at_most(limit, weights, form):
    """weights·x ≤ limit, with the limit as a bound or hidden among the terms."""
    if form == "linear":
        return LinearConstraint(weights, ub=limit)
    return NonlinearConstraint(lambda x: np.dot(weights, x) - limit, -np.inf, 0)


@pytest.mark.parametrize("method", ["auto", "DE"])
@pytest.mark.parametrize("form", ["linear", "hidden"])
@pytest.mark.parametrize(
    ("weight", "limit", "best"),
    [
        (0.1, 0.3, 3),
        (-0.3, -0.9, 3),
        (0.1 * 2**-70, 0.3 * 2**-70, 3),
        (0.1 * 2**30, 0.3 * 2**30, 3),
        (0.1, 0.3 - 1e-13, 2),
        (-0.3, -0.9 - 1e-13, 4),
        (1e-20, 2.5e-20, 2),
        (10**12, 3 * 10**12 - 1, 2),
    ],
)
def test_an_inequality_between_integers_is_met_to_rounding(weight, limit, best, form, method):
    options = {"integrality": True, "constraints": at_most(limit, [weight], form), "rng": 0}
    sign = -np.sign(weight)
    result = minimize(lambda k: sign * k[0], [(0, 10)], method=method, max_evals=300, **options)
    assert (result.x[0], result.maxcv, result.success) == (best, 0, True)


@pytest.mark.parametrize("form", ["linear", "hidden"])
def test_a_knapsack_whose_decimal_weights_fill_it_exactly(form):
    weights, worths = np.array([0.1, 0.2, 0.4, 0.6, 0.65]), np.array([2, 3, 5, 7, 8])
    assert weights @ [1, 1, 1, 0, 0] > 0.7
    options = {"integrality": True, "constraints": at_most(0.7, weights, form), "rng": 0}
    result = minimize(lambda x: -worths @ x, [(0, 1)] * 5, max_evals=500, **options)
    assert result.x.tolist() == [1, 1, 1, 0, 0]


@pytest.mark.parametrize("method", ["auto", "DE"])
@pytest.mark.parametrize(
    ("weights", "limit", "others", "integrality"),
    [
        ([0.1, -0.3], 0, (1, 1), [1, 1]),  # the terms cancel
        ([0.1, 0], 0.3, (0, 1), [1, 0]),  # a continuous variable that has no part in it
        ([0.1, 1], 0.3, (0, 0), [1, 0]),  # or that is fixed
    ],
)
def test_rounding_is_forgiven_beside_other_variables(weights, limit, others, integrality, method):
    options = {"integrality": integrality, "constraints": at_most(limit, weights, "hidden")}
    bounds = [(0, 10), others]
    assert (
        minimize(lambda x: -x[0], bounds, method=method, max_evals=300, rng=0, **options).fun == -3
    )


def test_a_continuous_variable_gets_no_tolerance_from_an_integer():
    objective, limit = Recorder(lambda x: -x.sum()), LinearConstraint([1, 1], ub=3.5)
    options = {"integrality": [1, 0], "constraints": limit, "max_evals": 20_000, "rng": 0}
    minimize(objective, [(0, 3), (0, 1)], method="DE", **options)
    assert min(objective.values) == -3.5


def test_a_jump_beside_an_infeasible_integer_is_no_excuse():
    limit = NonlinearConstraint(lambda k: [-1, 1e30, 0.01][int(k[0])], -np.inf, 0)
    options = {"integrality": True, "constraints": limit, "max_evals": 100, "rng": 0}
    assert minimize(lambda k: -k[0], [(0, 2)], **options).x == 0


def test_maxcv_is_the_largest_violation():
    limits = LinearConstraint(np.eye(2), lb=[3, 6])  # at best these are missed by 2 and 5
    result = minimize(bowl, SQUARE, constraints=limits, max_evals=600, rng=1)
    assert result.maxcv == pytest.approx(5, abs=1e-4)


def vessel_cost(x):
    shell, head, radius, length = x * [0.0625, 0.0625, 1, 1]
    metal = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return metal + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def vessel_limits(x):
    shell, head, radius, length = x * [0.0625, 0.0625, 1, 1]
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return [shell - 0.0193 * radius, head - 0.00954 * radius, volume - 1_296_000]


@pytest.mark.parametrize("seed", range(3))
def test_the_pressure_vessel_is_solved_without_mending_every_point(seed):
    limits = Recorder(vessel_limits)
    options = {"integrality": [1, 1, 0, 0], "constraints": NonlinearConstraint(limits, 0, np.inf)}
    result = minimize(vessel_cost, [(1, 99)] * 2 + [(10, 200)] * 2, rng=seed, **options)
    assert result.fun == pytest.approx(6059.714335, abs=1e-5)
    assert len(limits.points) < 140_000


def test_turns_agree_on_the_whole_number_that_the_objective_saw():
    """The noise keeps their values apart, so only their points can agree."""
    noise = np.random.default_rng(0)
    options = {"integrality": [1, 0], "constraints": LinearConstraint([1, 1], ub=1.5), "rng": 0}
    result = minimize(lambda x: bowl(x) + 1e-9 * noise.random(), BOX, **options)
    np.testing.assert_allclose(result.x, [1, 0.5], atol=1e-6)
    assert (result.message, result.nfev < 6000) == (AGREED, True)


def test_later_turns_agree_on_switches_that_are_off():
    """They can reach "off" only if their points are still mended."""
    switches = LinearConstraint(np.c_[-5 * np.eye(2), np.eye(2)], ub=0)
    options = {"integrality": [1, 1, 0, 0], "constraints": switches, "rng": 0}
    result = minimize(np.array([10, 10, -1, -1]).dot, [(0, 1)] * 2 + [(0, 5)] * 2, **options)
    assert (result.fun, result.message) == (0, AGREED)
    assert result.nfev < 2000
