"""Telling the user what a long run is doing.

Notices go to standard error, in a terminal or in Jupyter. Under `deahc reproduce` the work is in
a kernel whose output is hidden, so they go to the file named by DEAHC_NOTICES and the command
shows them. DEAHC_QUIET turns them off.
"""

import contextlib
import json
import os
import sys
from typing import Any

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left{postfix}"


def progress_bar(label: str, total: float) -> Any:
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5.0  # a log file
    return tqdm(desc=label, total=total, bar_format=_BAR, smoothing=0.02, mininterval=interval)


class Display:
    def __init__(self) -> None:
        self._bar: Any = None

    def show(self, notice: dict[str, Any]) -> None:
        if "begin" in notice:
            self._bar = progress_bar(notice["begin"], notice["total"])
        elif "done" in notice and self._bar is not None:
            self._bar.update(min(notice["done"], self._bar.total - self._bar.n))
        else:
            self.close()
            if "text" in notice:
                print(notice["text"], file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


_display = Display()


def send(**notice: Any) -> None:
    """Send `text`; or `begin` (a label) with `total`, then amounts `done`, then `end`."""
    if path := os.environ.get("DEAHC_NOTICES"):
        with contextlib.suppress(OSError), open(path, "a", encoding="utf-8") as file:
            file.write(json.dumps(notice) + "\n")
    elif not os.environ.get("DEAHC_QUIET"):
        _display.show(notice)
