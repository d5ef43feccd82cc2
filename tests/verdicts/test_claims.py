"""The rule for claims: on worked cases, on the paper's own numbers, and against SciPy."""

import dataclasses
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, small_cell

import deahc
from deahc.report.folder import (
    read_claims,
    read_tables,
)
from deahc.verdicts import claims, score
from deahc.verdicts.effects import RESAMPLES, Effects, Wording, draws, ratio, ratios, reported
from deahc.verdicts.results import CellResult, CellResults
from deahc.verdicts.sentences import sentence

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
        (effects([0.5] * 11 + [1.001] * 9), False, "holds in part"),  # that is not almost all
        (effects([0.5] * 8 + [2] * 2), True, "holds"),
        (effects([0.01, 0.01, 1.5, 1.5]), True, "holds in part"),  # a median is not a majority
        (effects([0.5, 0.5, 1, 1, 1]), False, "holds in part"),
        (effects([0.5, 1, 1, 1, 1]), False, "inconclusive"),  # chance gives one clear case in five
        (effects([0.5] * 3 + [1] * 77), False, "inconclusive"),  # and three in eighty
        (effects([0.5, 2, 2]), True, "does not hold"),
        (effects([2, 2, 1, 1, 1]), False, "does not hold"),
        (effects([2, 2, 1, 1, 1]), True, "inconclusive"),
        (effects([1.2] * 3, spread=1), False, "inconclusive"),  # no evidence against it
        (effects([1.0] * 3, claimed=(0.5, 2)), False, "holds"),
        (effects([1.0] * 3, 1, claimed=(0.5, 2)), False, "inconclusive"),  # nor for no difference
        (effects([]), False, "not tested"),
    ],
)
def test_worked_outcomes(found, in_general, outcome):
    assert claims.assess(found, in_general).outcome == outcome


def test_a_verdict_says_where_the_claim_misses():
    few, many = (claims.assess(effects([0.5] * 9 + [2] * n), True).verdict for n in (2, 6))
    assert few.endswith("The claim misses on f9 and f10.")
    assert many == "The ratio is below 1 in 9 of 15 cases, typically by 50% (48% to 50%)."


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


def test_at_the_optimum_evaluations_are_compared_and_equal_errors_tie():
    fast, slow = result("a", [1e-9] * 4, [100, 100, 100, 0]), result("b", [0] * 4, 650)
    assert ratio(fast, slow, "result")[0] == 0.5  # (300 + 1000) / 4 against 650
    assert ratio(fast, slow, "speed")[0] == 100 / 650
    assert set(ratio(fast, slow, "error")) == {1}
    assert ratio(result("a", [1e-30] * 4), result("b", [1e-20] * 4), "exact error")[0] < 2e-10
    assert set(ratio(result("a", [3.8e-4] * 5), result("b", [3.8e-4 + 1e-12] * 4), "result")) == {1}


def test_a_named_case_counts_as_a_tie_but_no_sentence_rests_on_it():
    runs = CellResults([result("a", [1.0] * 20), result("b", [2.0] * 20)])  # neither succeeds
    test = ratios("a", "b", "evaluations", claimed=(0.8, 1.25))
    assert (
        claims.Claim("", "", "").on_runs(runs, test, []).verdict
        == "Too few trials succeed to tell."
    )
    for name, reached_at in (("a", 100), ("b", 400)):
        solved = result(name, [0] * 20, reached_at)
        runs.append(dataclasses.replace(solved, cell=small_cell("ack", budget=1000)))
    found = claims.Claim("", "", "").on_runs(runs, test, [])
    assert set(found.effects.cases["sph"]) == {1}
    assert found.verdict.startswith("a is faster than b on ack, typically by a factor of 4 ")
    assert "no ratio for sph" in found.verdict


def test_one_trial_gives_no_interval():
    found = ratios("a", "b", "error")(CellResults([result("a", [2.6]), result("b", [1.0])]))
    assert str(found) == "2.6"
    assert sentence(found).endswith("ratio of 2.6. One trial gives no interval.")


def test_the_interval_over_cases_is_scipys_bootstrap_of_their_median():
    estimates = np.random.default_rng(2).lognormal(0, 0.3, 41)
    options = {"confidence_level": 0.99, "method": "percentile", "rng": 1}
    theirs = stats.bootstrap([estimates], np.median, **options).confidence_interval
    row = claims.assess(effects(estimates)).row()
    assert (row["low_over_cases"], row["high_over_cases"]) == pytest.approx(tuple(theirs), rel=0.03)


def test_a_quoted_rival_is_taken_as_the_paper_prints_it():
    solved = small_cell(deahc.problem("sph", 30), budget=300_000)
    runs = CellResults(
        dataclasses.replace(result(name, [0] * 20, 100_000), cell=solved)
        for name in ("DEahcSPX", "MGG+UNDX")
    )
    test = ratios("DEahcSPX", "MGG+UNDX")
    found = claims.Claim("", "", "", "VIII IX", quoted=["MGG+UNDX"]).on_runs(runs, test, [])
    assert found.effects.median[0] == pytest.approx(100_000 / 200_515.5)


