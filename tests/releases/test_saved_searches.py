"""What earlier releases saved, showed and shipped. In the stored files' names, the first release
is cd53986 (0.1.0), the second 4a27bf6 (0.2.0) and the third e49102a (also 0.2.0)."""

import copy
import math
import pickle
import pkgutil
import shutil
from itertools import pairwise

import numpy as np
import pytest
from notebook_cells import run_cells
from support import BOX, ROOT, Recorder, bowl, table
from test_optimizer import KIND, finish

from deahc import Optimizer, minimize
from deahc.files import read_archive, write_archive
from deahc.optimize.saved import digest
from deahc.report import provenance, score
from deahc.report.published import NUMERALS

STORED = ROOT / "tests/stored"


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
@pytest.mark.parametrize("release", ["first", "second", "third"])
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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("release", "budget"), [("first", 12), ("first", 19), ("first", 20), ("second", 20)]
)
def test_a_finished_auto_with_a_tiny_budget_opens_with_its_best_point(release, budget):
    optimizer, expected = released(f"{release}_auto_budget_{budget}")
    assert_nothing_is_lost(optimizer, expected)
    result = optimizer.result
    assert (optimizer.done, result.nfev, result.fun) == (True, budget, rippled(result.x))


def test_a_pickled_search_resumes():
    optimizer = pickle.loads((STORED / "third_DEahcSPX.pickle").read_bytes())
    expected = released("third_DEahcSPX")[1]
    np.testing.assert_array_equal(finish(optimizer, rippled).result.history, expected["history"])


@pytest.mark.parametrize(
    "path",
    [
        "deahc.algorithms.crossovers:CROSSOVERS",
        "deahc.compiled.jit:jit",
        "deahc.compiled.rows:copy",
        "deahc.reference:deahcspx",
    ],
)
def test_what_a_released_manual_imported_is_still_there(path):
    assert pkgutil.resolve_name(path)


@pytest.mark.parametrize("section", score.SECTIONS)
def test_the_third_releases_notebooks_give_the_committed_tables(section, tmp_path):
    (tmp_path / "data/runs").mkdir(parents=True)
    for path in ROOT.glob("data/runs/F1_*.npz"):
        shutil.copy(path, tmp_path / "data/runs")
    changes = {"dimensions": "10, 50"} if section == "V-E" else {}
    path = STORED / f"notebooks/0.2.0-e49102a/{section}.ipynb"
    run_cells(path, functions="F1", out=tmp_path, **changes)
    record = provenance.read(tmp_path)[section]
    one_child_climbs = 50 if section == "V-F" else 0  # only that release's notebook runs them
    assert (record["reading"], record["computed"]) == ("inferred", one_child_climbs)
    for committed in score.read_tables(ROOT, [section]):
        if len(expected := committed.frame[committed.frame.problem == "F1"]):
            found = table(tmp_path, NUMERALS.index(committed.numeral) + 1)
            assert found.verdict.tolist() == expected.verdict.tolist()
            np.testing.assert_array_equal(found["mean"], expected["mean"])
