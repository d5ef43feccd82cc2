"""The compiled code against its slow twin."""

import numpy as np
import pytest
import twin
from support import Recorder

import deahc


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
