"""`minimize` with a user's plain function as the local search."""

import signal
import time

import numba
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import BOX, Recorder, bowl

from deahc import DifferentialEvolution, minimize, problem

pytestmark = pytest.mark.filterwarnings("error")
BELOW_A_LINE = {"constraints": LinearConstraint([1, 1], ub=1)}


@numba.njit
def jitted(x):
    if x[0] == 2.5:
        raise ValueError("the objective's own")
    return ((x - 1) ** 2).sum()


each_objective = pytest.mark.parametrize("fun", [bowl, jitted, problem("sph", 2)])
each_option = pytest.mark.parametrize(
    "options",
    [
        {},
        {"target": 0.01},
        {"xtol": 0.3},
        {"callback": lambda result: result.nit == 3},
        {"integrality": [1, 0]},
        {"bounds": [(-3, 3), (0.5, 0.5)]},
        {"polish": True},
        {"mutation": 0.5},
        {"workers": map},
        BELOW_A_LINE,
    ],
    ids=lambda options: "".join(options),
)


def with_climb(climb, fun=bowl, **options):
    method = DifferentialEvolution(local_search=climb)
    return minimize(fun, method=method, **{"bounds": BOX, "max_evals": 700, "rng": 1} | options)


def shrink(fun, x, values, best, rng):
    """It moves each of some members first, and then asks for its value."""
    for i in rng.permutation(len(x))[:10]:
        x[i] = fun.repair((x[i] + x[best]) / 2 + rng.normal(0, 0.1, 2))
        values[i] = fun(x[i])


@each_objective
@each_option
def test_an_idle_climb_gives_the_result_of_de(fun, options):
    expected = minimize(fun, method="DE", **{"bounds": BOX, "max_evals": 700, "rng": 1} | options)
    np.testing.assert_equal(dict(with_climb(lambda *_: None, fun, **options)), dict(expected))


@each_option
def test_every_call_is_counted_and_the_result_is_true_to_them(options):
    objective = Recorder()
    result = with_climb(shrink, objective, max_evals=675, **options)  # it ends within a climb
    assert (result.nfev, result.fun) == (len(objective.values), min(objective.values))
    assert result.fun == bowl(result.x)
    assert result.history[-1, 0] <= 675
    assert min(objective.values[:-1]) > options.get("target", -1)
    is_feasible = np.isfinite(result.population_energies)
    values = [bowl(member) for member in result.population[is_feasible]]
    assert values == result.population_energies[is_feasible].tolist()
    assert options is not BELOW_A_LINE or np.sum(objective.points, axis=1).max() <= 1


def test_what_the_climb_writes_is_the_population():
    def gather(fun, x, values, best, rng):
        x[:] = 2
        values[:] = fun(x[0])

    assert with_climb(gather).population_energies.max() == 2


def test_args_and_vectorized_calls_give_the_same_search():
    def columns(x, centre):
        return ((x - centre) ** 2).sum(axis=0)

    result = with_climb(shrink, columns, args=(1,), vectorized=True)
    np.testing.assert_equal(dict(result), dict(with_climb(shrink)))


@pytest.mark.parametrize("fun", [jitted.py_func, jitted])
def test_the_objectives_exception_reaches_the_caller_through_the_climb(fun):
    with pytest.raises(ValueError, match="the objective's own"):
        with_climb(lambda fun, *_: fun([2.5, 0]), fun)


@each_objective
def test_the_climbs_exception_reaches_the_caller(fun):
    with pytest.raises(ZeroDivisionError):
        with_climb(lambda *_: 1 / 0, fun)


@each_objective
def test_the_time_limit_ends_an_endless_climb(fun):
    def endless(fun, x, *_):
        while True:
            fun(x[0])

    result = with_climb(endless, fun, max_evals=1e14, max_time=0.05)
    assert result.message == "The time limit was reached."


@each_objective
def test_ctrl_c_breaks_into_a_climb(fun):
    went_on = []

    def interrupted(fun, x, *_):
        x[:] = 0
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.2)
        went_on.append(True)

    result = with_climb(interrupted, fun)
    assert (result.message, result.nfev, went_on) == ("The search was interrupted.", 30, [])
    assert [fun(member) for member in result.population] == result.population_energies.tolist()


def test_an_equality_is_refused():
    with pytest.raises(ValueError, match="only inequalities"):
        with_climb(shrink, constraints=LinearConstraint([1, 1], 1, 1))
