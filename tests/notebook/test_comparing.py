"""`deahc.compare`."""

import re
import tempfile
import traceback

import numpy as np
import pandas as pd
import pytest
from notebook_cells import run_cells
from scipy import stats

import deahc
from deahc import reference
from deahc.algorithms.engine.boundary import RULES
from deahc.notebook.index import notebooks
from deahc.verdicts.caveats import REPAIRED

ITSELF = {
    "compiled": "DEahcSPX",
    "plain": "deahc.reference:deahcspx",
    "hook": deahc.DifferentialEvolution(local_search=reference.ahcxls),
}
SMALL = {"dimension": 10, "trials": 4, "max_evals": 300}


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("rule", RULES)
def test_an_algorithm_ties_with_itself_by_every_route(rule, tmp_path):
    """F1's optimum is near the bounds, so the rule matters. The section reuses the trials. Of these
    fifteen pairs, one would often differ at 5% by chance, so each is tested at 0.3%."""
    given = {"dimension": 10, "trials": 12, "boundary": rule, "out": tmp_path}
    results = deahc.compare(ITSELF | {"DE": "DE"}, ["F1"], max_evals=8000, **given)
    differs = results.tests.set_index(["algorithm", "against"]).p < 0.003
    assert differs.drop("DE", level="against").tolist() == [False] * 3
    assert differs.xs("DE", level="against").tolist() == [True] * 3  # so it could tell
    assert results.notes == []
    run_cells(notebooks()["V-C"], algorithms=ITSELF, functions="F1", budget_scale=0.08, **given)
    assert pd.read_csv(tmp_path / "data/tables/comparison_V-C.csv").p.min() > 0.003
    in_section = pd.read_csv(tmp_path / "data/trials/V-C.csv").error
    np.testing.assert_allclose(in_section, results.trials.error[:36])


@pytest.fixture(scope="module")
def results():
    algorithms = {"Mine": "DEahcSPX", "DE": "DE", "jDE": "DESP"}
    options = {"dimension": 10, "trials": 9, "max_evals": 28_000, "sizes": {"jDE": 50}}
    return deahc.compare(algorithms, ["sph", "F1", "F8"], **options)


def test_the_frames_are_what_pandas_and_scipy_make_of_the_trials(results):
    trials = results.trials.assign(spent=lambda frame: frame.reached_at.fillna(28_000))
    cells = trials.groupby(["problem", "algorithm"], sort=False)
    expected = cells.agg(
        mean=("error", "mean"),
        sd=("error", "std"),
        median=("error", "median"),
        successes=("reached_at", "count"),
        trials=("trial", "nunique"),
        evaluations=("spent", "mean"),
    )
    found = results.summary.set_index(["problem", "algorithm"])
    np.testing.assert_allclose(found[expected.columns].astype(float), expected.astype(float))
    assert found.successes.between(1, 8).any()
    assert found.population["sph"].tolist() == [30, 30, 50]
    assert set(trials.boundary) == {"reflect"}
    a, b = (cells.get_group(("F8", name)).error for name in ("Mine", "jDE"))
    p = results.tests.set_index(["problem", "algorithm", "against"]).p_unadjusted
    assert p["F8", "Mine", "jDE"] == pytest.approx(stats.mannwhitneyu(a, b, method="exact").pvalue)
    marks = results.curves.query("algorithm == 'DE'").evaluations.unique()
    assert {1, 2, 3, 10, 100, 1000, *range(560, 28_001, 560)} <= set(marks)
    assert np.isin(marks, range(1000, 10_000)).sum() >= 20


def test_the_table_of_evaluations_has_the_successes_and_names_the_unsolved(results):
    latex = results.latex("evaluations", label="tab:n_10")
    (row,) = (line for line in latex.splitlines() if line.startswith("F1 "))
    summary = results.summary.query("problem == 'F1'")
    assert re.findall(r"\((\d+)\)", row) == [str(count) for count in summary.successes]
    assert f"{summary.evaluations.iloc[0]:,.0f}" in row
    assert "Left out, as no trial succeeded: F8." in latex
    assert r"\label{tab:n_10}" in latex
    for wrong in ({"measure": "speed"}, {"label": "a}b"}):
        with pytest.raises(ValueError, match=r"speed|a\}b"):
            results.latex(**wrong)


