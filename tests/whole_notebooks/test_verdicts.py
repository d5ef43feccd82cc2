"""What is said of a run is true of that run: its verdicts, its notes and its report."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from notebook_cells import run_cells
from support import link_store

from deahc.notebook import SUITE
from deahc.notebook.index import notebooks
from deahc.report.folder import (
    TABLES,
    read_claims,
    read_tables,
)
from deahc.report.page import report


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
@pytest.mark.usefixtures("undrawn")
def test_a_rerun_says_what_its_own_table_shows(
    section, typed, claim, numeral, ours, rivals, tmp_path
):
    small = {"functions": "ros F2 F6", "trials": 3, "budget_scale": 0.02, "workers": 1}
    run_cells(notebooks()[section], out=tmp_path, F=0.3, **small, **typed)
    claims = read_claims(tmp_path)
    assert set(claims.note) == {""}
    assert set(claims.outcome) <= {"not tested", "inconclusive"}

    (table,) = (found for found in read_tables(tmp_path) if found.numeral == numeral)
    case = ["problem", "population"] if section == "V-D" else "problem"
    means = table.frame.pivot_table("mean", case, "algorithm")
    shares = np.concatenate([means[ours] / means[rival] for rival in rivals])
    (row,) = claims[claims.claim.str.contains(claim)].itertuples()
    assert row.median == pytest.approx(np.exp(np.median(np.log(shares))), rel=0.01)
    if section != "V-E":  # whose one case is the median
        side, count = re.search(
            r"does (better|worse) than .* .n (?:all )?(\d+)", row.verdict
        ).groups()
        assert int(count) == sum(shares < 1 if side == "better" else shares > 1)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """V-C on the committed runs: its folder, and the names that its cells leave."""
    out = tmp_path_factory.mktemp("stored")
    link_store(out)
    return out, run_cells(notebooks()["V-C"], out=out)


def test_the_opening_figure_shows_each_saving(stored):
    _, names = stored
    (axis,) = names["study"].savings("any", names["faster"]).figure.axes
    rows = [label.get_text() for label in axis.get_yticklabels()]
    assert len(rows) == 22
    for line, runs in zip(
        axis.lines, reversed(names["study"].by_reading(names["runs"]).values()), strict=False
    ):
        saved = dict(zip(rows, line.get_xdata(), strict=True))
        de, climbing = (result.sample("evaluations").mean for result in runs.where(problem="sph"))
        assert saved["sphere (sph)"] == pytest.approx(100 * (1 - climbing / de), abs=0.3)
        medians = {saved.pop(row) for row in rows[:2]}
        assert list(medians) == pytest.approx([np.median([*saved.values()])], abs=0.1)


def test_the_report_of_one_section_counts_its_claims_under_the_printed_reading(stored):
    words = words_of(report(stored[0]))
    assert "Of 2 main claims, 1 holds and 1 has more parts in other sections." in words
    assert "We judge it under the printed reading" in words
    assert "The authors have not been contacted" in words


def test_the_headline_and_a_verdict_by_hand_are_the_librarys(stored):
    _, names = stored
    by_hand = np.exp(np.median(np.log(names["paces"])))
    assert by_hand == pytest.approx(names["faster"].findings["printed"].effects.median[0], 1e-5)
    for entry in names["table_1"].frame.query("paper_mean > 1e-8 and mean > 0").itertuples():
        p, verdict = names["verdict_by_hand"](entry)
        assert (verdict, p <= entry.p * 1.01) == (entry.verdict, True) or entry.problem == "F8"


def test_claims_that_an_earlier_release_wrote_are_remarks(stored, tmp_path):
    name = f"{TABLES}/claims_V-C.csv"
    (tmp_path / name).parent.mkdir(parents=True)
    pd.read_csv(stored[0] / name).drop(columns="role").to_csv(tmp_path / name, index=False)
    assert list(read_claims(stored[0]).role[:3]) == ["main", "main", "remark"]
    assert set(read_claims(tmp_path).role) == {"remark"}
    assert "Does the paper hold" in report(tmp_path)


@pytest.mark.parametrize(
    ("section", "typed", "first_outcome"),
    [
        ("V-C", {"functions": "sph"}, "Only a part of it was run, without ros, ack"),
        ("V-G", {"functions": " ".join(SUITE)}, "Our MGG+UNDX agrees with only 5 of 28"),
        ("V-D", {"populations": "50, 100, 200"}, "Only a part of it was run, without P = 300"),
        ("V-F", {"algorithms": "DEahcSPX, DEfirSPX"}, "Only a part of it was run, without DExhc"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_claim_of_which_a_part_was_run_says_so(section, typed, first_outcome, tmp_path):
    link_store(tmp_path)
    study = run_cells(notebooks()[section], out=tmp_path, stop_before="study.finish", **typed)
    first, *_ = study["study"]._claims.values()
    assert first.finding.evidence.startswith(first_outcome)
    assert first.outcome == ("inconclusive" if section == "V-G" else "not tested")
