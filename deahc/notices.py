"""Telling the user what a long run is doing. DEAHC_QUIET turns it off."""

import contextlib
import functools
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


def is_unattended() -> bool:
    """Whether this is a kernel that a program drives, such as papermill, and not a person."""
    kernel = getattr(shell(), "kernel", None)
    request = kernel.get_parent().get("content", {}) if kernel else {}
    return not request.get("allow_stdin", True)


def terminal() -> int | None:
    """In an unattended kernel, the descriptor of the terminal behind it. What is written there
    stays out of the notebook, which then holds nothing that would differ on another run."""
    if not is_unattended():
        return None
    try:
        return sys.stderr.fileno()  # ipykernel's copy, if it has taken descriptor 2 for itself
    except OSError:
        return 2


def _stream() -> contextlib.AbstractContextManager[TextIO]:
    """Standard error, or the terminal behind an unattended kernel. In front of a person, a
    notebook would show standard error in red."""
    if os.environ.get("DEAHC_QUIET"):
        return open(os.devnull, "w", errors="replace")
    if descriptor := terminal():
        return open(descriptor, "w", errors="replace", closefd=False)
    return contextlib.nullcontext(sys.stdout if shell() else sys.stderr)


def send(text: str) -> None:
    with _stream() as stream:
        print(text, file=stream, flush=True)


@functools.cache
def send_once(text: str) -> None:
    send(text)


def send_to_terminal(text: str) -> None:
    """For what a notebook shows too, which nobody sees while it runs unattended."""
    if is_unattended():
        send(text)


def progress_bar(label: str, total: float, stream: TextIO | None = None) -> Any:
    from tqdm import tqdm

    stream = stream or sys.stderr
    is_watched = stream.isatty() or (shell() and not is_unattended())
    seconds = _REDRAW_SECONDS if is_watched else _LOG_SECONDS
    return tqdm(
        desc=label, total=total, file=stream, bar_format=_BAR, smoothing=0.02, mininterval=seconds
    )


@contextlib.contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each amount of work that has been done."""
    with _stream() as stream, progress_bar(label, total, stream) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))
