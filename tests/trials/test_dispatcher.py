"""A user's code as people write it: results are never stale, and nonsense never scores."""

import dataclasses
import functools
import importlib
import json
import random
import sys

import numpy as np
import pandas as pd
import pytest
from support import edit, stored, table

import deahc
from deahc.notebook import Study
from deahc.report import provenance
from deahc.report.page import report
from deahc.trials.store import read_cell
from deahc.verdicts.caveats import COPIES
from deahc.verdicts.tables import t_tests

CODE = {
    "mine.py": """
import json, os, pathlib, numpy as np, deahc, early
def search(fun, bounds, max_evals, rng):
    import late
    with open("calls", "a") as file:
        file.write("x")
    step = json.loads(pathlib.Path("step.json").read_text()) + early.A + late.B + 1
    while True:
        fun(rng.normal(size=len(bounds)) * step)
def f(x):
    return x @ x + int(pathlib.Path("offset.txt").read_text()) + 0.01 * np.random.normal()
noisy = deahc.Problem("noisy", f, [(-1, 1)] * 2)
""",
    "early.py": "A = 1",
    "late.py": "B = 1",
    "step.json": "1",
    "offset.txt": "0",
}
SMALL = {"trials": 3, "budget_scale": 0.003, "seed": 1, "workers": 1}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", sys.path.copy())
        yield folder


@pytest.fixture
def code(home):
    for name, text in CODE.items():
        (home / name).write_text(text)
    return home


def rerun(out, functions="sph", algorithms="mine:search", section="V-C", dimension=10, **more):
    """Table I, and the run's provenance."""
    study = Study(section, out=out, functions=functions, algorithms=algorithms, **SMALL | more)
    runs = study.run(study.functions, study.algorithms, dimension=dimension, boundary="none")
    frame = study.table("I", runs).frame
    study.finish()
    return frame, provenance.read(out)[section]


def test_after_any_edits_the_tables_are_those_of_an_empty_folder(code, tmp_path):
    rng = random.Random(1)
    edits = {"mine.py": CODE["mine.py"].replace("B + 1", "B + {}"), "early.py": "A = {}"}
    edits |= {"late.py": "B = {}", "step.json": "{}", "offset.txt": "{}00"}
    names = [*edits, *rng.choices(list(edits), k=7)]
    rng.shuffle(names)
    for turn, name in enumerate(["early.py", *names]):
        (code / name).write_text(edits[name].format(rng.randint(2, 9)))
        options = {"functions": "sph mine:noisy", "trials": rng.choice([2, 3])}
        kept, _ = rerun(tmp_path / "kept", **options)
        afresh, _ = rerun(tmp_path / str(turn), **options)
        pd.testing.assert_frame_equal(kept, afresh)
    offset = int((code / "offset.txt").read_text())
    assert kept.set_index("problem")["mean"]["noisy"] == pytest.approx(offset, abs=3)


def test_unchanged_code_costs_one_trial_a_cell_and_changed_code_loses_nothing(code, tmp_path):
    rerun(tmp_path, "sph ras")
    before = stored(tmp_path)
    (code / "calls").write_text("")
    _, record = rerun(tmp_path, "sph ras")
    assert ((code / "calls").read_text(), record["computed"], record["reused"]) == ("xx", 0, 6)
    (code / "step.json").write_text("5")
    assert rerun(tmp_path, "sph ras")[1]["computed"] == 6
    aside = [read_cell(path) for path in tmp_path.glob("data/runs/outdated/*")]
    assert {trials.tobytes() for _, trials in aside} == set(before.values())
    assert aside[0][0]["label"] == "search"


def test_trials_that_never_repeat_are_kept_and_said_to_be_unchecked(home, tmp_path, capsys):
    def unseeded(fun, bounds, max_evals, rng):
        fun(np.random.default_rng().uniform(*bounds.T))

    first, _ = rerun(tmp_path, algorithms=[unseeded])
    again, record = rerun(tmp_path, algorithms=[unseeded])
    assert (first.equals(again), record["computed"]) == (True, 0)
    assert "reused unchecked" in "".join(record["faults"])
    assert "reused unchecked" in capsys.readouterr().out


