import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import BOX, Recorder, bowl

from deahc import minimize

pytestmark = pytest.mark.filterwarnings("error")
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
        max_evals=10_000,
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
    result = minimize(bowl, SQUARE, constraints=constraint, max_evals=2000, rng=1)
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
