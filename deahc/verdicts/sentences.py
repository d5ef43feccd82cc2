"""An effect in a sentence, such as "DEahcSPX is faster on all 7 functions, typically by 38%"."""

import math

import numpy as np

from deahc.problems.catalogue import NAMES
from deahc.verdicts.effects import FINEST_PACE, SIMILAR, Effects, interval, rounded

_LARGEST_FACTOR = 1000  # a larger one only says that one of the two errors was nearly 0


def _amount(ratio: float, low: float, high: float) -> str:
    """How far a ratio is from 1, with its interval: as a share if it is near, or else a factor."""
    if math.isclose(ratio, FINEST_PACE):
        return f"a factor of over {1 / FINEST_PACE:g}"
    if 0.5 <= ratio <= 2:
        size, *ends = (abs(x - 1) for x in (ratio, low, high))
        return f"{size:.0%} ({min(ends):.0%} to {max(ends):.0%})"
    size, *ends = (max(x, 1 / x) for x in (ratio, low, high))
    if min(ends) > _LARGEST_FACTOR:
        return f"a factor of {_factor(size)}"
    return f"a factor of {_factor(size)} ({_factor(min(ends))} to {_factor(max(ends))})"


def _factor(size: float) -> str:
    return f"over {_LARGEST_FACTOR:,}" if size > _LARGEST_FACTOR else f"{float(f'{size:.2g}'):g}"


def _where(count: int, effects: Effects) -> str:
    total = len(effects.cases)
    place, things = ("on", "functions") if set(effects.cases) <= set(NAMES) else ("in", "cases")
    if total == 1:
        return f"on {next(iter(effects.cases))}" if count else "nowhere"
    some = "all" if count == total > 2 else f"{count} of"
    return f"{place} {some} {total} {things}"


def sentence(effects: Effects) -> str:
    subject, lower, higher, level = effects.wording
    ratio, low, high = interval(effects.median)
    estimates = np.array([found[0] for found in effects.cases.values()])
    if ratio < 1 or not level:
        words = f"{subject} {lower} {_where(sum(estimates < 1), effects)}"
    else:
        words = f"{subject} {higher} {_where(sum(estimates > 1), effects)}"
    if not level:
        return f"{words}."
    if math.isnan(low):
        return f"{words}, by a typical ratio of {rounded(ratio)}. One trial gives no interval."
    if high < 1 or low > 1:
        return f"{words}, typically by {_amount(ratio, low, high)}."
    if SIMILAR[0] < low and high < SIMILAR[1]:
        margin = math.ceil(100 * max(1 - low, high - 1, 1e-3))
        return f"{level}, to within {margin}%."
    return f"{words}, but the typical ratio could be from {rounded(low)} to {rounded(high)}."
