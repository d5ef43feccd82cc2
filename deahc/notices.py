"""Telling the user what a long run is doing. DEAHC_QUIET turns it off."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left{postfix}"
_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 5.0


def shell() -> Any:
    """IPython's shell, if the code is running in one."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _is_unattended() -> bool:
    """Whether this is a kernel that a program drives, such as papermill, and not a person."""
    kernel = getattr(shell(), "kernel", None)
    request = kernel.get_parent().get("content", {}) if kernel else {}
    return not request.get("allow_stdin", True)


@contextlib.contextmanager
def _stream() -> Iterator[TextIO]:
    """Standard error. An unattended kernel writes past its notebook, to the terminal behind it,
    so that the notebook holds nothing that would differ on another run."""
    target: Any = os.devnull
    if not os.environ.get("DEAHC_QUIET"):
        if not _is_unattended():
            yield sys.stderr
            return
        target = os.dup(_terminal())
    with open(target, "w", errors="replace") as stream:
        yield stream


def _terminal() -> int:
    try:
        return sys.stderr.fileno()  # ipykernel's copy, if it has taken descriptor 2 for itself
    except OSError:
        return 2


def send(text: str) -> None:
    with _stream() as stream:
        print(text, file=stream, flush=True)


def progress_bar(label: str, total: float, stream: TextIO | None = None) -> Any:
    from tqdm import tqdm

    stream = stream or sys.stderr
    is_watched = stream.isatty() or (shell() and not _is_unattended())
    seconds = _REDRAW_SECONDS if is_watched else _LOG_SECONDS
    return tqdm(
        desc=label, total=total, file=stream, bar_format=_BAR, smoothing=0.02, mininterval=seconds
    )


@contextlib.contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each amount of work that has been done."""
    with _stream() as stream, progress_bar(label, total, stream) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))
