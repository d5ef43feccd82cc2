"""The searches that each release saved, in the folder of its commit. Version 0.1.0 is cd53986,
0.2.0 is both 4a27bf6 and e49102a, 0.3.0 is e44e6ce, and 0.4.0 is 2b8f89c."""

import copy
import math
import pickle
from itertools import pairwise, product

import numpy as np
import pytest
from support import BOX, KIND, ROOT, Recorder, bowl, finish

from deahc import Optimizer, minimize
from deahc.files import read_archive, write_archive
from deahc.optimize.saved import digest

STORED = ROOT / "tests/releases"
STAGES = ["start", "scout", "polish", "lshade", "strategy", "finished"]


def rippled(x):
    """Rosenbrock's valley with a ripple, in arithmetic that rounds alike on every machine."""
    x = x.tolist()
    valley = [10 * (b - a * a) * (b - a * a) + (1 - a) * (1 - a) for a, b in pairwise(x)]
    return math.fsum(valley + [3 * abs(a - round(a)) for a in x])


def released(release, name):
    """A search of `rippled` that a release saved, and what that release reported of it. These
    files are never to be made again."""
    with np.load(STORED / release / "expected.npz") as file:
        expected = {key.partition(".")[2]: file[key] for key in file if key.startswith(f"{name}.")}
    return Optimizer.load(STORED / release / f"searches/{name}.npz"), expected


def assert_nothing_is_lost(optimizer, expected):
    result = optimizer.result
    for field in ("x", "fun", "nfev", "history"):
        np.testing.assert_array_equal(result[field], expected[field])
    members = result.population.tolist()
    lost = [member for member in expected["population"].tolist() if member not in members]
    assert len(lost) <= 1  # cd53986 did not put x in the worst member's place
    assert optimizer.done or optimizer.ask().tolist() == expected["asked"].tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("release", "stage"),
    [
        *product(["cd53986", "4a27bf6", "e49102a"], STAGES),
        *product(["e44e6ce"], ["start", "20_batches", "150_batches", "330_batches", "finished"]),
        *product(["2b8f89c"], ["start", "150_batches", "finished"]),
    ],
)
def test_a_released_auto_opens_whole_and_goes_on_to_improve(release, stage):
    optimizer, expected = released(release, f"auto_{stage}")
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
    assert_nothing_is_lost(*released("4a27bf6", f"auto_{when}"))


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
    about, arrays = read_archive(STORED / "cd53986/searches/auto_polish.npz", KIND, 1)
    arrays["state.descent.x"] += 0.5
    write_archive(tmp_path / "state.npz", KIND, 1, about, arrays)
    with pytest.warns(UserWarning, match="lost the gain of its last step"):
        result = Optimizer.load(tmp_path / "state.npz").result
    assert result.fun == rippled(result.x)
    assert result.nfev == released("cd53986", "auto_polish")[1]["nfev"]


@pytest.mark.parametrize(
    ("release", "name"),
    [(p.parts[-3], p.stem) for p in sorted(STORED.glob("*/searches/*")) if "auto" not in p.stem],
)
def test_a_released_named_method_gives_the_points_that_it_would_have(release, name):
    optimizer, expected = released(release, name)
    result = finish(optimizer, rippled).result
    np.testing.assert_array_equal(result.history, expected["history"])
    np.testing.assert_array_equal(result.x, expected["x"])
    assert result.fun < expected["fun"]


def test_cd53986s_searches_of_the_bowl_resume():
    expected = minimize(bowl, BOX, method="DESPahcSPX", max_evals=2000, rng=1)
    result = finish(Optimizer.load(STORED / "cd53986/bowl_DESPahcSPX.npz")).result
    np.testing.assert_array_equal(result.history, expected.history)
    assert finish(Optimizer.load(STORED / "cd53986/bowl_auto.npz")).result.nfev == 2000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("release", "budget"), [("cd53986", 12), ("cd53986", 19), ("cd53986", 20), ("4a27bf6", 20)]
)
def test_a_finished_auto_with_a_tiny_budget_opens_with_its_best_point(release, budget):
    optimizer, expected = released(release, f"auto_budget_{budget}")
    assert_nothing_is_lost(optimizer, expected)
    result = optimizer.result
    assert (optimizer.done, result.nfev, result.fun) == (True, budget, rippled(result.x))


def test_a_pickled_search_resumes():
    optimizer = pickle.loads((STORED / "e49102a/DEahcSPX.pickle").read_bytes())
    expected = released("e49102a", "DEahcSPX")[1]
    np.testing.assert_array_equal(finish(optimizer, rippled).result.history, expected["history"])
