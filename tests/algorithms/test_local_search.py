"""The compiled code against its slow twin, and the random numbers against NumPy's."""

import numpy as np
import pytest
import twin
from scipy import stats
from support import Recorder

import deahc
from deahc.compiled.stream import fill_normal, fill_uniform, fill_words, new_stream


@pytest.mark.parametrize(("n", "size", "n_p"), [(30, 30, 3), (30, 30, 0), (5, 9, 5), (41, 12, 3)])
@pytest.mark.parametrize("name", ["ras", "step"])  # the steps make ties
def test_every_evaluated_point_is_the_twins(name, n, size, n_p):
    problem = deahc.problem(name, n)
    slow, fast = Recorder(problem), Recorder(problem)
    seed = np.random.default_rng(7).bit_generator.random_raw(2).tolist()
    twin.deahcspx(slow, problem.bounds, size, 40, seed, n_p)
    method = deahc.DifferentialEvolution(
        local_search=deahc.LocalSearch(parents=n_p) if n_p else None
    )
    options = {"max_evals": len(slow.points), "population_size": size, "boundary": "none", "rng": 7}
    deahc.minimize(fast, problem.bounds, method=method, **options)
    np.testing.assert_array_equal(fast.points, slow.points)
    assert deahc.minimize(problem, method=method, **options).fun == min(slow.values)


def test_the_words_are_sfc64s():
    words = np.zeros(4096, np.int64)
    fill_words(new_stream([1, 2, 3]), words, len(words))
    assert words.view(np.uint64).tolist() == twin.Random([1, 2, 3]).fresh(len(words))


def test_uniform_and_normal_numbers_have_their_distributions():
    stream, (uniform, normal) = new_stream([5]), np.empty((2, 200_000))
    fill_uniform(stream, uniform)
    fill_normal(stream, normal, len(normal), 2.0)
    assert stats.kstest(uniform, "uniform").pvalue > 0.001
    assert stats.kstest(normal / 2, "norm").pvalue > 0.001
    for lag in (1, 8):  # lanes, and the two halves of Box and Muller's pair
        assert abs(np.corrcoef(normal[:-lag], normal[lag:])[0, 1]) < 0.01
