"""Ask and tell."""

import copy
import math
import pickle
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from support import BOX, ROOT, Recorder, bowl, python, run

from deahc import Optimizer, minimize
from deahc.algorithms.methods import METHODS
from deahc.files import read_archive, write_archive
from deahc.optimize.optimizer import FORMAT
from deahc.optimize.saved import digest

KIND = "a deahc optimizer"
STORED = ROOT / "tests/stored"


def finish(optimizer, objective=bowl, batches=10**9):
    while not optimizer.done and (batches := batches - 1) >= 0:
        optimizer.tell([objective(x) for x in optimizer.ask()])
    return optimizer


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


def test_no_edit_of_a_file_without_a_digest_crashes_or_hangs(tmp_path):
    """Release 0.1.0 wrote no digest. The child process runs tests/fuzz.py."""
    output = run([sys.executable, ROOT / "tests/fuzz.py", 80], tmp_path).stdout
    refused, resumed = map(int, output.split())
    assert min(refused, resumed) > 80


def rippled(x):
    """Rosenbrock's valley with a ripple, in arithmetic that rounds alike on every machine."""
    x = x.tolist()
    valley = [10 * (b - a * a) * (b - a * a) + (1 - a) * (1 - a) for a, b in pairwise(x)]
    return math.fsum(valley + [3 * abs(a - round(a)) for a in x])


def released(name):
    """A search of `rippled` that a release saved, and what that release reported of it. These
    files are never to be made again."""
    with np.load(STORED / "searches/expected.npz") as file:
        expected = {key.partition(".")[2]: file[key] for key in file if key.startswith(f"{name}.")}
    return Optimizer.load(STORED / f"searches/{name}.npz"), expected


def assert_nothing_is_lost(optimizer, expected):
    result = optimizer.result
    for field in ("x", "fun", "nfev", "history"):
        np.testing.assert_array_equal(result[field], expected[field])
    members = result.population.tolist()
    lost = [member for member in expected["population"].tolist() if member not in members]
    assert len(lost) <= 1  # the first release did not put x in the worst member's place
    assert optimizer.done or optimizer.ask().tolist() == expected["asked"].tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stage", ["start", "scout", "polish", "lshade", "strategy", "finished"])
@pytest.mark.parametrize("release", ["first", "second"])
def test_a_released_auto_opens_whole_and_goes_on_to_improve(release, stage):
    optimizer, expected = released(f"{release}_auto_{stage}")
    assert_nothing_is_lost(optimizer, expected)
    assert_nothing_is_lost(optimizer := copy.copy(optimizer), expected)
    assert optimizer.done == (stage == "finished")
    objective = Recorder(rippled)
    result = finish(copy.copy(finish(optimizer, objective, batches=3)), objective).result
    assert expected["nfev"] + len(objective.values) == result.nfev == 2000
    assert (result.success, result.fun) == (True, rippled(result.x))
    assert result.fun < expected["fun"] or stage == "finished"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("when", ["scouts_ended", "polish_ended", "budget_ended"])
def test_a_released_auto_whose_last_step_began_a_new_stage_opens_whole(when):
    assert_nothing_is_lost(*released(f"second_auto_{when}"))


@pytest.mark.parametrize("batches", [0, 20, 150, 330, 10**9])
def test_an_auto_that_other_code_saved_opens_without_its_insides(batches):
    saved = finish(Optimizer([(-3, 4)] * 6, max_evals=2000, rng=1), rippled, batches)
    expected = dict(saved.result, asked=None if saved.done else saved.ask())
    about, arrays = saved.__getstate__()
    arrays = {name: arrays[name] for name in arrays if not name.startswith("state.")}
    arrays |= {"source": np.array("other"), "now.run.batch.points": np.zeros((999, 8))}
    optimizer = Optimizer.__new__(Optimizer)
    optimizer.__setstate__((about | {"digest": digest(about, arrays)}, arrays))
    assert_nothing_is_lost(optimizer, expected)
    assert saved.done or finish(optimizer, rippled).result.fun < expected["fun"]


def test_a_released_step_that_cannot_be_retraced_costs_only_that_step(tmp_path):
    about, arrays = read_archive(STORED / "searches/first_auto_polish.npz", KIND, 1)
    arrays["state.descent.x"] += 0.5
    write_archive(tmp_path / "state.npz", KIND, 1, about, arrays)
    with pytest.warns(UserWarning, match="lost the gain of its last step"):
        result = Optimizer.load(tmp_path / "state.npz").result
    assert result.fun == rippled(result.x)
    assert result.nfev == released("first_auto_polish")[1]["nfev"]


@pytest.mark.parametrize(
    "name", [path.stem for path in sorted(STORED.glob("searches/*_*")) if "auto" not in path.stem]
)
def test_a_released_named_method_gives_the_points_that_it_would_have(name):
    optimizer, expected = released(name)
    result = finish(optimizer, rippled).result
    np.testing.assert_array_equal(result.history, expected["history"])
    np.testing.assert_array_equal(result.x, expected["x"])
    assert result.fun < expected["fun"]


def test_the_first_releases_searches_of_the_bowl_resume():
    expected = minimize(bowl, BOX, method="DESPahcSPX", max_evals=2000, rng=1)
    result = finish(Optimizer.load(STORED / "format1_DESPahcSPX.npz")).result
    np.testing.assert_array_equal(result.history, expected.history)
    assert finish(Optimizer.load(STORED / "format1_auto.npz")).result.nfev == 2000
