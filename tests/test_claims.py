"""The rule for claims: on worked cases, on the paper's own numbers, and against SciPy."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from support import ROOT, small_cell

from deahc.report import claims, score
from deahc.report.effects import RESAMPLES, Effects, draws, ratio, ratios, reported
from deahc.report.results import CellResult, CellResults

NOISE = np.random.default_rng(0).normal(size=(80, 1 + RESAMPLES)) * (np.arange(1 + RESAMPLES) > 0)


def effects(estimates, spread=0.02, claimed=(0, 1)):
    cases = {f"f{k}": x * np.exp(spread * NOISE[k]) for k, x in enumerate(estimates)}
    return Effects(cases, "a over b", claimed)


@pytest.mark.parametrize(
    ("found", "in_general", "outcome"),
    [
        (effects([0.5] * 79 + [2]), False, "holds"),
        (effects([0.5] * 9 + [2]), False, "holds"),
        (effects([0.5] * 8 + [2] * 2), False, "holds in part"),
        (effects([0.5] * 8 + [2] * 2), True, "holds"),
        (effects([0.01, 0.01, 1.5, 1.5]), True, "holds in part"),  # a median is not a majority
        (effects([0.5, 1, 1, 1, 1]), False, "holds in part"),
        (effects([0.5, 2, 2]), True, "does not hold"),
        (effects([2, 1, 1, 1, 1]), False, "does not hold"),
        (effects([2, 1, 1, 1, 1]), True, "not tested"),
        (effects([1.2] * 3, spread=1), False, "not tested"),  # no evidence against it
        (effects([1.0] * 3, claimed=(0.5, 2)), False, "holds"),
        (effects([1.0] * 3, 1, claimed=(0.5, 2)), False, "not tested"),  # nor for no difference
        (effects([]), False, "not tested"),
    ],
)
def test_worked_outcomes(found, in_general, outcome):
    assert claims.assess(found, in_general).outcome == outcome


def test_an_outcome_says_how_sure_it_is():
    firm, borderline = (claims.assess(effects([x], spread=0.1)) for x in (0.5, 0.76))
    assert (firm.outcome, firm.sure, borderline.outcome) == ("holds", 1, "holds")
    assert 0.5 < borderline.sure < 0.65  # its interval ends at 0.98


def result(algorithm, errors, reached_at=0):
    cell = small_cell(budget=1000, curve_points=3)
    trials = np.zeros(len(errors), cell.record)
    trials["error"], trials["reached_at"], trials["evaluations"] = errors, reached_at, 1000
    return CellResult(algorithm, cell, trials)


def test_an_interval_is_scipys_bootstrap():
    a, b = np.random.default_rng(1).lognormal(0, 0.5, (2, 50))
    ours = np.quantile(ratio(result("a", a), result("b", b), "error")[1:], [0.005, 0.995])
    options = {"confidence_level": 0.99, "method": "percentile", "rng": 1}
    theirs = stats.bootstrap((a, b), lambda x, y, axis: x.mean(axis) / y.mean(axis), **options)
    assert ours == pytest.approx(tuple(theirs.confidence_interval), rel=0.03)


def test_at_the_optimum_evaluations_are_compared_or_the_case_is_left_out():
    fast, slow = result("a", [1e-9] * 4, [100, 100, 100, 0]), result("b", [0] * 4, 650)
    assert ratio(fast, slow, "result")[0] == 0.5  # (300 + 1000) / 4 against 650
    assert ratio(fast, slow, "error") is None
    assert ratio(result("a", [3.8e-4] * 5), result("b", [3.8e-4 + 1e-12] * 4), "result") is None


def test_a_pace_by_hand():
    quick, slow = result("a", [1e-4]), result("b", [1e-2])
    quick.trials["curve"], slow.trials["curve"] = [1, 1e-4, 1e-4], [1, 1e-1, 1e-2]
    assert ratio(quick, slow, "pace")[0] == pytest.approx((30 + 500) / 2 / 1000, rel=1e-5)


def test_printed_cells_become_draws_with_their_standard_error():
    (sph,) = reported(["I", "II"]).where(problem="sph", algorithm="DE")
    found = draws(sph, "evaluations")
    assert (found[0], found[1:].std()) == pytest.approx((148650.8, 6977.7 / 50**0.5), rel=0.05)
    (bump,) = reported(["X"]).where(problem="bump", algorithm="DE")
    assert draws(bump, "error")[0] == pytest.approx(0.8036191 - 0.7999)


@pytest.mark.parametrize(
    ("tables", "better", "worse"),
    [
        ("I II", "DEahcSPX", "DE"),
        ("III", "DEahcSPX", "DE"),
        ("IV V", "DEahcSPX", "DE"),
        ("VI VII", "DEahcSPX", "DEfirSPX"),
        ("X XI XII", "DEahcSPX", "DE"),
        ("XIII", "DESPahcSPX", "DESP"),
        ("XV", "DEahcSPX NAM", "DEahcSPX PAM"),
    ],
)
def test_the_papers_own_numbers_pass_and_fail_when_swapped(tables, better, worse):
    printed = reported(tables.split())
    assert claims.assess(ratios(better, worse)(printed)).outcome == "holds"
    assert claims.assess(ratios(worse, better)(printed)).outcome == "does not hold"


def test_no_committed_claim_is_rejected_on_the_papers_own_numbers():
    committed = score.read_claims(ROOT)
    assert committed["where"].str.startswith("Section").all()
    assert (committed.paper_outcome == "holds").sum() > 20
    assert "does not hold" not in set(committed.paper_outcome)


def test_too_few_trials_or_a_rival_that_differs_is_a_reason_not_to_test():
    def outcome(count, **options):
        runs = CellResults(
            [result("DEahcSPX", np.full(count, 9.0)), result("MGG+SPX", np.ones(count))]
        )
        found = claims.on_runs(runs, ratios("DEahcSPX", "MGG+SPX"), [], **options)
        return found.outcome, found.evidence.split(". ")[0]

    assert outcome(20, tables=[])[0] == "does not hold"
    assert outcome(19, tables=[]) == (
        "not tested",
        "It takes 20 trials to judge a claim, and there are 19",
    )
    (table,) = (t for t in score.read_tables(ROOT) if t.numeral == "VIII")
    differing = dataclasses.replace(table, frame=table.frame.assign(verdict="differs"))
    reason = "Our MGG+SPX agrees with only 0 of 20 printed means"
    assert outcome(20, tables=[differing], rivals=["MGG+SPX"]) == ("not tested", reason)


@pytest.mark.parametrize(
    ("truths", "outcome"),
    [
        ([1, 1], "holds"),
        ([1, 0], "holds in part"),
        ([1, 0, 0], "does not hold"),
        ([], "not tested"),
    ],
)
def test_a_statement_of_plain_truths(truths, outcome):
    assert claims.count_truths(dict(enumerate(truths)), "").outcome == outcome


def test_a_score_counts_in_the_singular_too():
    assert score.claim_score(["holds"]) == "Of 1 claim, 1 holds, 0 hold in part, 0 do not hold."
    assert score.claim_score(["not tested"] * 2) == "Of 2 claims, 2 were not tested."
