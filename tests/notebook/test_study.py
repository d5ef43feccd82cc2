"""Reruns so simple that the numbers, marks and verdicts in their files can be worked by hand."""

import math
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import table

import deahc
from deahc.notebook import Study

pytestmark = pytest.mark.slow

LEVELS = {"third": 3, "first": 1, "sixth": 6, "second": 2, "fifth": 5, "fourth": 4}


def line(shift=0, **more):
    return deahc.Problem("line", lambda x: x[0] + shift, [(0, 10)], **more)


def stand(fun, bounds, max_evals, rng, level, spread=0.5):
    fun([level + spread * rng.random()])


def rerun(out, functions, algorithms, *, budget=None, **changes):
    given = {"trials": 4, "budget_scale": 0.01, "seed": 1, "workers": 1} | changes
    study = Study("V-C", out=out, functions=functions, algorithms=algorithms, **given)
    runs = study.run(
        study.functions, study.algorithms, population=30, boundary="none", budget=budget
    )
    study.table("I", runs)
    study.show_yours(runs)
    study.finish()


def read(out, name):
    return pd.read_csv(out / f"data/{name}.csv")


def errors_on_line(out):
    return read(out, "trials/V-C").query("problem == 'line'").error.to_numpy()


@pytest.fixture(scope="module")
def ladder(tmp_path_factory):
    """Six algorithms that never overlap, on negative values."""
    out = tmp_path_factory.mktemp("ladder")
    algorithms = {
        f"{name} of the six variants": partial(stand, level=level) for name, level in LEVELS.items()
    }
    rerun(out, [line(-100)], algorithms)
    return out


def test_negative_values_are_ranked_and_do_not_tie_as_solved(ladder):
    ranks = read(ladder, "tables/ranks_V-C")
    assert ranks.mean_rank.tolist() == list(LEVELS.values())
    assert ranks.wins.tolist() == [6 - level for level in LEVELS.values()]
    assert ranks.friedman_p.isna().all()  # one function is no evidence about functions


def test_only_what_beats_every_column_is_bold(ladder):
    assert table(ladder, 1).winner.tolist() == [level == 1 for level in LEVELS.values()]


def test_curves_hold_values_when_the_stated_optimum_is_wrong(tmp_path):
    algorithms = {str(level): partial(stand, level=level, spread=0) for level in (1, 2)}
    rerun(tmp_path, [line(optimal_value=7)], algorithms, trials=1)
    assert table(tmp_path, 1)["mean"].tolist() == [1, 2]
    curves = read(tmp_path, "trials/curves_V-C")
    assert curves.groupby("algorithm").error.last().tolist() == [1, 2]


def test_trials_that_end_at_minus_infinity_lose(tmp_path):
    pit = deahc.Problem("pit", lambda x: x[0] if x[0] > 1 else -math.inf, [(0, 10)])
    algorithms = {"fallen": partial(stand, level=0), "upright": partial(stand, level=5)}
    rerun(tmp_path, [pit], algorithms)
    (found,) = read(tmp_path, "tables/comparison_V-C").itertuples()
    assert (found.algorithm, found.outcome, found.a12) == ("fallen", "worse", 0)
    assert read(tmp_path, "trials/V-C").error[:4].tolist() == [math.inf] * 4


def test_successes_follow_a_users_accuracy_and_a_change_of_it(tmp_path):
    """The second level leaves the first trial as it was, so checking that one shows no change."""
    algorithms = [partial(stand, level=1)]
    rerun(tmp_path, [line(optimal_value=0, accuracy=2)], algorithms, trials=8)
    assert table(tmp_path, 1).successes[0] == 8
    errors = errors_on_line(tmp_path)
    stricter = errors[0] + 1e-9
    rerun(tmp_path, [line(optimal_value=0, accuracy=stricter)], algorithms, trials=8)
    assert table(tmp_path, 1).successes[0] == sum(errors < stricter) < 8


def capped(fun, bounds, max_evals, rng, cap):
    fun(np.minimum(bounds[:, 1] * rng.random(), cap))


def test_a_change_seen_on_a_built_in_function_recomputes_the_users_function_too(tmp_path):
    """The cap leaves the first trial on the line as it was, so only the sphere shows the change."""
    functions = ["sph", line()]
    rerun(tmp_path, functions, [partial(capped, cap=100)], trials=8)
    before = errors_on_line(tmp_path)
    cap = before[0] + 1e-9
    assert before.max() > cap
    rerun(tmp_path, functions, [partial(capped, cap=cap)], trials=8)
    assert errors_on_line(tmp_path) == pytest.approx(np.minimum(before, cap))


def test_budget_scale_multiplies_a_budget_that_a_table_states(tmp_path):
    rerun(tmp_path, "sph", "DE", budget=40_000, budget_scale=0.03)
    assert table(tmp_path, 1).budget.tolist() == [1200]
    assert read(tmp_path, "trials/V-C").evaluations.tolist() == [1200] * 4


def test_more_trials_than_the_papers_get_a_verdict(tmp_path):
    rerun(tmp_path, "sph", "DE", trials=51, budget_scale=1)
    (row,) = table(tmp_path, 1).itertuples()
    assert (row.paper_trials, row.trials, row.verdict) == (50, 51, "agrees")


def test_six_long_labels_share_one_table_with_one_bold_entry(ladder):
    latex = (ladder / "data/tables/comparison_V-C.tex").read_text("utf-8")
    assert latex.count(r"\begin{table") == 1
    (bold,) = re.findall(r"\\bfseries ([^}]+)\}", latex)
    assert -99 <= float(bold) <= -98.5


def fails_on_the_sphere(fun, bounds, max_evals, rng):
    assert len(bounds) == 1
    fun([0])


def test_the_table_names_what_failed_and_what_is_left_out(tmp_path):
    broken = deahc.Problem("broken", lambda x: x[7], [(0, 1)])
    algorithms = {"never": lambda *_: 1 / 0, "half": fails_on_the_sphere, "DE": "DE"}
    rerun(tmp_path, [line(), "sph", broken], algorithms)
    latex = " ".join((tmp_path / "data/tables/comparison_V-C.tex").read_text("utf-8").split())
    for words in (
        "say that half is better than",
        "Left out, for failing on every function: never.",
        "half failed on sph, N = 30.",
        "The mean ranks leave out sph, N = 30.",
        "Left out, as every algorithm failed there: broken.",
    ):
        assert words in latex
