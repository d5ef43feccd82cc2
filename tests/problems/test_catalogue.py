import math

import numpy as np
import pytest
from numpy import cos, pi, sin, sqrt
from optproblems import cec2005
from scipy import stats

import deahc
from deahc.compiled.batch import new_batch
from deahc.problems.catalogue import CLASSIC, NAMES, SUITE, off_centre
from deahc.problems.kernel import kernel


def u(x, a):
    return (100 * np.maximum(abs(x) - a, 0) ** 4).sum()


def whitley(x):
    y = 100 * (x[None, :] - x[:, None] ** 2) ** 2 + (1 - x[:, None]) ** 2
    return (y**2 / 4000 - cos(y) + 1).sum()


def pn1(x):
    y = 1 + (x + 1) / 4
    inner = ((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2)).sum()
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + inner + (y[-1] - 1) ** 2) + u(x, 10)


def pn2(x):
    inner = ((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2)).sum()
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + inner + last) + u(x, 5)


def ackley(x):
    return 20 + math.e - 20 * np.exp(-0.2 * sqrt((x**2).mean())) - np.exp(cos(2 * pi * x).mean())


def bump(x):
    if x.prod() <= 0.75 or x.sum() >= 7.5 * len(x):
        return 0
    weighted = (np.arange(1, len(x) + 1) * x**2).sum()
    return -abs((cos(x) ** 4).sum() - 2 * (cos(x) ** 2).prod()) / sqrt(weighted)


PLAIN = {
    "sph": (100, lambda x: (x**2).sum()),
    "ros": (100, lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()),
    "ack": (32, ackley),
    "grw": (600, lambda x: x @ x / 4000 - cos(x / sqrt(np.arange(1, len(x) + 1))).prod() + 1),
    "ras": (5, lambda x: 10 * len(x) + (x**2 - 10 * cos(2 * pi * x)).sum()),
    "sch": (500, lambda x: 418.9829 * len(x) - (x * sin(sqrt(abs(x)))).sum()),
    "sal": (100, lambda x: 1 - cos(2 * pi * sqrt(x @ x)) + 0.1 * sqrt(x @ x)),
    "wht": (100, whitley),
    "pn1": (50, pn1),
    "pn2": (50, pn2),
    "sch12": (65.536, lambda x: (x.cumsum() ** 2).sum()),
    "step": (5.12, lambda x: 6 * len(x) + np.floor(x).sum()),
}


def points_for(problem):
    """In the box, beyond it, and ever nearer to the optimum."""
    inside = np.random.default_rng(0).uniform(*problem.bounds.T, (4, problem.dimension))
    scales = (3, 1, 0.1, 0.01, 1e-4)
    return np.vstack([problem.optimum + scale * (inside - problem.optimum) for scale in scales])


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 30, 200])
def test_classic_functions_match_plain_formulas(name, n):
    problem, (half, formula) = deahc.problem(name, n), PLAIN[name]
    points = points_for(problem)
    np.testing.assert_allclose(problem(points), list(map(formula, points)), rtol=1e-11, atol=1e-10)
    assert problem.bounds.tolist() == [[-half, half]] * n


@pytest.mark.parametrize("number", range(1, 11))
@pytest.mark.parametrize("n", [10, 30, 50])
def test_cec_functions_match_optproblems(number, n, monkeypatch):
    monkeypatch.setattr("random.gauss", lambda *_: 0.0)
    monkeypatch.setattr("random.normalvariate", lambda *_: 0.0)
    problem, oracle = deahc.problem(f"f{number}", n, noise=False), getattr(cec2005, f"F{number}")(n)
    points = points_for(problem)
    expected = [oracle.objective_function(x.tolist()) for x in points]
    np.testing.assert_allclose(problem(points), expected, rtol=1e-10)
    np.testing.assert_allclose(problem.optimum, oracle.get_optimal_solutions()[0].phenome)
    assert problem.accuracy == (1e-6 if number <= 5 else 1e-2)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "bump"])
def test_each_function_has_its_value_at_its_optimum(name):
    problem = deahc.problem(name)
    left_by_rounding = 3.8183e-4 if name == "sch" else 0  # as in the paper's Table XIII
    error = problem(problem.optimum) - problem.optimal_value
    assert error == pytest.approx(left_by_rounding, rel=1e-4, abs=1e-14)


@pytest.mark.parametrize("name", [name for name in CLASSIC if name != "sch"])
def test_a_moved_function_is_the_same_about_another_point(name):
    moved, usual = off_centre(name, 30), deahc.problem(name, 30)
    step = np.linspace(-1, 1, 30)
    assert moved(moved.optimum + step) == pytest.approx(usual(usual.optimum + step), rel=1e-9)
    assert 0.5 < abs(moved.optimum / moved.bounds[:, 1]).max() < 0.9


