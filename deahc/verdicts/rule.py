"""The rule that turns a claim's effects into an outcome. docs/method.md states it in words."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from deahc.verdicts.effects import TAILS, Effects

HOLDS, IN_PART, REFUTED = "holds", "holds in part", "does not hold"
INCONCLUSIVE = "inconclusive"  # it was run, and the runs cannot decide
NOT_TESTED = "not tested"  # it was not run, or only in part
_ALMOST_ALL = 0.9
# A case with no effect is clear on a given side in 0.5% of runs by design, and in about 0.7% in
# fact. So a count of clear cases must be one that a rate of 1% seldom gives.
_CLEAR_BY_CHANCE = 0.01
_SELDOM = 0.025


class Ruling(NamedTuple):
    outcome: str
    sure: float  # the share of the resamples that give the same outcome
    is_true: Any  # for each case, whether its estimate is as claimed
    clearly_for: int  # the cases whose whole interval is
    clearly_against: int  # and those of whose interval none is


def _is_beyond_chance(counts: Any, cases: int) -> Any:
    return counts > scipy.stats.binom.isf(_SELDOM, cases, _CLEAR_BY_CHANCE)


def rule(effects: Effects, in_general: bool) -> Ruling:
    """The arrays have a row for each case, and one for the median. Their first column is the
    data, and in each other the intervals have moved as far as that resample has."""
    logs = np.log([*effects.cases.values(), effects.median])
    moves = logs - np.median(logs[:, 1:], axis=1, keepdims=True)
    moves[:, 0] = 0
    estimate = logs[:, :1] + moves
    low, high = np.quantile(logs[:, 1:], TAILS, axis=1, keepdims=True)
    low = low + moves
    high = high + moves
    with np.errstate(divide="ignore"):
        floor, ceiling = np.log(effects.claimed)
    is_true = (estimate > floor) & (estimate < ceiling)
    is_for = (low > floor) & (high < ceiling)
    is_against = (high < floor) | (low > ceiling)

    cases = len(effects.cases)
    true, pro, con = (flags[:-1].sum(axis=0) for flags in (is_true, is_for, is_against))
    has_support = _is_beyond_chance(pro, cases)
    is_refuted = is_against[-1] & ((con > pro) | ~has_support)
    if in_general:
        is_wide_enough = 2 * true > cases
    else:
        is_wide_enough = true >= _ALMOST_ALL * cases
        too_few_are_left = cases - con < _ALMOST_ALL * cases
        has_exceptions = _is_beyond_chance(con, cases) & too_few_are_left
        is_refuted |= has_exceptions & ~has_support
    holds = is_for[-1] & is_wide_enough & ((pro > con) | (con == 0))
    holds_in_part = is_for[-1] | has_support
    conditions = [is_refuted, holds, holds_in_part]
    outcomes = np.select(conditions, [REFUTED, HOLDS, IN_PART], INCONCLUSIVE)

    sure = round(float((outcomes[1:] == outcomes[0]).mean()), 2)
    return Ruling(str(outcomes[0]), sure, is_true[:-1, 0], pro[0], con[0])
