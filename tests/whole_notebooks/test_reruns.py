"""Reruns with other settings, a user's algorithm and sweeps: what is written is what was run."""

import json
import sys
import threading

import matplotlib
import pandas as pd
import pytest
from notebook_cells import run_cells
from support import ROOT, edit, packages_or_skip, small_cell, table

import deahc
from deahc import reference
from deahc.algorithms.engine.plain import PlainFunction
from deahc.experiments.cell import run_trials
from deahc.experiments.identity import key_of
from deahc.experiments.own import Own
from deahc.notebook import index, outputs, parameters
from deahc.notebook.index import defaults_of, notebooks
from deahc.notebook.settings import Settings
from deahc.report import score
from deahc.report.page import write_report

SMALL = {"trials": 3, "budget_scale": 0.01, "workers": 1}
MINE = """import deahc
best = deahc.DifferentialEvolution(strategy="best1bin", mutation=0.6)
def search(fun, bounds, max_evals, rng):
    while True:
        fun(rng.uniform(bounds[:, 0], bounds[:, 1]))
sunk = deahc.Problem("sunk", lambda x: float(x @ x) - 5, [(-1, 1)] * 3)
"""


def rerun(section, out, **typed):
    return run_cells(notebooks()[section], out=out, **SMALL | typed)


@pytest.mark.parametrize("name", notebooks())
def test_the_library_knows_each_notebooks_defaults(name):
    packages_or_skip(*index.PEERS.get(name, []))
    assert not Settings(name, defaults_of(notebooks()[name])).changed


def test_captions_figures_and_the_report_say_what_was_run(tmp_path, capsys):
    rerun("V-C", tmp_path, dimension=20)
    assert "not defined at N = 20: F1, F2" in capsys.readouterr().out
    page = write_report(tmp_path).read_text("utf-8")
    for text in [
        page,
        *(path.read_text("utf-8") for path in tmp_path.glob("data/tables/table_*.[mt]*")),
    ]:
        assert "Inferred reading, run with trials = 3, dimension = 20" in text
        assert "N = 30" not in text
    assert "Final errors, N = 20, P = 30" in page
    assert set(score.read_claims(tmp_path).outcome) == {"not tested"}


def test_sections_that_were_run_differently_are_scored_apart(tmp_path):
    rerun("V-C", tmp_path, functions="sph", F=0.5)
    rerun("V-F", tmp_path, functions="F1", reading="printed")
    labels = list(score.scores(score.read_tables(tmp_path), score.read_claims(tmp_path)))
    assert [("F = 0.5" in label, label[:7]) for label in labels] == [
        (True, "Inferre"),
        (False, "Printed"),
    ]
    assert all(label in write_report(tmp_path).read_text("utf-8") for label in labels)


@pytest.mark.parametrize("section", score.SECTIONS)
@pytest.mark.parametrize("typed", [{"F": 0.5}, {"reading": "printed"}, {"seed": 1}])
def test_a_typed_value_never_overwrites_the_committed_results(section, typed):
    with pytest.raises(ValueError, match="would overwrite the committed results"):
        Settings(section, defaults_of(notebooks()[section]) | typed | {"out": ROOT})


def test_a_run_that_does_not_finish_changes_none_of_a_sections_files(tmp_path):
    def files():
        return {k: v for k, v in outputs.files_in(tmp_path).items() if "data/runs" not in k}

    rerun("V-C", tmp_path, functions="sph", F="0.5, 0.7")
    before = files()
    rerun("V-C", tmp_path, functions="sph", F=0.6, stop_before="study.finish")
    assert files() == before
    rerun("V-C", tmp_path, functions="sph", F=0.6)
    assert set(before) - set(files()) == {
        "data/tables/sweep_V-C.csv",
        "figures/sweep_V-C.pdf",
        "figures/sweep_V-C.png",
    }


@pytest.mark.parametrize("is_refresh", [False, True])
def test_an_earlier_runs_notebook_is_deleted_unless_it_is_the_clones_own(is_refresh, tmp_path):
    outputs.publish(tmp_path, "a", {"a.ipynb": b"1", "a.csv": b"1"}, is_refresh)
    outputs.publish(tmp_path, "a", {}, is_refresh)
    assert [path.name for path in tmp_path.glob("a.*")] == ["a.ipynb"] * is_refresh


@pytest.mark.parametrize(("dimensions", "left_out"), [("100, 200", 10), ("50, 100", 0)])
def test_a_function_is_left_out_if_it_has_none_of_the_dimensions(dimensions, left_out):
    settings = Settings("V-E", defaults_of(notebooks()["V-E"]) | {"dimensions": dimensions})
    assert settings.left_out == [f"F{k + 1}" for k in range(left_out)]


