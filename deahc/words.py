"""Lists and labels in running text."""

from collections.abc import Iterable


def listed(things: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = things
    separator = "; " if any("," in thing for thing in others) else ", "
    return f"{separator.join(others)} and {last}" if others else last


def label(reading: str, settings: str) -> str:
    """How a section was run. `settings` are the parameters that the user changed."""
    return f"{reading.capitalize()} reading" + (f", run with {settings}" if settings else "")


def by_fault(faults: Iterable[tuple[str, str]]) -> list[str]:
    """Each fault once, after the names of what has it."""
    names: dict[str, dict[str, None]] = {}
    for name, fault in faults:
        names.setdefault(fault, {})[name] = None
    return [f"{', '.join(names[fault])}: {fault}" for fault in names if fault]
