"""A user's plain function, as a search and as a climb: what `fun` does for it."""

import asyncio
import dataclasses
import importlib
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from scipy.optimize import differential_evolution
from support import BOX, bowl, small_cell

import deahc
from deahc import reference
from deahc.algorithms.engine.boundary import RULES
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.methods import METHODS
from deahc.trials.cell import run_trials
from deahc.trials.failures import explain


def slow_sum(x):
    total = x.sum()
    time.sleep(1e-4)
    return total


@pytest.mark.parametrize("way", ["rows", "executor", "pool"])
def test_batches_and_threads_get_the_right_values_and_counts(way):
    wrong = []
    with ThreadPoolExecutor(2) as executor, ThreadPool(2) as pool:
        ways = {"rows": lambda fun, points: fun(points), "executor": executor.map, "pool": pool.map}

        def search(fun, bounds, max_evals, rng):
            while True:
                points = rng.random((4, 3))
                wrong.append(list(ways[way](fun, points)) != list(map(np.sum, points)))

        (trial,) = run_trials(
            plain(search, deahc.Problem("sum", slow_sum, [(0, 1)] * 3), budget=50), [0]
        )
    assert (trial["evaluations"], len(wrong) >= 12, any(wrong)) == (50, True, False)


def test_a_search_that_gathers_its_errors_with_asyncio_is_ended():
    async def breed(fun):
        async def value():
            return fun(np.zeros(10))

        for _ in range(100):
            await asyncio.gather(value(), value(), return_exceptions=True)
        raise AssertionError("it was never ended")

    (trial,) = run_trials(plain(lambda fun, *_: asyncio.run(breed(fun)), budget=50), [0])
    assert trial["evaluations"] == 50


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"vectorized": True}, r"^ValueError: fun takes.*fun\(x.T\)"),
        ({"workers": lambda f, xs: importlib.import_module("pickle").dumps(f)}, "from threads"),
    ],
)
def test_what_cannot_work_gets_its_remedy(options, remedy):
    def search(fun, bounds, max_evals, rng):
        differential_evolution(fun, bounds, updating="deferred", **options)

    with pytest.raises((RuntimeError, TypeError)) as caught:
        run_trials(plain(search), [0])
    assert re.search(remedy, explain(caught.value))


def plain(search, name="sph", **changes):
    changes = {"population": 1, "budget": 200} | changes
    return small_cell(name, PlainFunction(search=search, source=""), **changes)


def endless(fun, bounds, max_evals, rng):
    while True:
        fun(rng.uniform(*bounds.T))


def test_a_plain_function_is_ended_at_the_budget_or_kept_as_it_is():
    seen = []
    ended = run_trials(plain(endless), range(2))
    assert ended["evaluations"].tolist() == [200, 200]
    assert ended["error"][0] != ended["error"][1]
    (brief,) = run_trials(
        plain(lambda fun, *_: seen.extend(fun([x] * 10) for x in (2, 1, 130))), [0]
    )
    assert seen == [40, 10, 49_000]  # 130 is reflected to 70
    assert (brief["evaluations"], brief["error"], brief["curve"][-1]) == (3, 10, 10)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (plain(lambda fun, bounds, *_: bounds[99]), r"IndexError[\s\S]*test_plain.py\", line \d+"),
        (plain(lambda fun, *_: fun([1.0])), r"shape \(10,\).* not shape \(1,\)"),
        (plain(lambda *_: None), "without calling fun"),
        (plain(lambda *_: sys.exit()), "SystemExit"),
        (plain(endless, deahc.Problem("p", lambda x: x[7], [(0, 1)])), r"IndexError[\s\S]*x\[7\]"),
    ],
)
def test_a_users_error_comes_with_its_traceback(cell, message):
    with pytest.raises((Exception, SystemExit)) as caught:
        run_trials(cell, [0])
    assert re.search(message, explain(caught.value))


