"""What a notebook learns from its kernel and shows through it. Outside one, it does neither."""

import ast
import contextlib
import dis
import itertools
import json
import os
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from deahc import checks
from deahc.notebook.outputs import STAGE
from deahc.notebook.parameters import PLUMBING, is_own_thing
from deahc.notices import is_unattended, shell
from deahc.trials.failures import explain, users_lines

_STOPPED = "Stopped. Finished trials are kept; run this cell again to go on."
_LOST = "Stopped. No trial is kept, as there is no `out` folder."
_OURS = (ValueError, RuntimeError, OSError, ImportError, KeyboardInterrupt)
_answer: list[Any] = []
_sections_names: set[str] = set()  # those that one of the section's own cells assigned last
_overwritten: dict[str, Any] = {}  # what the user had under some of them


def _assigned(cell: str) -> list[str]:
    with contextlib.suppress(SyntaxError):
        statements = [s for s in ast.parse(cell).body if isinstance(s, ast.Assign)]
        return [t.id for s in statements for t in s.targets if isinstance(t, ast.Name)]
    return []


def refuse_misspelt(known: Mapping[str, Any], variables: Mapping[str, Any] | None) -> None:
    """papermill injects any name that it is given, and a user may type any into the parameters
    cell. `variables` are the notebook's, if it takes its parameters from that cell."""
    cells = shell().user_ns.get("In", []) if shell() else []
    typed = ""
    for before, cell in itertools.pairwise(["", *cells]):
        # A kernel sees no tags. papermill puts its cell right after the one that is tagged.
        is_next = typed and before == typed
        if is_next and is_unattended() and cell.startswith("# Parameters\n"):
            for name in set(_assigned(cell)) - set(known):
                raise checks.unknown("parameter", name, known)
        elif {"seed", "out"} <= set(_assigned(cell)):
            typed = cell
    if variables is not None:
        for name in set(_assigned(typed)) - set(known):
            if not name.startswith("_") and not is_own_thing(variables.get(name)):
                hint = "If it is a variable of yours, move it to another cell or name it _"
                raise ValueError(f"{checks.unknown('parameter', name, known)}. {hint}{name}")


def as_asked(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Under `deahc reproduce`, the command's parameters. Where to run and to write reach the
    kernel only this way, so that the executed notebook holds no path or address."""
    if not (stage := os.environ.get(STAGE)):
        return given
    asked: dict[str, Any] = json.loads(Path(stage).with_suffix(".json").read_bytes())
    for name in asked.keys() - PLUMBING:
        if given[name] != asked[name]:
            raise ValueError(f"a saved cell sets {name}; undo that edit, or run a copy")
    return asked


def _before_cell(info: Any) -> None:
    """Keep what the user has under any name that a cell of the section's is about to assign."""
    with contextlib.suppress(SyntaxError):
        cell = shell().transform_cell(info.raw_cell)
        code = compile(cell, "cell", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
        steps = dis.get_instructions(code)
        assigned = {step.argval for step in steps if step.opname in ("STORE_NAME", "STORE_GLOBAL")}
        if {"study", "Study"}.intersection(code.co_names):
            users = (assigned - _sections_names) & shell().user_ns.keys()
            _overwritten.update({name: shell().user_ns[name] for name in users})
            _sections_names.update(assigned)
        else:
            _sections_names.difference_update(assigned)
            for name in assigned:
                _overwritten.pop(name, None)


class UsersVariables:
    """A notebook's variables as the user's cells left them. The section's cells share their
    namespace, and may take a name such as `n` that the user's code reads."""

    def __init__(self, variables: Mapping[str, Any] | None) -> None:
        self._namespace = (
            variables if isinstance(variables, dict) else getattr(shell(), "user_ns", {})
        )
        self._values = self._namespace | _overwritten

    @contextlib.contextmanager
    def restored(self) -> Iterator[None]:
        namespace = self._namespace
        taken = {k: v for k, v in namespace.items() if self._values.get(k, v) is not v}
        namespace.update({name: self._values[name] for name in taken})
        try:
            yield
        finally:
            namespace.update(taken)


@contextlib.contextmanager
def brief_errors(at_top: bool = False, is_kept: bool = True) -> Iterator[None]:
    """A notebook then shows one of our errors without its frames, and any error `at_top` too."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        lines = [f"{type(error).__name__}: {error}"]
        if isinstance(error, KeyboardInterrupt):
            lines = [_STOPPED if is_kept else _LOST, *users_lines(error)[-1:]]
        if hasattr(error, "__notes__") or not isinstance(error, _OURS):  # the user's own, whole
            lines = [explain(error)]
        else:
            vars(error)["_render_traceback_"] = lines.copy  # which IPython looks for
        if at_top:
            shown = textwrap.indent("\n".join(lines), "    ")
            fill_answer(f"**This run did not finish, and its files were not written.**\n\n{shown}")
        raise


def show(*things: Any, raw: bool = False) -> None:
    if shell():
        from IPython.display import display

        display(*things, raw=raw)


def show_markdown(markdown: str) -> None:
    show({"text/markdown": markdown}, raw=True)


def answer_here() -> None:
    """Keep a place at the top of the notebook, which `Study.finish` fills."""
    from IPython.display import display

    note = {"text/markdown": "*The answer appears here when the notebook has run.*"}
    _answer[:] = [display(note, raw=True, display_id=True)]
    if shell():
        shell().events.register("pre_run_cell", _before_cell)


def fill_answer(markdown: str) -> bool:
    """False in a kernel that has not run the cell at the top."""
    for place in filter(None, _answer):
        place.update({"text/markdown": markdown}, raw=True)
    return bool(_answer) or not shell()
