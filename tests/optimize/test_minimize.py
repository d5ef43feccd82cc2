"""`minimize` with the inputs that trip other optimisers."""

import ast
import inspect
import multiprocessing.pool
import os
import random
import signal
import subprocess
import sys
import textwrap
import time

import numba
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import Bounds, OptimizeResult, least_squares, rosen
from support import BOX, Recorder, bowl

import deahc
from deahc import minimize
from deahc.optimize import jitted

pytestmark = pytest.mark.filterwarnings("error")
each_method = pytest.mark.parametrize("method", ["auto", "DEahcSPX", "L-SHADE"])
QUICK = {"max_evals": 600, "rng": 1}


def never(x):
    raise AssertionError("the objective was called")


def assert_same(a, b):
    assert (a.x.tolist(), a.fun, a.nfev) == (b.x.tolist(), b.fun, b.nfev)


@each_method
@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_nan_ranks_worst(method, hole):
    result = minimize(lambda x: hole if x[0] < 0 else bowl(x), BOX, method=method, rng=1)
    assert isinstance(result, OptimizeResult)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@each_method
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_finite_value_is_a_failure(method, value):
    result = minimize(lambda x: value, BOX, method=method, max_evals=3000)
    assert not result.success
    assert "No finite value" in result.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Three independent searches agreed."),
        ({"method": "DE", "xtol": 1e-5}, "The search converged."),
    ],
)
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e6, 1), (-1e6, 1), (0, 1e-9), (0, 1e30)])
def test_convergence_ignores_offset_and_scale(options, message, offset, scale):
    result = minimize(lambda x: offset + scale * bowl(x), BOX, rng=1, **options)
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
    assert (result.message, result.nfev < 12_000) == (message, True)


@pytest.mark.parametrize("method", ["auto", "DEahcSPX", "G3+PCX"])
@pytest.mark.parametrize("boundary", [None, "none"])
def test_a_fixed_variable_never_moves(method, boundary):
    objective = Recorder()
    minimize(objective, [(-3, 3), (0.1, 0.1)], method=method, boundary=boundary, max_evals=3000)
    assert {x[1] for x in objective.points} == {0.1}


@each_method
@pytest.mark.parametrize("options", [{}, QUICK, {"integrality": [True, False]}])
def test_lows_and_highs_taken_for_pairs_are_said_to_fix_every_variable(method, options):
    result = minimize(bowl, ([0, 0], [5, 5]), method=method, **options)
    assert result.x.tolist() == [0, 5]
    assert result.message.startswith("Every variable is fixed: bounds are one (low, high) pair")
    assert "fixed" not in minimize(bowl, ([0, 1], [5, 5]), method=method, **options).message


@pytest.mark.parametrize(
    "pair", [(3, -3), (-1e308, 1e308), (0, np.inf), (np.nan, 1), (None, 1), (-np.inf, 0)]
)
def test_bad_bounds_name_the_variable(pair):
    with pytest.raises(ValueError, match=r"variable x\[1\]"):
        minimize(never, [(0, 1), pair])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": None}, "bounds must be"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"method": "DEE"}, "valid: auto, DE, DEahcSPX"),
        ({"boundary": "wrap"}, "valid: reflect, redraw, clip, midpoint, none"),
        ({"method": "DE", "population_size": 3}, "from 4 to"),
        ({"strategy": "rand2bin", "population_size": 5}, "from 6 to"),
        ({"population_size": 10**9}, "to 100,000"),
        ({"max_evals": 0}, "max_evals must be from 1"),
        ({"max_evals": 10.5}, "whole number"),
        ({"target": np.nan}, "target must be a finite"),
        ({"recombination": 1.5}, "Cr"),
        ({"method": "DESP", "mutation": 0.5}, "does not take mutation"),
        ({"x0": [0, np.nan]}, r"x\[1\]"),
        ({"x0": [0, 4]}, "outside its bounds"),
        ({"x0": [0]}, r"shape \(2,\)"),
        ({"init": np.zeros((5, 3))}, r"\(members, 2\)"),
        ({"integrality": [True] * 3}, "2 booleans"),
        ({"bounds": [(0.2, 0.8)], "integrality": [True]}, "no integer"),
        ({"workers": 0}, "workers"),
        ({"rng": -1}, "rng must be"),
        ({"strategy": "currenttobest1bin"}, "SciPy's strategy"),
        ({"maxiter": 5}, "use max_evals"),
        ({"popsize": 5}, "use population_size"),
        ({"tol": 1}, "use xtol"),
        ({"seed": 1}, "use rng"),
        ({"max_eval": 1}, "did you mean 'max_evals'"),
        ({"callback": lambda xk, convergence: None}, "intermediate_result"),
    ],
)
def test_bad_options_are_named_before_any_evaluation(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(never, **{"bounds": BOX} | options)


@pytest.mark.parametrize("function", [minimize, deahc.Optimizer.__init__])
def test_the_source_names_each_keyword_for_editors_and_mypy(function):
    written = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].args
    assert written.kwarg is None
    assert {"max_evals", "rng"} < {keyword.arg for keyword in written.kwonlyargs}