@pytest.mark.parametrize("n", [1, 9, 30])
def test_whitley_skips_far_worse_points_but_none_that_would_tie(n):
    """Its floor is tightest where the coordinates are nearly equal, and rounding counts most."""
    rng = np.random.default_rng(n)
    centres = rng.choice([-100, -3, 0, 1, 1.5, 100], (3000, 1))
    points = centres + 10 ** rng.uniform(-9, 2, (3000, 1)) * rng.normal(size=(3000, n))
    problem = deahc.problem("wht", n)
    values = problem(points)
    batch, landscape = new_batch(len(points), n), problem.function.landscape(n, [0])
    landscape.attach(batch)
    batch.points[:, :n], batch.count = points, len(points)

    batch.ceilings = values
    kernel(batch, landscape)
    np.testing.assert_array_equal(batch.values, values)
    batch.ceilings = values / 10
    kernel(batch, landscape)
    assert np.isinf(batch.values[values > 1e6]).all()


def test_whitleys_room_to_work_in_follows_the_searchs_dimension():
    landscape = deahc.problem("wht", 2).function.landscape(40, [0])
    assert len(landscape.constants) >= 2 * 8 * 40


def test_optima_on_and_beyond_the_bounds():
    f5, f7, f8 = (deahc.problem(name, 30) for name in ("F5", "F7", "F8"))
    assert np.flatnonzero(f5.optimum == -100).tolist() == list(range(8))
    assert np.flatnonzero(f5.optimum == 100).tolist() == list(range(21, 30))
    assert np.flatnonzero(f8.optimum == -32).tolist() == list(range(0, 30, 2))
    assert f7.bounds[0].tolist() == [0, 600]
    assert deahc.minimize(f7, method="DEahcSPX", boundary="reflect", rng=1).fun + 180 < 1
    assert deahc.minimize(f7, f7.bounds, method="DEahcSPX", rng=1).fun + 180 > 4695


def test_f4s_noise_multiplies_the_value_before_the_bias():
    noisy, x = deahc.problem("F4", 30), np.zeros(30)
    values = noisy.function.evaluator(30, [1])(np.tile(x, (5000, 1)))
    factors = (values + 450) / (deahc.problem("F2", 30)(x) + 450)
    assert stats.kstest((factors - 1) / 0.4, "halfnorm").pvalue > 0.001
    assert noisy(x) != noisy(x)


def test_the_bias_is_added_in_double_precision():
    f1 = deahc.problem("F1", 30)
    assert f1(f1.optimum + 1e-9) == -450
    assert f1(f1.optimum + 4e-8) + 450 == 2.0**-44  # the step of 5.68e-14


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("sle", 0, 474),
        ("cheb", 0, 10559.143023271),
        ("cheb", 1, 7969.756212509),
        ("fms", 0, 31.014046918),
        ("fms", 1, 93.115313688),
        ("fms", [-1, -5, 1.5, 4.8, 2, 4.9], 0),
        ("foxholes", -32, 0.99800384),
        ("foxholes", 0, 12.670505813),
        ("bump", 1, -0.117616332),
        ("bump", 0.9, 0),
        ("bump", 7.5, 0),
    ],
)
def test_worked_values_of_tables_x_and_xi(name, point, value):
    problem = deahc.problem(name)
    assert problem(np.broadcast_to(point, problem.dimension)) == pytest.approx(value, 1e-8, 1e-20)


def test_bump_and_the_linear_system_away_from_worked_points():
    points = np.random.default_rng(0).uniform(0, 10, (50, 20)) * np.linspace(0.2, 1.6, 50)[:, None]
    np.testing.assert_allclose(deahc.problem("bump")(points), list(map(bump, points)), rtol=1e-12)
    first_column = 5 + 9 + 3 + 8 + 9 + 1 + 1 + 9 + 8 + 2
    assert deahc.problem("sle")([2] + [1] * 9) == first_column


def test_a_point_gives_a_float_and_rows_give_values():
    problem = deahc.problem("RAS", 3)
    assert type(problem([1, 2, 3])) is float
    assert problem(np.eye(3)).tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match=r"shape \(3,\) or \(k, 3\)"):
        problem([1, 2])


def test_unknown_names_and_dimensions_list_what_is_valid():
    with pytest.raises(ValueError, match="unknown function 'F11'.*" + ", ".join(SUITE)):
        deahc.problem("F11", 30)
    with pytest.raises(ValueError, match="dimension 20; valid: 10, 30, 50"):
        deahc.problem("F3", 20)


@pytest.mark.parametrize("name", NAMES)
def test_nan_in_gives_nan_out(name):
    problem = deahc.problem(name)
    points = np.ones((2, problem.dimension))
    points[0, -1] = np.nan
    assert np.isnan(problem(points)).tolist() == [True, False]


def test_a_problem_needs_a_name():
    with pytest.raises(ValueError, match="name must be one line of text, not None"):
        deahc.Problem(None, np.sum, [(0, 1)])
