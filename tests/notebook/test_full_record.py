"""What `compare` gives for a journal: dimensions, BBOB, the record of a trial, and its folder."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import packages_or_skip

import deahc
from deahc import notices
from deahc.verdicts.rank_tests import holm

SMALL = {"dimension": 2, "trials": 3, "max_evals": 200}


def sampling(fun, bounds, max_evals, rng):
    fun(rng.uniform(*bounds.T, (max_evals, len(bounds))))


def test_several_dimensions_are_the_separate_calls_in_one_table():
    budgets = {2: 300, 5: 900}
    given = {"algorithms": ["L-SHADE", "DE", "DEahcSPX"], "functions": "ros ras sch", "trials": 8}
    both = deahc.compare(**given, dimension=[2, 5], max_evals=budgets)
    apart = [deahc.compare(**given, dimension=n, max_evals=budgets[n]) for n in budgets]
    for n, alone in zip(budgets, apart, strict=True):
        for name in ("tests", "ranks", "summary"):
            some = getattr(both, name).query(f"dimension == {n}").reset_index(drop=True)
            pd.testing.assert_frame_equal(some, getattr(alone, name))
    for _, some in both.tests.groupby(["dimension", "algorithm", "against"]):
        assert some.p.tolist() == pytest.approx(holm(some.p_unadjusted))
    assert [both.latex().count(word) for word in (r"\caption", "Mean rank")] == [1, 2]


def test_the_seed_changes_every_trial_and_repeats_them():
    first, again, other = (
        deahc.compare(["DE", sampling], "ros", seed=seed, **SMALL).trials.error
        for seed in (1, 1, 2)
    )
    assert ((first == again).all(), (first != other).all()) == (True, True)


def test_bbob_agrees_with_iohs_own_logger_on_the_same_points(tmp_path):
    packages_or_skip("ioh")
    import ioh

    def search(fun, bounds, max_evals, rng):
        best = rng.uniform(*bounds.T)
        for step in np.geomspace(1, 1e-6, 100):
            points = fun.repair(best + step * rng.normal(size=(10, 2)))
            with (tmp_path / "points").open("ab") as file:
                points.tofile(file)
            best = points[np.argmin(fun(points))]

    results = deahc.compare([search, "DE"], "bbob-f1 bbob-f8", **SMALL | {"max_evals": 1000})
    seen = iter(np.fromfile(tmp_path / "points").reshape(-1, 1000, 2)[:6])
    mine = results.trials.query("algorithm == 'search'")
    curves = results.curves.query("algorithm == 'search'").groupby(["problem", "trial"])
    for trial in mine.itertuples():
        function = ioh.get_problem(int(trial.problem[6:]), trial.trial + 1, 2)
        logger = ioh.logger.Store([ioh.logger.trigger.ALWAYS], [ioh.logger.property.RAWYBEST])
        function.attach_logger(logger)
        function(next(seen).tolist())
        ((((run,),),),) = [
            [[list(c.values()) for c in b.values()] for b in a.values()]
            for a in logger.data()["None"].values()
        ]
        lowest = np.array([run[k]["raw_y_best"] for k in range(1000)])
        curve = curves.get_group((trial.problem, trial.trial))
        np.testing.assert_allclose(curve.error, lowest[curve.evaluations - 1], 1e-5, 1e-12)
        assert trial.error == pytest.approx(lowest[-1], abs=1e-12)
        assert trial.x.tolist() == function.state.current_best.x.tolist()
        first = np.argmax(lowest < 1e-8) + 1 if lowest[-1] < 1e-8 else pd.NA
        assert repr(trial.reached_at) == repr(
            first if first is pd.NA else type(trial.reached_at)(first)
        )
    assert mine.reached_at.notna().any()


def test_bbob_is_all_24_functions():
    packages_or_skip("ioh")
    summary = deahc.compare(["DE", "DESP"], ["bbob"], **SMALL).summary
    assert summary.problem[::2].tolist() == [f"bbob-f{k}" for k in range(1, 25)]


def test_a_climb_is_told_the_best_member_and_the_count_and_is_charged_for_its_own(tmp_path):
    def climb(fun, x, values, best, rng):
        assert (values[best], fun.max_evals) == (values.min(), 9000)
        before = fun.evaluations
        if before < 8990:
            fun(x[:2])
            assert fun.evaluations == before + 2

    algorithms = {"mine": deahc.DifferentialEvolution(local_search=climb), "DE": "DE"}
    trials = deahc.compare(
        algorithms | {"SPX": "DEahcSPX"}, "F9", dimension=10, trials=2, max_evals=9000
    ).trials
    spent = trials.groupby("algorithm", sort=False).climb_evaluations.max()
    assert (spent["mine"], spent["DE"] is pd.NA, 280 < spent["SPX"] < 900) == (2 * 280, True, True)
    f9 = deahc.problem("F9", 10)
    assert trials.error.tolist() == pytest.approx(f9(np.stack(trials.x)) - f9.optimal_value)
    assert trials.seconds.between(0, 60, "neither").all()


def test_the_midpoint_rule_repairs_towards_the_best_point():
    def search(fun, bounds, max_evals, rng):
        fun([[10, 20], [50, 60]])
        assert fun.repair([300, -300]).tolist() == [55, -40]
        assert fun.repair([[300, 0], [0, -300]]).tolist() == [[55, 0], [0, -40]]
        assert fun([300, -300]) == 55**2 + 40**2

    results = deahc.compare([search, "DE"], "sph", boundary="midpoint", **SMALL)
    assert results.trials.evaluations[0] == 3


@pytest.mark.parametrize("boundary", ["reflect", "redraw", "clip", "midpoint"])
def test_rows_give_what_single_points_give(boundary):
    def search_by(evaluate):
        def search(fun, bounds, max_evals, rng):
            while True:
                evaluate(fun, rng.normal(0, 90, (70, 10)))

        return search

    algorithms = {
        "rows": search_by(lambda f, x: f(x)),
        "each": search_by(lambda f, x: [*map(f, x)]),
    }
    given = {"dimension": 10, "trials": 2, "max_evals": 333, "boundary": boundary}
    rows, each = deahc.compare(algorithms, "F4 F1", **given).curves.groupby("algorithm").error
    assert rows[1].tolist() == each[1].tolist()


@pytest.mark.usefixtures("undrawn")
def test_load_gives_the_same_results_with_none_of_the_code(tmp_path):
    bowl = deahc.Problem("=1", lambda x: float(x @ x), [(-1, 2)] * 2)
    algorithms = {
        "NA": sampling,
        "007": lambda fun, *_: fun([0, 0][:1] * len(_[0])),
        "DE": "DEahcSPX",
    }
    results = deahc.compare(
        algorithms, ["sph", bowl], **SMALL | {"dimension": [2, 3]}, out=tmp_path
    )
    for path in tmp_path.glob("data/runs/*"):
        path.unlink()
    loaded = deahc.load(tmp_path)
    for name in ("summary", "trials", "curves", "tests", "ranks"):
        assert getattr(loaded, name).astype(str).equals(getattr(results, name).astype(str)), name
    assert (loaded.notes, loaded.latex()) == (results.notes, results.latex())
    assert len(loaded.plot().axes) == 3

    record = tmp_path / "data/trials/record.json"
    record.write_text(json.dumps(json.loads(record.read_bytes()) | {"format": 3}))
    with pytest.raises(ValueError, match="upgrade deahc"):
        deahc.load(tmp_path)
    with pytest.raises(FileNotFoundError, match="not a folder that"):
        deahc.load(tmp_path / "data")


@pytest.mark.usefixtures("undrawn")
def test_a_users_files_are_kept_and_replaced_tables_are_named(tmp_path, monkeypatch):
    said = []
    monkeypatch.setattr(notices, "send", said.append)
    (tmp_path / "figures").mkdir()
    for name in ("report.html", "figures/comparison.pdf"):
        (tmp_path / name).write_text("mine")
    for n in (2, 3):
        deahc.compare(["DE", "DESP"], "ros", **SMALL | {"dimension": n}, out=tmp_path)
    for name in ("report.html", "previous/figures/comparison.pdf"):
        assert (tmp_path / name).read_text() == "mine"
    assert ["was moved to" in said[0], "comparison.tex" in said[1]] == [True, True]


def test_ctrl_c_with_no_folder_does_not_say_that_trials_are_kept():
    def interrupted(fun, bounds, max_evals, rng):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        deahc.compare([interrupted, "DE"], "sph", **SMALL)
    assert "are kept" not in caught.value._render_traceback_()[0]


@pytest.mark.slow
def test_an_error_of_ours_crosses_a_process_pool():
    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, context) as pool,
        pytest.raises(ValueError, match="unknown function"),
    ):
        pool.submit(deahc.compare, ["DE", "DESP"], "shp").result()
