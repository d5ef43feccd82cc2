"""A study's tables and claims."""

from unittest import mock

import pandas as pd
import pytest
from support import link_store

import deahc
from deahc.notebook import METHODS, SUITE, Study, ratios
from deahc.notebook.reading import READINGS
from deahc.report import provenance
from deahc.report.folder import (
    read_claims,
)
from deahc.trials import workers

PAIR = {name: METHODS[name] for name in ("DE", "DEahcSPX")}


@pytest.fixture
def judge(tmp_path):
    """Judge the stored runs on sph and ack, under both readings, with these parameters."""
    link_store(tmp_path)

    def judged(options, **changes):
        given = {"trials": 50, "budget_scale": 1, "seed": 2008, "workers": 1, "reading": None}
        study = Study("V-C", out=tmp_path, **given | {"functions": "sph ack"} | changes)
        sph, ack = (study.run([f], PAIR, population=30, boundary="none") for f in ("sph", "ack"))
        test = ratios("DEahcSPX", "DE", "evaluations")
        return study.judge("It is faster.", "Section V-C", sph + ack, test, **options)

    return judged


def test_a_note_is_shown_only_with_what_it_was_written_of(judge):
    def notes(options, **changes):
        claim = judge({"note": "So it is."} | options, **changes)
        return [r for r in READINGS if r in claim.findings and claim.row(r)["note"]]

    suite = {"functions": " ".join(SUITE)}
    assert notes({"note_under": ["inferred"]}, **suite) == ["inferred"]
    assert notes({}, **suite) == ["inferred", "printed"]
    assert notes({}, trials=30, **suite) == []


def test_covers_chooses_the_runs_and_says_what_must_have_been_run(judge):
    whole = judge({"covers": {"problem": "ack"}})
    assert (whole.outcome, list(whole.finding.effects.cases)) == ("holds", ["ack"])
    part = judge({"covers": {"problem": ["ack", "F1"]}})
    assert part.outcome == "not tested"
    assert part.finding.verdict.startswith("Only a part of it was run, without F1.")
    assert judge({}).outcome == "not tested"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"role": "minor"}, "unknown role 'minor'"),
        ({"covers": {"problems": ["sph"]}}, "unknown covers 'problems'"),
        ({"covers": {"problem": ["sphere"]}}, "did you mean 'sph'"),
        ({"tables": "XX"}, "unknown table 'XX'"),
        ({"rivals": "DE"}, "run that table's cell first"),
    ],
)
def test_a_wrong_argument_is_refused(judge, options, message):
    with pytest.raises(ValueError, match=message):
        judge(options)


@pytest.fixture
def study(tmp_path):
    return Study("V-C", functions="sph", trials=2, budget_scale=0.01, out=tmp_path)


def test_a_claim_that_is_reworded_is_scored_once(study):
    runs = study.run(["sph"], PAIR, boundary="none")
    study.judge("It is beter.", "Section V-C", runs, ratios("DEahcSPX", "DE"))
    study.judge("It is faster.", "Section V-C", runs, ratios("DEahcSPX", "DE", "pace"))
    study.judge("It is better.", "Section V-C", runs, ratios("DEahcSPX", "DE"))
    study.judge("It is faster.", "Section VII", runs, ratios("DEahcSPX", "DE", "pace"))
    study.finish()
    claims = read_claims(study.out)
    assert claims[["claim", "where"]].to_numpy().tolist() == [
        ["It is better.", "Section V-C"],
        ["It is faster.", "Section VII"],
    ]


def test_run_checks_its_arguments(study):
    (result,) = study.run(["sph"], {"x": "deahcspx"}, boundary="None", reading="Inferred", seed=0)
    assert result.cell.seed == 0
    assert (result.cell.algorithm.updating, result.cell.boundary) == ("immediate", "none")
    with pytest.raises(ValueError, match="unknown reading 'both'"):
        study.run(["sph"], PAIR, boundary="none", reading="both")
    with pytest.raises(ValueError, match="must map labels"):
        study.run(["sph"], ["DE"], boundary="none")
    with pytest.raises(ValueError, match="file's name"):
        study.listing("../mine", pd.DataFrame())


def test_a_run_that_was_stopped_writes_nothing_until_it_has_been_finished(study, monkeypatch):
    old = study.run(["ras"], PAIR, boundary="none")
    with monkeypatch.context() as patch:
        patch.setattr(workers, "_keep_busy", mock.Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt) as caught:
            study.run(["sph"], PAIR, boundary="none")
    assert "Finished trials are kept" in caught.value._render_traceback_()[0]
    study.run(["ros"], PAIR, boundary="none")
    for step in (lambda: study.table("I", old), lambda: study.show_yours(old), study.finish):
        with pytest.raises(RuntimeError, match="did not finish"):
            step()
    assert not list(study.out.glob("data/t*"))
    study.run(["sph"], PAIR, boundary="none")
    study.finish()
    assert provenance.read(study.out)["V-C"]["reused"] == 0


def test_a_study_that_is_refused_leaves_the_earlier_one_unable_to_write(study):
    with pytest.raises(ValueError, match="unknown function") as caught:
        Study("V-C", {"study": study, "functions": "shp"})
    assert len(caught.value._render_traceback_()) == 1
    with pytest.raises(RuntimeError, match="did not finish"):
        study.finish()


def test_the_trials_of_runs_with_other_settings_can_be_joined(tmp_path):
    for f in (0.5, 0.9):
        study = Study("V-C", trials=2, budget_scale=0.01, F=f, seed=7, out=tmp_path / str(f))
        study.run(["sph"], PAIR, boundary="none")
        study.finish()
    keys = ["problem", "algorithm", "F", "Cr", "seed", "trial"]
    trials, curves = (
        pd.concat(map(pd.read_csv, tmp_path.glob(f"*/data/trials/{name}.csv")))
        for name in ("V-C", "curves_V-C")
    )
    errors = trials.set_index(keys).error
    assert errors.index.is_unique
    assert curves.groupby(keys).error.last().to_dict() == pytest.approx(errors.to_dict(), rel=1e-6)
    assert set(zip(trials.F, trials.Cr, trials.seed, strict=True)) == {(0.5, 0.9, 7), (0.9, 0.9, 7)}


def test_runs_with_other_settings_are_both_kept(study):
    first, second = (study.run(["sph"], PAIR, boundary="none", seed=seed) for seed in (1, 2))
    assert (first + second).trials().seed.value_counts().to_dict() == {1: 4, 2: 4}
    assert len(first + first) == 2
    with pytest.raises(ValueError, match="same label"):
        study.table("I", first + second)


def test_a_built_in_problem_is_the_same_as_an_object_and_by_name(study):
    given = {"dimension": 5, "boundary": "none"}
    named, made = (study.run([f], PAIR, **given) for f in ("sch", deahc.problem("sch", 5)))
    assert named.trials().equals(made.trials())


def test_a_keyword_and_a_notebooks_variable_give_one_reading(tmp_path):
    given = {"trials": 10, "out": tmp_path}
    studies = Study("V-C", **given), Study("V-C", given)
    assert [study.settings.readings for study in studies] == [["inferred", "printed"]] * 2