def test_the_reference_keeps_pace_with_the_compiled_algorithm():
    settings = {"boundary": "none", "budget": 40_000, "stop_error": 1e-7}
    slow = run_trials(plain(reference.deahcspx, **settings), range(5))["reached_at"]
    fast, de = (
        run_trials(small_cell("sph", m, **settings), range(30))["reached_at"]
        for m in ("DEahcSPX", "DE")
    )
    assert slow.mean() == pytest.approx(fast.mean(), rel=0.07)
    assert slow.max() < de.mean()


def test_a_point_that_is_not_finite_costs_one_evaluation():
    def search(fun, *_):
        assert np.isnan([fun([bad] * 10) for bad in (np.nan, np.inf, -np.inf)]).all()
        fun([1] * 10)

    (trial,) = run_trials(plain(search), [0])
    assert (trial["evaluations"], trial["error"], trial["repaired"]) == (4, 10, 0)


@pytest.mark.parametrize(
    ("rule", "alone", "with_parent"),
    [("reflect", 70, 70), ("clip", 100, 100), ("midpoint", 51, 70), ("none", 130, 130)],
)
def test_repair_follows_the_rule_and_costs_nothing(rule, alone, with_parent):
    found = []

    def search(fun, *_):
        fun([2] * 10)  # the best point
        outside = np.r_[130.0, -5, np.zeros(8)]
        parents = np.array([[40] * 10, [2] * 10])
        found.extend([fun.repair(outside), *fun.repair([outside] * 2, parents), outside])

    (trial,) = run_trials(plain(search, boundary=rule), [0])
    assert [point[:2].tolist() for point in found] == [
        [alone, -5],
        [with_parent, -5],
        [alone, -5],
        [130, -5],
    ]
    assert (trial["evaluations"], trial["repaired"]) == (1, 0)


def test_each_point_that_fun_has_to_repair_is_counted():
    def search(fun, *_):
        fun([[130] * 10, [100] * 10, [-101] * 10, fun.repair([130] * 10)])

    counts = [run_trials(plain(search, boundary=b), [0])["repaired"] for b in ("redraw", "none")]
    assert np.ravel(counts).tolist() == [2, 0]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("method", ["DE", "DESP", "L-SHADE"])
def test_a_climb_that_does_nothing_gives_the_trials_of_its_de(method, rule):
    idle = dataclasses.replace(METHODS[method], local_search=lambda *given: given[-1].random())
    ours, des = (run_trials(small_cell("F4", m, boundary=rule), range(3)) for m in (idle, method))
    for field in des.dtype.names:
        np.testing.assert_array_equal(ours[field], des[field])


def test_a_climb_gets_the_members_before_each_generation_and_changes_them_in_place():
    seen = []

    def climb(fun, x, values, best, rng):
        assert x.shape == (30, 10)
        np.testing.assert_allclose(values, (x * x).sum(axis=1))
        assert values[best] == values.min()
        seen.append((values[best], rng.random()))
        x[best] /= 1000
        values[best] = fun(x[best])

    cell = small_cell(
        method=deahc.DifferentialEvolution(local_search=climb), budget=30 + 31 * 3 + 1
    )
    first, second = run_trials(cell, [0, 1])
    bests, draws = np.transpose(seen)
    assert (len(seen), len(set(draws)), first["evaluations"]) == (8, 8, 124)
    assert first["error"] == pytest.approx(bests[0] * 1e-24, abs=0)
    assert run_trials(cell, [1]).tobytes() == second.tobytes()


def test_a_climb_is_refused_if_it_takes_other_arguments_and_by_optimizer():
    for wrong in (endless, "AHC"):
        with pytest.raises(TypeError, match=r"takes \(fun, x, values, best, rng\)"):
            deahc.DifferentialEvolution(local_search=wrong)
    mine = deahc.DifferentialEvolution(local_search=reference.ahcxls)
    with pytest.raises(ValueError, match=r"use deahc\.minimize"):
        deahc.Optimizer(BOX, mine)


def test_the_reference_takes_an_ordinary_function():
    best = reference.deahcspx(bowl, np.array(BOX), 2000, np.random.default_rng(0))
    np.testing.assert_allclose(best, 1, atol=1e-4)