def test_optimizer_has_the_types_and_defaults_of_minimize():
    ours, shared = (inspect.signature(f).parameters for f in (minimize, deahc.Optimizer))
    assert [name for name in shared if shared[name] != ours[name]] == ["bounds"]


def test_a_warning_points_at_the_call():
    with pytest.warns(UserWarning, match="workers overrides") as shown:
        minimize(bowl, BOX, vectorized=True, workers=map, **QUICK)
    assert shown[0].filename == __file__


@each_method
def test_x0_on_a_bound_is_evaluated_first(method):
    objective = Recorder(lambda x: x[0])
    result = minimize(objective, [(0.3, 1)], method=method, x0=0.3, **QUICK)
    assert objective.points[0][0] == result.x[0] == 0.3


def test_bounds_objects_args_and_generators():
    shifted = minimize(lambda x, a, b: bowl(x) * a + b, Bounds([-3, -3], 3), (1, 0), **QUICK)
    assert_same(shifted, minimize(bowl, BOX, max_evals=600, rng=np.random.default_rng(1)))


@pytest.mark.parametrize("init", ["latinhypercube", "sobol", "halton"])
def test_stratified_starts(init):
    objective = Recorder()
    minimize(objective, [(0, 16)] * 2, init=init, population_size=16, max_evals=16, rng=1)
    assert sorted(int(x[0]) for x in objective.points) == list(range(16))


def test_a_given_population_is_clipped_and_sets_the_size():
    objective, members = Recorder(), np.arange(10.0).reshape(5, 2) - 4
    result = minimize(objective, BOX, method="DE", init=members, **QUICK)
    assert np.array_equal(objective.points[:5], np.clip(members, -3, 3))
    assert len(result.population) == 5


@each_method
def test_integers(method):
    objective = Recorder(lambda x: (x[0] - 2.4) ** 2 + (x[1] - 0.5) ** 2)
    result = minimize(objective, [(0.5, 4.5), (0, 1)], method=method, integrality=[1, 0], rng=1)
    assert {x[0] for x in objective.points} == {1, 2, 3, 4}
    assert result.x.tolist() == pytest.approx([2, 0.5], abs=1e-6)


@each_method
def test_no_call_outside_the_box_with_the_optimum_in_a_corner(method):
    result = minimize(lambda x: np.sqrt(x).sum(), [(0, 1)] * 2, method=method, polish=True, rng=1)
    assert result.fun == 0


@each_method
def test_serial_batch_and_mapped_calls_agree_and_are_counted(method):
    serial, mapped, columns = Recorder(), Recorder(), []

    def batch(x):
        columns.append(x.shape[1])
        return ((x - 1) ** 2).sum(axis=0)

    options = {"method": method, "population_size": 20, "max_evals": 53, "polish": True, "rng": 1}
    result = minimize(serial, BOX, **options)
    assert_same(result, minimize(batch, BOX, vectorized=True, **options))
    with multiprocessing.pool.ThreadPool(2) as pool:
        assert_same(result, minimize(mapped, BOX, workers=pool.map, **options))
    assert result.nfev == len(serial.points) == sum(columns) == len(mapped.points) == 53
    assert result.fun == min(serial.values)