def test_a_function_whose_optimum_is_the_centre_is_marked(results):
    (note,) = results.notes
    assert note.startswith("sph: The optimum is the centre")
    assert re.findall(r"^(\w+)\$\^\\circ\$ &", results.latex(), re.M) == ["sph"]


def centre_first(fun, bounds, max_evals, rng):
    fun(bounds.mean(axis=1))
    while True:
        fun(rng.normal(0, 100, len(bounds)))


@pytest.mark.slow
def test_a_search_that_does_not_repair_is_marked_and_no_error_is_negative(tmp_path):
    for _ in "computed", "reused":
        results = deahc.compare([centre_first, "DE"], "ack", out=tmp_path, **SMALL)
        assert f"centre_first on ack: {REPAIRED}" in results.notes
        assert f"ack: {REPAIRED}" in (tmp_path / "data/tables/comparison.tex").read_text("utf-8")
        assert (results.trials.error.min(), results.curves.error.min()) == (0, 0)


def climb_by(share):
    def climb(fun, x, values, best, rng):
        x[best] *= share
        values[best] = fun(x[best])

    return deahc.DifferentialEvolution(local_search=climb)


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_changed_climb_is_computed_afresh_and_two_climbs_are_told_apart(tmp_path):
    def means(*shares):
        algorithms = {f"climb {k}": climb_by(share) for k, share in enumerate(shares)}
        return deahc.compare(algorithms, "sph", out=tmp_path, **SMALL).summary["mean"].tolist()

    halved, zeroed = means(0.5, 0)
    assert (means(0, 0.5), zeroed) == ([0, halved], 0)


def fails_on_ras(fun, bounds, max_evals, rng):
    fun([1 / int(bounds[0, 1] - 5)] * len(bounds))


@pytest.mark.slow
def test_an_exception_reaches_the_caller_and_only_out_keeps_the_trials(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for out, cells in [(None, 0), ("mine", 3)]:
        with pytest.raises(ZeroDivisionError) as caught:
            deahc.compare([fails_on_ras, "DE"], "sph ras", out=out, **SMALL)
        shown = "".join(traceback.format_exception(caught.value))
        assert re.search(r"fun\(\[1 / int[\s\S]*fails_on_ras on ras: trial \d", shown)
        assert len(list(tmp_path.rglob("*.npz"))) == cells
        assert [path.name for path in tmp_path.iterdir()] == ["mine"] * bool(out)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"algorithms": ["DE"]}, "it takes two algorithms"),
        ({"algorithms": ["DE", "LSHADE"]}, "did you mean 'L-SHADE'"),
        ({"algorithms": ["DE", reference.ahcxls]}, r"DifferentialEvolution\(local_search="),
        ({"functions": [np.sum]}, r"must be a deahc\.Problem"),
        ({"dimension": 20}, "F1 is not defined at dimension 20"),
        ({"boundary": "paper"}, "unknown boundary"),
        ({"sizes": {"DE": 3}}, "from 4 to"),
        ({"sizes": {"jDE": 30}}, "unknown label"),
        ({"max_evals": 0}, "max_evals must be from 1"),
        ({"dimension": [10, 30], "max_evals": {10: 5}}, "no budget for dimension 30"),
        ({"trials": 2.5}, "whole number"),
    ],
)
def test_bad_input_is_refused_before_any_work(wrong, message, tmp_path):
    given = {"algorithms": ["DE", "DESP"], "functions": ["F1"], "out": tmp_path / "out"}
    with pytest.raises(ValueError, match=message):
        deahc.compare(**given | wrong)
    assert not list(tmp_path.iterdir())
