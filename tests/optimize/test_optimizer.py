"""Ask and tell."""

import copy
import inspect
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from support import BOX, KIND, ROOT, Recorder, bowl, finish, python, run

from deahc import Optimizer, minimize
from deahc.algorithms.methods import METHODS
from deahc.files import read_archive, write_archive
from deahc.optimize.optimizer import FORMAT


@pytest.mark.parametrize("method", METHODS)
def test_the_points_are_those_of_minimize_through_saves_and_loads(method, tmp_path):
    options = {"max_evals": 700, "rng": 4, "x0": [2, 0.5], "integrality": [1, 0], "polish": True}
    direct, told = Recorder(), Recorder()
    expected = minimize(direct, BOX, method=method, **options)
    optimizer = Optimizer(BOX, method, **options)
    while not optimizer.done:
        optimizer.save(tmp_path / "state")
        optimizer = finish(Optimizer.load(tmp_path / "state"), told, batches=37)
    np.testing.assert_array_equal(told.points, direct.points)
    for field in ("x", "fun", "nfev", "nit", "history", "message", "success"):
        np.testing.assert_array_equal(optimizer.result[field], expected[field])


@pytest.mark.slow
def test_four_generations_here_and_six_in_a_new_process(tmp_path):
    whole = finish(Optimizer(BOX, "DESP", rng=1), batches=11).result
    optimizer = finish(Optimizer(BOX, "DESP", rng=1), batches=5)
    np.save(tmp_path / "asked.npy", optimizer.ask())
    optimizer.save(tmp_path / "état 1.npz")
    program = """
import deahc, numpy
optimizer, points = deahc.Optimizer.load("état 1.npz"), numpy.load("asked.npy")
for _ in range(6):
    optimizer.tell(((points - 1) ** 2).sum(axis=1))
    points = optimizer.ask()
print(optimizer.result.nit, optimizer.result.x.tolist())"""
    assert python(program, tmp_path).stdout == f"10 {whole.x.tolist()}\n"


def test_misuse_is_refused_and_leaves_the_state_whole():
    optimizer = Optimizer(BOX, max_evals=300, rng=1)
    with pytest.raises(RuntimeError, match="call ask"):
        optimizer.tell([1.0])
    points = optimizer.ask()
    keyed = dict(enumerate(map(bowl, points)))
    unordered = [keyed, set(keyed.values()), bytes(len(points))]
    for wrong in ([1.0], [], [None] * len(points), points, "text", *unordered):
        with pytest.raises((ValueError, TypeError)):
            optimizer.tell(wrong)
    points[:] = 0
    optimizer.tell(pd.DataFrame({"value": [bowl(x) for x in optimizer.ask()]}))
    with pytest.raises(RuntimeError, match="call ask"):
        optimizer.tell([1.0] * len(points))
    assert "not finished" in optimizer.result.message
    assert (finish(optimizer).result.x == minimize(bowl, BOX, max_evals=300, rng=1).x).all()
    with pytest.raises(RuntimeError, match="nothing more to ask"):
        optimizer.ask()


def test_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "state.npz"
    Optimizer(BOX).save(path)
    about, arrays = read_archive(path, KIND, FORMAT)
    write_archive(path, KIND, 99, about | {"format": 99}, arrays)
    with pytest.raises(ValueError, match="format 99"):
        Optimizer.load(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"state\.npz is damaged"):
        Optimizer.load(path)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))]
)
def test_a_copy_goes_on_alone_and_alike(clone):
    optimizer = finish(Optimizer(BOX, max_evals=400, rng=1), batches=9)
    points, twin = optimizer.ask(), clone(optimizer)
    history = finish(optimizer).result.history
    twin.tell([bowl(x) for x in points])
    np.testing.assert_array_equal(finish(twin).result.history, history)


@pytest.mark.parametrize("size", [2, 60])
@pytest.mark.parametrize("has_digest", [True, False])
def test_an_edited_file_is_refused(size, has_digest, tmp_path):
    path = tmp_path / "state.npz"
    finish(Optimizer(BOX, "DE", rng=1), batches=3).save(path)
    about, arrays = read_archive(path, KIND, FORMAT)
    about = {key: value for key, value in about.items() if has_digest or key != "digest"}
    write_archive(path, KIND, FORMAT, about, arrays | {"run.size": np.array(size)})
    with pytest.raises(ValueError, match="has changed" if has_digest else r"run\.size"):
        Optimizer.load(path)


@pytest.mark.slow
def test_no_edit_of_a_file_without_a_digest_crashes_or_hangs(tmp_path):
    """Release 0.1.0 wrote no digest. The child process runs tests/optimize/fuzz.py."""
    output = run([sys.executable, ROOT / "tests/optimize/fuzz.py", 80], tmp_path).stdout
    refused, resumed = map(int, output.split())
    assert min(refused, resumed) > 80


def test_both_front_doors_show_their_options_and_refuse_others():
    shared = inspect.signature(Optimizer).parameters
    assert (shared["init"].default, shared["method"].default) == ("random", "auto")
    assert {*shared, "workers"} < set(inspect.signature(minimize).parameters)
    with pytest.raises(TypeError, match="unknown keyword 'workers'; valid: bounds, method, max_ev"):
        Optimizer(BOX, workers=2)


def test_it_takes_each_of_the_options_that_minimize_takes(monkeypatch):
    plans = []

    def noted(*arguments, **options):
        plans.append(options)
        raise StopIteration

    shared = inspect.signature(Optimizer).parameters.values()
    options = {p.name: object() for p in shared if p.kind is p.KEYWORD_ONLY}
    assert {"xtol", "target", "rng"} < set(options)
    for module in ("minimize", "optimizer"):
        monkeypatch.setattr(f"deahc.optimize.{module}.make_plan", noted)
    for start in (lambda: Optimizer(BOX, **options), lambda: minimize(bowl, BOX, **options)):
        with pytest.raises(StopIteration):
            start()
    assert all(options.items() <= plan.items() for plan in plans)