def test_a_batch_that_reaches_the_target_counts_whole():
    options = {"vectorized": True, "target": 1e9, "population_size": 20}
    assert minimize(lambda x: x.sum(axis=0), BOX, **options).nfev == 20


@pytest.mark.slow
def test_worker_processes_take_a_closure_and_its_exception(tmp_path):
    def logged(x):
        with open(tmp_path / f"calls_{os.getpid()}", "a") as file:
            file.write(".")
        return float(((x - 1) ** 2).sum())

    assert_same(minimize(logged, BOX, workers=2, **QUICK), minimize(bowl, BOX, **QUICK))
    assert sum(path.stat().st_size for path in tmp_path.glob("calls_*")) == 600
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, workers=2)


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_may_spoil_its_argument(vectorized):
    def spoiler(x):
        value = ((x - 1) ** 2).sum(axis=0)
        x[:] = 0
        return value

    assert_same(
        minimize(spoiler, BOX, vectorized=vectorized, **QUICK), minimize(bowl, BOX, **QUICK)
    )


@pytest.mark.parametrize("wrap", [lambda v: np.array([v]), lambda v: [[v]], np.array, np.float64])
def test_one_number_in_any_wrapping_is_accepted(wrap):
    assert_same(minimize(lambda x: wrap(bowl(x)), BOX, **QUICK), minimize(bowl, BOX, **QUICK))


@pytest.mark.parametrize("returned", [None, (1.0, 2.0), "3", 1j, [], np.ones(2), ["3"]])
def test_anything_else_fails_at_the_first_call_and_says_what_came_back(returned):
    objective = Recorder(lambda x: returned)
    with pytest.raises(TypeError, match="one real number") as caught:
        minimize(objective, BOX)
    assert repr(returned) in str(caught.value)
    assert len(objective.points) == 1


@pytest.mark.parametrize("kind", [ValueError, StopIteration, SystemExit, GeneratorExit])
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objectives_own_exception_reaches_the_caller(kind, vectorized):
    error = kind("mine")

    def fails(x):
        raise error

    with pytest.raises(kind) as caught:
        minimize(fails, BOX, vectorized=vectorized)
    assert caught.value is error


def test_a_square_batch_has_points_as_columns_and_a_single_total_is_refused():
    box, seen = [(k, k + 1) for k in range(4)], Recorder(lambda x: x.sum(axis=0))
    minimize(seen, box, method="DE", population_size=4, vectorized=True, max_evals=4)
    assert (np.floor(seen.points[0]) == np.arange(4)[:, None]).all()
    with pytest.raises(ValueError, match=r"must return shape \(4,\)"):
        minimize(np.sum, box, method="DE", population_size=4, vectorized=True)


@pytest.mark.parametrize("method", ["auto", "MA-S2"])
def test_global_random_states_are_untouched(method):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002

    before = states()
    minimize(deahc.problem("F4", 10), method=method, init="sobol", **QUICK)
    assert states() == before


@each_method
@pytest.mark.parametrize("by_raising", [False, True])
def test_a_callback_stops_the_search_at_once(method, by_raising):
    objective, seen = Recorder(), []

    def callback(*, intermediate_result):
        seen.append(intermediate_result)
        if by_raising and intermediate_result.nit == 3:
            raise StopIteration
        return intermediate_result.nit == 3

    result = minimize(objective, BOX, method=method, callback=callback, polish=True, rng=1)
    assert [step.nit for step in seen] == [1, 2, 3]
    assert_same(seen[-1], result)
    assert (len(objective.points), result.fun, result.success) == (
        result.nfev,
        bowl(result.x),
        False,
    )


@pytest.mark.parametrize("method", ["auto", "DEahcSPX", "G3+PCX", "DMS-PSO"])
@pytest.mark.parametrize("budget", [200, 1500])
def test_the_callback_is_called_once_for_each_generation(method, budget):
    seen = []
    options = {"method": method, "polish": True, "max_evals": budget, "rng": 1}
    result = minimize(rosen, [(-5, 5)] * 10, callback=lambda r: seen.append(r.nit), **options)
    assert seen == list(range(1, result.nit + 1))


