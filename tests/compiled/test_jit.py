"""A mistake in compiled code, or a numba that will not do, ends in an exception."""

import importlib
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from support import BOX, ROOT, bowl, python

import deahc
from deahc.algorithms import crossovers
from deahc.compiled import jit, passes, rows, stream
from deahc.compiled.batch import Batch, new_batch
from deahc.compiled.jit import address_of, call
from deahc.compiled.lanes import load, store, total


@jit.jit
def spoilt(run, family):
    if run.generations == 3:  # what `assert` compiles to, where pytest has not rewritten it
        raise AssertionError("the third generation")
    rows.copy(family.parents[0], run.batch.points[0])


@pytest.mark.parametrize("fun", [bowl, deahc.problem("sph", 2)])
def test_a_failed_assert_in_an_operator_reaches_the_caller(fun, monkeypatch):
    monkeypatch.setitem(crossovers.CROSSOVERS, "spoilt", spoilt)
    method = deahc.DifferentialEvolution(local_search=deahc.LocalSearch(crossover="spoilt"))
    with pytest.raises(AssertionError, match="the third generation") as caught:
        deahc.minimize(fun, BOX, method=method, rng=1)
    assert caught.traceback[-1].name == "spoilt"
    assert deahc.minimize(fun, BOX, method=method, rng=1, max_evals=60).nfev == 60


def test_a_call_by_address_needs_a_function_that_returns_nothing():
    with pytest.raises(ValueError, match="never set"):
        jit.jit(lambda batch: call(batch.kernel, batch, batch.data))(new_batch(1, 1))
    with pytest.raises(TypeError, match="must return nothing"):
        address_of(jit.jit(lambda first, second: first.count), Batch, Batch)


def test_python_cannot_crash_on_an_inline_function():
    for function in (rows.dot, crossovers.breed, stream.uniform):
        with pytest.raises(TypeError, match=f"{function.__name__} is @inline"):
            function(np.zeros(8), np.zeros(8))
    with pytest.raises(TypeError, match="uniform is @inline"):
        stream.fill_uniform.py_func(stream.new_stream([0]), np.zeros(3))
    with pytest.raises(NotImplementedError, match="not usable in pure-python"):
        rows.dot.py_func(np.zeros(8), np.zeros(8))


def test_an_array_from_python_is_always_checked():
    with pytest.raises(IndexError):
        rows.rank(np.zeros(3), 10**6, np.zeros(3, np.int64))
    copy = jit.jit(lambda source, into: rows.copy(source, into))
    with pytest.raises(IndexError, match="out of bounds in copy"):
        copy(np.ones(3), np.zeros(3))
    with pytest.raises(TypeError, match="contiguous"):
        copy(np.ones(8)[::-1], np.zeros(8))


def test_bounds_checks_cover_indices_and_lanes(monkeypatch):
    @jit.jit
    def touch(batch, row, load_at, store_at):
        store(batch.points[row], store_at, load(batch.values, load_at))
        return total(load(batch.points[row], 0))

    batch = new_batch(2, 8)
    batch.values[:] = 1
    with monkeypatch.context() as patch:
        patch.setattr(passes.compiler.config, "BOUNDSCHECK", 1)
        assert touch(batch, 1, 1, 0) == 7  # a load may pass the end by one
    for wrong in [(2, 0, 0), (-1, 0, 0), (0, 2, 0), (0, -1, 0), (0, 0, 1)]:
        with pytest.raises(IndexError, match="touch"):
            touch(batch, *wrong)


def test_a_function_from_outside_the_package_is_never_stale():
    assert [jit.jit(function)() for function in (lambda: 1, lambda: 2)] == [1, 2]


@pytest.mark.slow
def test_disabling_numba_is_said_not_to_apply(tmp_path):
    program = "import deahc; print(deahc.problem('sph', 2)([1, 2]))"
    done = python(program, NUMBA_DISABLE_JIT="1", DEAHC_CACHE_DIR=str(tmp_path))
    assert float(done.stdout) == 5
    assert "NUMBA_DISABLE_JIT does not apply" in done.stderr


@pytest.mark.parametrize("version", [(0, 61), (0, 69)])
def test_a_numba_outside_the_projects_range_is_refused(version, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = next(line for line in project["dependencies"] if line.startswith("numba"))
    monkeypatch.setattr("numba.version_info", SimpleNamespace(short=version))
    with pytest.raises(ImportError, match=f'pip install "{wanted}"'):
        importlib.reload(deahc.compiled)