def test_files_come_from_one_run_with_writers_at_once_and_after_a_kill(tmp_path, monkeypatch):
    def publish(mark, name="a"):
        files = {f"{name}/{k}": bytes([mark]) for k in range(30)}
        outputs.publish(tmp_path, name, files, report=False)

    writers = [threading.Thread(target=publish, args=[mark]) for mark in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        for writer in writers:
            action(writer)
    assert len(set(outputs.files_in(tmp_path / "a").values())) == 1
    with monkeypatch.context() as killed:
        killed.setattr(outputs, "_move_in", lambda *_: [])
        publish(9)
    publish(0, "b")
    assert set(outputs.files_in(tmp_path / "a").values()) == {b"\t"}


@pytest.mark.parametrize("section", score.SECTIONS)
def test_a_sweep_with_ones_own_algorithm_in_each_section(section, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    sizes = {"populations": "50, 100", "dimensions": "10, 20", "n_p": "5"}
    typed = {k: v for k, v in sizes.items() if k in defaults_of(notebooks()[section])}
    names = rerun(
        section, tmp_path, functions="sph", algorithms="DEahcSPX, mine:best", F="0.5,0.9", **typed
    )
    first = score.read_tables(tmp_path, [section])[0].frame
    means = first.groupby(["algorithm", "sweep"])["mean"].sum()
    assert names["study"].reading == "printed"
    assert means["DEahcSPX", "F = 0.5"] != means["DEahcSPX", "F = 0.9"]
    assert means["best", "F = 0.5"] == means["best", "F = 0.9"]  # it sets its own F
    compared = pd.read_csv(tmp_path / f"data/tables/comparison_{section}.csv")
    assert {*compared.algorithm, *compared.against} == {"best", "DEahcSPX"}
    assert compared.problem.is_unique
    swept = pd.read_csv(tmp_path / f"data/tables/sweep_{section}.csv").query("algorithm == 'best'")
    for value in ("F = 0.5", "F = 0.9"):
        assert swept[value].sum() == pytest.approx(means["best", value], rel=1e-5)
    assert (tmp_path / f"figures/sweep_{section}.png").exists()


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("0.5,0.7,0.9", [0.5, 0.7, 0.9]),
        ("0.9 .5", [0.5, 0.9]),
        ([0, 1], [0, 1]),
        ("0, 1", [0, 1]),
        ("0.5", 0.5),
    ],
)
def test_a_sweep_is_understood_and_a_decimal_comma_is_not(typed, expected):
    assert parameters.convert({"Cr": typed}) == {"Cr": expected}
    for wrong in ("0,5", "0,5; 0,7", "0,1"):
        with pytest.raises(ValueError, match=r"has a comma.*sweep"):
            parameters.convert({"F": wrong})


def test_a_plain_function_and_a_problem_with_no_known_optimum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    names = rerun("V-C", tmp_path, functions="ras, sph, mine:sunk", algorithms="DE, mine:search")
    rows = table(tmp_path, 1).set_index(["problem", "algorithm"])
    assert rows.measure["sunk"].tolist() == ["value"] * 2
    assert rows["mean"]["sunk"].between(-5, -4).all()
    assert rows.successes["sunk"].isna().all()
    assert "sunk" not in set(table(tmp_path, 2).problem)
    assert rows.trials["sph", "search"] == 3
    panels = deahc.report.plots.convergence(names["runs"], [("sph", 30, 30)], ["ras", "sunk"]).axes
    assert [axis.get_title("left").split()[1] for axis in panels] == ["sph,", "ras,", "sunk,"]
    assert [axis.get_ylabel() for axis in panels] == ["Error", "Error", "Value"]
    record = json.loads((tmp_path / "data/provenance/V-C.json").read_bytes())
    assert (record["reading"], record["computed"]) == ("printed", 18)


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
        (plain(lambda fun, bounds, *_: bounds[99]), r"IndexError[\s\S]*test_reruns.py\", line \d+"),
        (plain(lambda fun, *_: fun([1.0])), r"shape \(10,\).* not shape \(1,\)"),
        (plain(lambda *_: None), "without calling fun"),
        (plain(lambda *_: sys.exit()), "SystemExit"),
        (plain(endless, deahc.Problem("p", lambda x: x[7], [(0, 1)])), r"IndexError[\s\S]*x\[7\]"),
    ],
)
def test_a_users_error_comes_with_its_traceback(cell, message):
    with pytest.raises(RuntimeError, match=message):
        run_trials(cell, [0])


def test_editing_an_algorithm_gets_a_new_key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)

    def keys():
        return [
            key_of(small_cell("sph", Own.load(f"mine:{name}").algorithm()))
            for name in ("best", "search")
        ]

    first = keys()
    assert keys() == first
    edit(tmp_path / "mine.py", "0.6", "0.7")
    assert not set(keys()) & set(first)


def test_the_reference_keeps_pace_with_the_compiled_algorithm():
    settings = {"boundary": "none", "budget": 40_000, "stop_error": 1e-7}
    slow = run_trials(plain(reference.deahcspx, **settings), range(5))["reached_at"]
    fast, de = (
        run_trials(small_cell("sph", m, **settings), range(30))["reached_at"]
        for m in ("DEahcSPX", "DE")
    )
    assert slow.mean() == pytest.approx(fast.mean(), rel=0.07)
    assert slow.max() < de.mean()


def test_the_users_matplotlib_settings_change_no_figure(tmp_path):
    rerun("V-C", tmp_path / "a", functions="sph")
    with matplotlib.rc_context(
        {"text.usetex": True, "lines.linewidth": 9, "savefig.bbox": "tight"}
    ):
        rerun("V-C", tmp_path / "b", functions="sph")
        with deahc.report.figures.panels_of(1):
            pass  # a figure that is never saved
        assert matplotlib.rcParams["text.usetex"]
    assert outputs.files_in(tmp_path / "a/figures") == outputs.files_in(tmp_path / "b/figures")


@pytest.mark.parametrize("name", ["today", "bbob", "benchmark"])
def test_a_missing_extra_is_named_before_any_work(name, monkeypatch):
    monkeypatch.setattr(index, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r'needs .*: pip install ".\[peers\]"'):
        Settings(name, defaults_of(notebooks()[name]))
