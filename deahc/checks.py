"""Checks on what users pass in. Each error names the value and what would have been valid."""

import difflib
import inspect
import math
import sys
from collections.abc import Iterable
from numbers import Real
from typing import Any

MAX_DIMENSION = 100_000
MAX_POPULATION = 100_000
MAX_COORDINATES = 50_000_000  # dimension × population
MAX_EVALUATIONS = 10**15
MAX_WORKERS = 1024
# What others call the things that the paper abbreviates.
_OTHER_NAMES = {
    "sphere": "sph",
    "rosenbrock": "ros",
    "ackley": "ack",
    "griewank": "grw",
    "rastrigin": "ras",
    "schwefel": "sch",
    "salomon": "sal",
    "whitley": "wht",
}


def one_of(what: str, value: object, valid: Iterable[str]) -> str:
    """The entry of `valid` that `value` spells, in any letter case."""
    names = {name.lower(): name for name in valid}
    typed = str(value).strip().lower()
    if typed in names:
        return names[typed]
    raise unknown(what, value, names.values())


def unknown(what: str, value: object, valid: Iterable[str]) -> ValueError:
    """The error for a name that is not among the `valid` ones."""
    names = list(valid)
    near = difflib.get_close_matches(str(value), names, n=1, cutoff=0.7)
    meant = _OTHER_NAMES.get(str(value).strip().lower())
    near = [meant] if meant in names else near
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    return ValueError(f"unknown {what} {value!r}{hint}; valid: {', '.join(names)}")


def signature(function: Any) -> inspect.Signature:
    """Python 3.14 would evaluate its annotations, which may name what was never imported."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def takes(function: Any, *arguments: str) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        signature(function).bind(*arguments)
    except TypeError:
        return False
    return True


def real(what: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < 1e308:  # type: ignore[operator]
        raise ValueError(f"{what} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        limits = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise ValueError(f"{what} must be {limits}, not {value!r}")
    return float(value)


def whole(what: str, value: Any, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`. A float with no fraction, such as 3e5, will do."""
    if not real(what, value, low, high).is_integer():
        raise ValueError(f"{what} must be a whole number, not {value!r}")
    return int(value)
