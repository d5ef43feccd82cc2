"""Loading a user's problem or algorithm from a reference such as `mymodule:name`."""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.compiled.cache import PACKAGE
from deahc.problems.problem import Problem, Sourced

_loaded: set[str] = set()  # the user's modules, which are read afresh by each `Own`


@contextlib.contextmanager
def _fresh_imports() -> Iterator[None]:
    """Import from the working folder, and never from bytecode, whose dates can miss an edit."""
    prefix, sys.path[:0] = sys.pycache_prefix, [str(Path.cwd())]
    importlib.invalidate_caches()
    with tempfile.TemporaryDirectory() as empty:
        sys.pycache_prefix = empty
        try:
            yield
        finally:
            sys.pycache_prefix = prefix
            del sys.path[0]


def _is_the_users(module: ModuleType) -> bool:
    """Whether a module is a source file outside Python's libraries and this package."""
    file = Path(getattr(module, "__file__", None) or "").resolve()
    libraries = (Path(sysconfig.get_path("stdlib")).resolve(), PACKAGE.resolve())
    is_installed = {"site-packages", "dist-packages"} & set(file.parts)
    return (
        file.suffix == ".py" and not is_installed and not any(map(file.is_relative_to, libraries))
    )


class Own:
    """The thing that `module:name` names, with a digest of the user's source behind it."""

    def __init__(self, reference: str) -> None:
        self.reference = reference
        module_name, _, self.name = reference.partition(":")
        for name in _loaded:
            sys.modules.pop(name, None)
        before = set(sys.modules) - {module_name}
        try:
            with _fresh_imports():
                module = importlib.import_module(module_name)
            self._thing: Any = getattr(module, self.name)
        except Exception as error:
            raise ValueError(f"cannot load {reference!r}: {explain(error)}") from error
        own = {name for name in set(sys.modules) - before if _is_the_users(sys.modules[name])}
        _loaded.update(own)
        digest = hashlib.sha256(reference.encode())
        for name in sorted(own | {module_name}):
            file = getattr(sys.modules[name], "__file__", None)
            digest.update(Path(file).read_bytes() if file else b"")
        for name in own:  # workers get the code itself, and need no copy of the files
            cloudpickle.register_pickle_by_value(sys.modules[name])
        self._source = digest.hexdigest()

    def problem(self, dimension: int) -> Problem:
        """The problem at `dimension`, or at its own if it has only one."""
        problem = self._thing
        wanted = (
            f"{self.reference} must be a deahc.Problem(name, function, bounds), or a function "
            "that takes a dimension and returns one"
        )
        if callable(problem) and not isinstance(problem, Problem):
            try:
                problem = problem(dimension)
            except Exception as error:
                cause = explain(error)
                raise ValueError(f"{wanted}, but given {dimension} it raised {cause}") from error
        if not isinstance(problem, Problem):
            raise ValueError(f"{wanted}, but it gave {problem!r}")
        fields = {field.name: vars(problem)[field.name] for field in dataclasses.fields(Problem)}
        return Sourced(**fields, source=self._source)

    def algorithm(self) -> Algorithm:
        if isinstance(self._thing, Algorithm):
            return self._thing
        try:
            inspect.signature(self._thing).bind("fun", "bounds", "max_evals", "rng")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{self.reference} must be a deahc.DifferentialEvolution, or a function that "
                f"takes (fun, bounds, max_evals, rng): {error}"
            ) from None
        return PlainFunction(search=self._thing, source=self._source)


def explain(error: BaseException) -> str:
    """The error, and below it the part of its traceback that lies outside deahc."""
    frames = [
        traceback.FrameSummary(file, line, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
        # Code that cloudpickle has sent to a worker no longer knows its own file.
        for file in [frame.f_globals.get("__file__") or frame.f_code.co_filename]
        if not Path(file).is_relative_to(PACKAGE) and "importlib" not in file
    ]
    lines = [f"{type(error).__name__}: {error}\n", *traceback.format_list(frames)]
    return "".join(lines).rstrip()


@contextlib.contextmanager
def explained(what: str) -> Iterator[None]:
    """Put the traceback into the message, which is all that comes back from a worker or kernel."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise RuntimeError(f"{what} raised {explain(error)}") from error