@pytest.mark.parametrize(
    ("outcomes", "expected"),
    [
        (["holds", "holds"], "holds"),
        (["holds", "holds in part"], "holds in part"),
        (["inconclusive", "holds in part"], "inconclusive"),
        (["holds"], "needs other sections"),
        (["does not hold"], "does not hold"),
    ],
)
def test_a_claim_in_two_parts_takes_the_weaker_outcome(outcomes, expected):
    rows = pd.DataFrame({"claim": "So.", "part": range(len(outcomes)), "outcome": outcomes})
    assert score.counted(
        rows.assign(parts=2, section="V-C", reading="printed")
    ).outcome.tolist() == [expected]


def test_a_claim_that_was_run_and_gives_no_ratio_is_inconclusive():
    runs = CellResults([result("a", [1.0] * 4), result("b", [2.0] * 4)])  # neither succeeds
    assert claims.assess(ratios("a", "b", "successes")(runs)).outcome == "inconclusive"
    assert claims.assess(ratios("a", "c", "successes")(runs)).outcome == "not tested"


def test_a_pace_by_hand():
    quick, slow = result("a", [1e-4]), result("b", [1e-2])
    quick.trials["curve"], slow.trials["curve"] = [1, 1e-4, 1e-4], [1, 1e-1, 1e-2]
    assert ratio(quick, slow, "pace")[0] == pytest.approx((30 + 500) / 2 / 1000, rel=1e-5)


def test_printed_cells_become_draws_with_their_standard_error():
    (sph,) = reported("I II").where(problem="sph", algorithm="DE")
    found = draws(sph, "evaluations")
    assert (found[0], found[1:].std()) == pytest.approx((148650.8, 6977.7 / 50**0.5), rel=0.05)
    (bump,) = reported("X").where(problem="bump", algorithm="DE")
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
    printed = reported(tables)
    assert claims.assess(ratios(better, worse)(printed), in_general=True).outcome == "holds"
    assert claims.assess(ratios(worse, better)(printed), in_general=True).outcome == "does not hold"


def test_no_committed_claim_is_rejected_on_the_papers_own_numbers():
    committed = read_claims(ROOT)
    assert committed["where"].str.contains("Section|[Aa]bstract").all()
    assert (committed.paper_outcome == "holds").sum() > 20
    assert "does not hold" not in set(committed.paper_outcome)


def test_too_few_trials_or_a_rival_that_differs_is_inconclusive():
    def outcome(count, rivals=(), **options):
        runs = CellResults(
            [result("DEahcSPX", np.full(count, 9.0)), result("MGG+SPX", np.ones(count))]
        )
        claim = claims.Claim("", "", "", rivals=rivals)
        found = claim.on_runs(runs, ratios("DEahcSPX", "MGG+SPX"), **options)
        return found.outcome, found.evidence.split(". ")[0]

    assert outcome(20, tables=[])[0] == "does not hold"
    assert outcome(19, tables=[]) == (
        "inconclusive",
        "It takes 20 trials to judge a claim, and there are 19",
    )
    (table,) = (t for t in read_tables(ROOT) if t.numeral == "VIII")
    differing = table.frame.assign(verdict="differs")
    reason = "Our MGG+SPX agrees with only 0 of 20 printed means"
    assert outcome(20, tables=[differing], rivals=["MGG+SPX"]) == ("inconclusive", reason)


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


def test_a_score_reads_well_and_counts_the_roles_apart():
    def words(outcomes, roles):
        return score.claim_score(pd.DataFrame({"outcome": outcomes, "role": roles}))

    assert words(["holds"] * 6, "remark") == "All 6 remarks hold."
    assert words(["holds"] * 2, "main") == "Both main claims hold."
    assert words(
        ["holds", "inconclusive", "does not hold", "holds"], ["remark"] + 3 * ["main"]
    ) == ("Of 3 main claims, 1 holds, 1 does not hold and 1 is inconclusive. The one remark holds.")


@pytest.mark.parametrize(
    ("estimates", "spread", "words"),
    [
        ([0.62] * 3, 0, "A is faster in all 3 cases, typically by 38% (38% to 38%)."),
        ([0.9, 14, 14], 0, "A is slower in 2 of 3 cases, typically by a factor of 14 (14 to 14)."),
        ([1e-43] * 3, 0.1, "A is faster in all 3 cases, typically by a factor of over 1,000."),
        ([1] * 3, 0.015, "The two are typically equal, to within 3%."),
    ],
)
def test_an_effect_in_a_sentence(estimates, spread, words):
    wording = Wording("A", "is faster", "is slower")
    assert sentence(dataclasses.replace(effects(estimates, spread), wording=wording)) == words


def test_an_algorithm_set_against_itself_seldom_holds():
    """The figures in docs/method.md are from `python scripts/calibrate.py`, with more splits."""
    calibrate = runpy.run_path(ROOT / "scripts/calibrate.py")
    shares = calibrate["false_support"](splits=1, draws=40, sizes=(7, 80))
    assert shares.to_numpy().mean() <= 0.05


def test_only_a_trial_that_stops_early_and_fails_is_an_early_failure():
    stopped = result("a", [1, 1, 0, 1], [0, 0, 100, 0])
    stopped.trials["evaluations"] = 200, 300, 100, 1000
    assert draws(stopped, "early failures")[0] == (2 + 0.5) / (4 + 1)  # Jeffreys's estimate