def test_a_module_that_was_imported_before_its_edit_is_read_again(code, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(code)
    before, _ = rerun(tmp_path / "a")
    importlib.import_module("mine")
    edit(code / "early.py", "1", "7")
    assert rerun(tmp_path / "a")[0]["mean"][0] > 4 * before["mean"][0]


def test_a_section_that_ran_with_earlier_code_is_marked(code, tmp_path):
    def stale_after(section, dimension):
        rerun(tmp_path, section=section, dimension=dimension)
        return [warning.split()[0] for warning in provenance.outdated(tmp_path)]

    assert stale_after("V-C", 10) == stale_after("V-F", 5) == []
    (code / "early.py").write_text("A = 2")
    assert stale_after("V-C", 10) == stale_after("V-C", 10) == ["V-F"]
    assert "V-F is out of date" in report(tmp_path)
    assert stale_after("V-F", 5) == []


def test_an_algorithm_that_failed_puts_no_other_section_out_of_date(home, tmp_path):
    def search(fun, bounds, max_evals, rng):
        fun(bounds[:, 0] + 0 * bounds[7, 0])  # with five variables it fails

    for section, dimension in (("V-C", 10), ("V-F", 5)):
        _, record = rerun(tmp_path, section=section, dimension=dimension, algorithms=[search, "DE"])
    assert (record["failed"], provenance.outdated(tmp_path)) == (1, [])


def test_things_from_a_cell_are_told_apart_and_their_edits_count(home, tmp_path):
    cell = {"STEP": 1.0}
    exec("def at(x):\n    return lambda fun, bounds, *_: fun(bounds[:, 0] * 0 + x * STEP)", cell)
    things = [cell["at"](1), cell["at"](2)]
    assert rerun(tmp_path, algorithms=things)[0]["mean"].tolist() == [10, 40]
    cell["STEP"] = 3.0
    assert rerun(tmp_path, algorithms=things)[0]["mean"].tolist() == [90, 360]


def test_a_change_that_one_cell_shows_recomputes_the_others(home, tmp_path):
    def search(fun, bounds, max_evals, rng):
        is_sphere = bounds[0, 1] == 100
        fun(np.full(len(bounds), float((home / "level").read_text()) if is_sphere else 1.0))

    for level, computed in [("1", 12), ("1", 0), ("2", 6)]:
        (home / "level").write_text(level)
        assert rerun(tmp_path, "sph ras", [search, "DE"])[1]["computed"] == computed


@dataclasses.dataclass
class Stand:
    level: float

    def __call__(self, fun, bounds, max_evals, rng):
        fun(np.full(len(bounds), self.level))


def test_an_unhashable_search_and_a_cached_helper_from_a_cell_run(home, tmp_path, monkeypatch):
    cell = {"__name__": "__main__", "cache": functools.cache}
    exec("@cache\ndef level(): return 2\ndef search(f, b, *_): f(b[:, 0] * 0 + level())", cell)
    monkeypatch.setattr(sys.modules["__main__"], "level", cell["level"], raising=False)
    frame, _ = rerun(tmp_path, algorithms=[Stand(1), cell["search"]])
    assert frame["mean"].tolist() == [10, 40]


def once(fun, bounds, max_evals, rng):
    fun(np.zeros(len(bounds)))


@pytest.mark.parametrize(
    "draw",
    [
        np.random.default_rng(7).normal,
        functools.partial(lambda parent: parent.spawn(1)[0].normal(), np.random.default_rng(7)),
        random.Random(7).random,
        np.random.normal,
    ],
)
def test_each_trial_gets_its_own_noise_and_repeats(draw, home, tmp_path):
    noise = deahc.Problem("noise", lambda x: draw(), [(0, 1)])
    frame, _ = rerun(tmp_path / "a", [noise], [once])
    assert frame.sd[0] > 0.01
    assert frame.equals(rerun(tmp_path / "b", [noise], [once])[0])


def test_trials_that_are_all_the_same_are_named(home, tmp_path):
    noise = deahc.Problem("noise", lambda x: np.random.default_rng(7).normal(), [(0, 1)])
    faults = rerun(tmp_path, [noise, "sph"], [once, "DE"])[1]["faults"]
    assert f"once on noise, once on sph: {COPIES}" in faults


def test_a_module_with_the_name_of_one_of_pythons_is_named(home, tmp_path):
    (home / "random.py").write_text("search = None")
    with pytest.raises(ValueError, match=r"rename random\.py"):
        rerun(tmp_path, algorithms="random:search")
    (home / "random.py").unlink()


def test_a_sweep_leaves_a_setting_that_a_de_states_even_if_it_is_the_default(tmp_path):
    stated = deahc.DifferentialEvolution(mutation=0.9, recombination=0.2)
    unstated = deahc.DifferentialEvolution(recombination=0.3)
    frame, _ = rerun(tmp_path, algorithms=[stated, unstated], F="0.5, 0.9", budget_scale=0.02)
    assert frame.groupby("algorithm", sort=False)["mean"].nunique().tolist() == [1, 2]


def test_results_keep_the_label_that_they_were_made_with(tmp_path):
    given = {"functions": "sph", "algorithms": "DE DEahcSPX", "reading": "printed"} | SMALL
    old = Study("V-C", out=tmp_path, **given)
    runs = old.run(["sph"], old.algorithms, boundary="none")
    frame = old.table("II", runs).frame
    new = Study("V-C", out=tmp_path, F=0.5, **given)
    new.listing("tests", t_tests(frame, "DEahcSPX", 0.05))
    new.listing("means", runs.means().reset_index())
    new.table("I", runs)
    new.finish()
    for name in ("tests", "means", "table_01"):
        (label,) = set(pd.read_csv(tmp_path / f"data/tables/{name}.csv").settings)
        assert "F =" not in label
    assert "F = 0.5" in json.loads((tmp_path / "data/provenance/V-C.json").read_bytes())["settings"]
    assert len(table(tmp_path, 1)) == 2


def test_a_cell_that_failed_part_of_the_way_is_left_out_and_its_trials_are_kept(home, tmp_path):
    def search(fun, bounds, max_evals, rng):
        with open(tmp_path / "calls", "a") as calls:
            assert calls.tell() < 2, "the third trial"
            calls.write("x")
        fun(rng.random(len(bounds)))

    frame, record = rerun(tmp_path, algorithms=[search, "DE"])
    assert (frame.algorithm.tolist(), record["failed"], record["computed"]) == (["DE"], 1, 5)


def test_a_list_of_problems_in_a_file_runs(home, tmp_path):
    (home / "suite.py").write_text(
        "import deahc\n"
        "SUITE = [deahc.Problem(f'at {k}', lambda x, k=k: k, [(0, 1)], 0) for k in (2, 5)]\n"
        "SUITE += ['RAS', deahc.problem('F7', 10)]"
    )
    frame = rerun(tmp_path, "suite:SUITE", "DE")[0].set_index("problem")
    assert frame["mean"][["at 2", "at 5"]].tolist() == [2, 5]
    assert frame.boundary[["ras", "F7"]].tolist() == ["none", "none"]


def test_two_problems_of_one_name_each_run_their_own_function(tmp_path):
    study = Study("V-C", out=tmp_path, **SMALL)
    problems = [deahc.Problem("p", lambda x, n=n: n, [(0, 1)] * n, 0) for n in (2, 3)]
    runs = study.run(problems, {"DE": "DE"}, boundary="clip")
    assert [result.sample().mean for result in runs] == [2, 3]


def test_namesakes_in_two_modules_go_by_their_modules(code, tmp_path):
    (code / "other.py").write_text("from mine import search")
    frame, _ = rerun(tmp_path, algorithms="mine:search, other:search")
    assert frame.algorithm.tolist() == ["mine:search", "other:search"]