def test_a_callback_and_a_progress_bar_do_not_change_the_result(capsys):
    problem, options = deahc.problem("ras", 5), {"max_evals": 20_000, "rng": 1}
    watched = minimize(problem, callback=lambda result: None, disp=True, **options)
    assert_same(watched, minimize(problem, **options))
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("fun", [deahc.problem("ras", 2), lambda x: time.sleep(0.01) or bowl(x)])
def test_the_time_limit_ends_a_run_that_would_take_days(fun):
    result = minimize(fun, BOX, max_evals=1e14, max_time=0.3)
    assert (result.success, result.message) == (False, "The time limit was reached.")
    assert result.fun == fun(result.x)
    assert len(result.history) < 2000


@numba.njit
def jitted_bowl(x, centre, weight):
    if weight < 0:
        raise ValueError("a negative weight")
    value = weight * ((x - centre) ** 2).sum()
    x[:] = 0
    return value


def test_a_jitted_objective_compiles_once_and_never_returns_to_python(monkeypatch):
    monkeypatch.setattr("deahc.optimize.objective.UserObjective", None)
    before = jitted._kernel.cache_info().misses
    for k in range(20):
        centre = np.array([k / 10, -1])
        np.testing.assert_allclose(
            minimize(jitted_bowl, BOX, (centre, 1.0 + k)).x, centre, atol=1e-6
        )
    assert (jitted._kernel.cache_info().misses - before, len(jitted_bowl.signatures)) == (1, 1)


def test_a_jitted_objective_takes_the_same_path_and_raises_its_own_exception():
    options = {"args": (np.array([1.3, 0.2]), 2.0), "integrality": [True, False], **QUICK}
    assert_same(
        minimize(jitted_bowl, BOX, **options), minimize(jitted_bowl.py_func, BOX, **options)
    )
    with pytest.raises(ValueError, match="a negative weight"):
        minimize(jitted_bowl, BOX, (np.zeros(2), -1.0))


def test_a_jitted_objectives_exception_is_kept_though_it_would_not_come_again():
    @numba.njit
    def fails_once(x, calls):
        calls[0] += 1
        if calls[0] == 50:
            raise ValueError("at call", calls[0])
        return x[0]

    calls = np.zeros(1, int)
    with pytest.raises(ValueError, match="at call") as caught:
        minimize(fails_once, BOX, (calls,))
    assert caught.value.args[1] == calls[0] == 50


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("fun", ["deahc.problem('ras', 30)", "lambda x: x @ x"])
def test_ctrl_c_returns_the_best_point_so_far(fun):
    program = f"""
import deahc, threading
fun, box = {fun}, [(-5, 5)] * 30
deahc.minimize(fun, box, method="DE", max_evals=100)
threading.Timer(0.3, print, ["running"], dict(flush=True)).start()
r = deahc.minimize(fun, box, method="DE", max_evals=1e14)
print(r.message, r.success, r.fun == fun(r.x))"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "The search was interrupted. False True\n"
        finally:
            child.kill()


def test_polishing_gains_digits_within_the_budget():
    options = {"method": "DE", "max_evals": 4000, "rng": 1}
    rough, polished = (minimize(rosen, [(-2, 2)] * 4, polish=p, **options) for p in (False, True))
    assert polished.nfev == rough.nfev == 4000
    assert polished.fun < 1e-8 < 1e-3 < rough.fun


def test_the_default_fits_badly_scaled_parameters_as_well_as_least_squares_from_the_truth():
    t, truth = np.linspace(0, 800, 30), np.array([240, 5e-4, 12, 0.03])

    def residuals(b):
        model = [p[0] * (1 - np.exp(-p[1] * t)) + p[2] * np.exp(-p[3] * t) for p in (b, truth)]
        return model[0] - model[1] + 0.1 * np.sin(t)

    best = 2 * least_squares(residuals, truth, x_scale=truth, ftol=1e-14).cost
    result = minimize(lambda b: (residuals(b) ** 2).sum(), [(0, 10 * p) for p in truth], rng=1)
    assert result.fun == pytest.approx(best, rel=1e-6)


def test_the_plot_draws_the_history():
    result = minimize(lambda x: bowl(x) + 5, BOX, method="DE", **QUICK)
    axes = result.plot(Figure().add_subplot(), optimal_value=5)
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), result.history - [0, 5])
    assert axes.get_yscale() == "log"
