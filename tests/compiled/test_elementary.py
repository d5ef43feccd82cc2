"""The hand-written functions against exact arithmetic, at the bounds that their module states."""

import math
from decimal import Decimal, localcontext

import numba
import numpy as np
import pytest

from deahc.compiled import elementary, rows
from deahc.compiled.lanes import WIDTH, load, store

PI = Decimal("3.14159265358979323846264338327950288419716939937510582097494459")
RANDOM = np.random.default_rng(0)


def applied(function, numbers):
    """The function's values, which must be the same one at a time and eight at a time."""

    @numba.njit
    def apply(x, singly, together):
        for k in range(len(x)):
            singly[k] = function(x[k])
        for k in range(0, len(x), WIDTH):
            store(together, k, function(load(x, k)))

    singly, together = np.empty((2, len(numbers)))
    apply(np.array(numbers), singly, together)
    assert singly.tobytes() == together.tobytes()
    return singly


def exact_sine(x):
    """By the Taylor series, in sixty digits."""
    x = x.remainder_near(2 * PI)
    return (
        sum((-1) ** k * x ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(40)) if x else x
    )


def spread(low, high, count=2000):
    return RANDOM.choice([-1, 1], count) * 10 ** RANDOM.uniform(low, high, count)


@pytest.fixture(autouse=True)
def sixty_digits():
    with localcontext(prec=60):
        yield


def test_sin2_pi_and_cos_2pi():
    t = np.r_[spread(-100, 0, 400), spread(-2, 15)]
    exact = np.array([float(exact_sine(PI * Decimal(v)) ** 2) for v in t])
    np.testing.assert_allclose(applied(elementary.sin2_pi, t), exact, rtol=2e-15, atol=1e-80)
    np.testing.assert_allclose(applied(elementary.cos_2pi, t), 1 - 2 * exact, rtol=0, atol=2.2e-15)


@pytest.mark.parametrize(("function", "phase"), [(elementary.sin, 0), (elementary.cos, PI / 2)])
def test_sine_and_cosine_also_of_large_arguments(function, phase):
    x = spread(-3, 24)
    exact = np.array([float(exact_sine(Decimal(v) + phase)) for v in x])
    assert (abs(applied(function, x) - exact) <= 3e-15 + 1e-31 * abs(x)).all()
    assert (abs(applied(function, spread(24, 308))) <= 1 + 2e-15).all()


def test_cosine_is_exactly_one_at_whole_turns():
    assert (applied(elementary.cos_2pi, np.arange(-4.0, 4.0)) == 1).all()


def test_exp_and_log():
    x = np.r_[RANDOM.uniform(-700, 700, 2000), spread(-20, 1)]
    exact = [float(Decimal(v).exp()) for v in x]
    np.testing.assert_allclose(applied(elementary.exp, x), exact, rtol=4e-16)
    x = np.r_[abs(spread(-307, 308)), 1 + spread(-15, -0.1)]
    exact = [float(Decimal(v).ln()) for v in x]
    np.testing.assert_allclose(applied(elementary.log, x), exact, rtol=5e-16)


@pytest.mark.parametrize("count", [1, 2, 7, 100, 1000])
def test_rank_sorts(count):
    values, order = RANDOM.integers(0, 50, count) * 1.0, np.zeros(count, np.int64)
    rows.rank(values, count, order)
    assert sorted(order) == list(range(count))
    assert values[order].tolist() == sorted(values)
