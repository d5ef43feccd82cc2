"""An effect in a sentence, such as "DEahcSPX is faster on all 7 functions, typically by 38%"."""

import math

from deahc.problems.catalogue import NAMES
from deahc.report.effects import FINEST_PACE, SIMILAR, Effects, interval, rounded


def _amount(ratio: float, low: float, high: float) -> str:
    """How far a ratio is from 1, with its interval: as a share if it is near, or else a factor."""
    if math.isclose(ratio, FINEST_PACE):
        return f"a factor of over {1 / FINEST_PACE:g}"
    if 0.5 <= ratio <= 2:
        size, *ends = (abs(x - 1) for x in (ratio, low, high))
        return f"{size:.0%} ({min(ends):.0%} to {max(ends):.0%})"
    size, *ends = (max(x, 1 / x) for x in (ratio, low, high))
    return f"a factor of {_factor(size)} ({_factor(min(ends))} to {_factor(max(ends))})"


def _factor(size: float) -> str:
    size = float(f"{size:.2g}")
    return f"{size:,g}" if size < 1e6 else f"{size:.0e}".replace("e+0", "e").replace("+", "")


def _where(count: int, effects: Effects) -> str:
    total = len(effects.cases)
    place, things = ("on", "functions") if set(effects.cases) <= set(NAMES) else ("in", "cases")
    if total == 1:
        return f"on {next(iter(effects.cases))}" if count else "nowhere"
    if count == total:
        return f"{place} both {things}" if total == 2 else f"{place} all {total} {things}"
    return f"{place} {count} of {total} {things}"


def sentence(effects: Effects) -> str:
    if not effects.cases:
        return "These parameters leave out the runs that it needs."
    subject, lower, higher, level = effects.wording
    ratio, low, high = interval(effects.median)
    estimates = [found[0] for found in effects.cases.values()]
    below = f"{subject} {lower} {_where(sum(x < 1 for x in estimates), effects)}"
    above = f"{subject} {higher} {_where(sum(x > 1 for x in estimates), effects)}"
    if not level:
        return f"{below}."
    if high < 1 or low > 1:
        return f"{below if ratio < 1 else above}, typically by {_amount(ratio, low, high)}."
    if SIMILAR[0] < low and high < SIMILAR[1]:
        margin = math.ceil(100 * max(1 - low, high - 1, 1e-3))
        return f"{level}, to within {margin}%."
    return f"{below}, but the typical ratio could be from {rounded(low)} to {rounded(high)}."
