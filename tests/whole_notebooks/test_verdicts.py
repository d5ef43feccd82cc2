"""What is said of a run is true of that run: its verdicts, its notes and its report."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from notebook_cells import run_cells
from support import link_store

from deahc.notebook import METHODS, SUITE, Study, ratios
from deahc.notebook.index import notebooks
from deahc.notebook.reading import READINGS
from deahc.report import forest, score
from deahc.report.page import render_report

PAIR = {name: METHODS[name] for name in ("DE", "DEahcSPX")}


def words_of(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", page)).split())


@pytest.mark.parametrize(
    ("section", "typed", "claim", "numeral", "ours", "rivals"),
    [
        ("V-C", {}, "ends with a smaller", "I", "DEahcSPX", ["DE"]),
        ("V-D", {"populations": "50, 100"}, "always ends", "III", "DEahcSPX", ["DE"]),
        ("V-E", {"dimensions": "10"}, "outperforms DE", "IV", "DEahcSPX", ["DE"]),
        ("V-F", {}, "slightly better", "VI", "DEahcSPX", ["DEfirSPX", "DExhcSPX"]),
        ("V-G", {"reading": "printed"}, "on the other", "VIII", "DEahcSPX", ["MGG+UNDX"]),
        ("V-H", {"n_p": "5, 15"}, "more parents", "XIV", "DEahcSPX n_p=15", ["DEahcSPX n_p=5"]),
    ],
)
def test_a_rerun_says_what_its_own_table_shows(
    section, typed, claim, numeral, ours, rivals, tmp_path
):
    small = {"functions": "ros F2 F6", "trials": 3, "budget_scale": 0.02, "workers": 1}
    run_cells(notebooks()[section], out=tmp_path, F=0.3, **small, **typed)
    claims = score.read_claims(tmp_path)
    assert set(claims.note) == {""}
    assert set(claims.outcome) <= {"not tested", "inconclusive"}

    (table,) = (found for found in score.read_tables(tmp_path) if found.numeral == numeral)
    case = ["problem", "population"] if section == "V-D" else "problem"
    means = table.frame.pivot_table("mean", case, "algorithm")
    shares = np.concatenate([means[ours] / means[rival] for rival in rivals])
    (row,) = claims[claims.claim.str.contains(claim)].itertuples()
    assert row.median == pytest.approx(np.exp(np.median(np.log(shares))), rel=0.01)
    if section != "V-E":  # whose one case is the median
        side, count = re.search(r"does (better|worse) .n (?:all )?(\d+)", row.verdict).groups()
        assert int(count) == sum(shares < 1 if side == "better" else shares > 1)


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
        return [reading for reading in READINGS if claim.row(reading)["note"]]

    suite = {"functions": " ".join(SUITE)}
    assert notes({}, **suite) == notes({}, reading="printed", **suite) == ["inferred"]
    assert notes({"note_under": READINGS}, **suite) == ["inferred", "printed"]
    assert notes({"note_under": READINGS}, trials=30, **suite) == []


def test_covers_chooses_the_runs_and_says_what_must_have_been_run(judge):
    whole = judge({"covers": {"problem": ["ack"]}})
    assert (whole.outcome, list(whole.finding.effects.cases)) == ("holds", ["ack"])
    part = judge({"covers": {"problem": ["ack", "F1"]}})
    assert part.outcome == "not tested"
    assert part.finding.verdict.startswith("Only a part of it was run, without F1.")
    assert judge({}).outcome == "not tested"  # as in a released notebook


@pytest.mark.parametrize("options", [{"role": "minor"}, {"covers": {"problems": ["sph"]}}])
def test_an_unknown_role_or_kind_of_cover_is_refused(judge, options):
    with pytest.raises(ValueError, match=r"minor|problems"):
        judge(options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """V-C on the committed runs: its folder, and the names that its cells leave."""
    out = tmp_path_factory.mktemp("stored")
    link_store(out)
    return out, run_cells(notebooks()["V-C"], out=out)


def test_the_opening_figure_shows_each_saving(stored):
    _, names = stored
    (axis,) = names["main_result"](names["paces"]).axes
    rows = [label.get_text() for label in axis.get_yticklabels()]
    assert len(rows) == 21
    for line, runs in zip(axis.lines, (names["runs"].other_reading(), names["runs"]), strict=False):
        saved = dict(zip(rows, line.get_xdata(), strict=True))
        de, climbing = (result.sample("evaluations").mean for result in runs.where(problem="sph"))
        assert saved["sphere (sph)"] == pytest.approx(100 * (1 - climbing / de), abs=0.3)
        assert saved.pop("Median of all 20") == pytest.approx(np.median([*saved.values()]), abs=0.1)


def test_the_report_tells_one_story_with_one_count(stored):
    out, names = stored
    page, _ = render_report(out)
    sections = re.findall('<section id="(.*?)"', page)
    assert sections[:5] == ["opening", "findings", "when", "score", "claims"]
    words = words_of(page)
    printed, inferred = (names["faster"].findings[k].verdict for k in ("printed", "inferred"))
    assert f"Holds (printed reading). {printed} Holds (inferred reading). {inferred}" in words
    assert "The authors have not been contacted" in words
    assert "with the default settings, and not from this run" in words

    _, claims = score.read_both(out)
    count = score.claim_score(claims[claims.reading == "printed"])
    assert count in words
    assert len(re.findall(r"\d+ remarks", words)) == 1
    assert " ".join(axis.get_title("right") for axis in forest.of_claims(claims).axes) == count


def test_claims_that_an_earlier_release_wrote_are_remarks(stored, tmp_path):
    name = f"{score.TABLES}/claims_V-C.csv"
    (tmp_path / name).parent.mkdir(parents=True)
    pd.read_csv(stored[0] / name).drop(columns="role").to_csv(tmp_path / name, index=False)
    assert list(score.read_claims(stored[0]).role[:3]) == ["main", "main", "remark"]
    assert set(score.read_claims(tmp_path).role) == {"remark"}
    assert "converges faster than DE" in render_report(tmp_path)[0]
