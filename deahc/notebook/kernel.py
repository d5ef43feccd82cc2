"""What a notebook learns from its kernel and shows through it. Outside one, it does neither."""

import ast
import contextlib
import sys
from typing import Any

_answer: list[Any] = []


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _assigned(cell: str) -> list[str]:
    with contextlib.suppress(SyntaxError):
        statements = [s for s in ast.parse(cell).body if isinstance(s, ast.Assign)]
        return [t.id for s in statements for t in s.targets if isinstance(t, ast.Name)]
    return []


def names_set(*, typed: bool) -> set[str]:
    """What papermill has injected, which may be any name; and what the parameters cell sets."""
    cells = _shell().user_ns.get("In", []) if _shell() else []
    injected = [cell for cell in cells if cell.startswith("# Parameters\n")]
    edited = [
        cell for cell in cells if cell not in injected and {"seed", "out"} <= set(_assigned(cell))
    ]
    return {name for cell in injected + edited[-1:] * typed for name in _assigned(cell)}


def show(thing: Any) -> None:
    if _shell():
        sys.modules["IPython"].display.display(thing)


def answer_here() -> None:
    """Keep a place at the top of the notebook, which `Study.finish` fills."""
    from IPython.display import display

    note = {"text/markdown": "*The answer appears here when the notebook has run.*"}
    _answer[:] = [display(note, raw=True, display_id=True)]


def fill_answer(markdown: str) -> None:
    for place in filter(None, _answer):
        place.update({"text/markdown": markdown}, raw=True)
