"""A user's problem or algorithm, with a digest of its source.

The digest sees only plain edits. For the rest, the dispatcher runs a stored trial again.
A `module:name` is imported only in fresh processes, so it is always read from its file.
"""

import dataclasses
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from deahc.algorithms.de import plain_part, with_plain_part
from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.problems.problem import Problem, UsersProblem, is_bounded
from deahc.trials import fresh
from deahc.trials.failures import explain
from deahc.trials.modules import Recorder, Sources, module_files

Maker = Callable[[Any], Any]  # of a Problem or an Algorithm, from what a name refers to


def function_of(thing: Any) -> Any:
    """The user's function that is in a problem or an algorithm, or that the thing is."""
    if isinstance(thing, Problem):
        return thing.function
    if isinstance(thing, Algorithm):
        return part.search if (part := plain_part(thing)) else None
    return thing


def with_function(made: Any, function: Callable[..., Any]) -> Any:
    """A problem or an algorithm with this in the place of its Python function, if it has one."""
    if isinstance(made, Algorithm):
        return with_plain_part(made, search=function)
    return dataclasses.replace(made, function=function) if callable(made.function) else made


def with_source(problem: Problem, source: str) -> Problem:
    if not is_bounded(problem):  # F7, which would be confined to a box that lacks its optimum
        return problem
    fields = {field.name: vars(problem)[field.name] for field in dataclasses.fields(Problem)}
    return UsersProblem(**fields, source=source)


def _as_problem(thing: Any, dimension: int) -> Problem:
    is_factory = callable(thing) and not isinstance(thing, Problem)
    problem = thing(dimension) if is_factory else thing
    if not isinstance(problem, Problem):
        raise TypeError(f"it gave {problem!r}")
    return with_source(problem, "")


def _as_algorithm(thing: Any) -> Algorithm:
    """A class that takes other arguments stands for an instance of it."""
    if isinstance(thing, Algorithm):
        return thing
    try:
        inspect.signature(thing).bind("fun", "bounds", "max_evals", "rng")
    except TypeError as error:
        if not inspect.isclass(thing):
            raise TypeError(error) from None  # without the traceback through `inspect`
        return _as_algorithm(thing())
    return PlainFunction(search=thing, source="")


def _find(reference: str) -> Any:
    """In a module that has been imported. A number is a place in a list."""
    module, _, names = reference.partition(":")
    thing: Any = sys.modules[module]
    for name in names.split("."):
        thing = thing[int(name)] if name.isdecimal() else getattr(thing, name)
    return thing


def _import_function(sources: Sources, reference: str, make: Maker) -> Any:
    with sources.imported():
        return function_of(make(_find(reference)))


class _InFile:
    """Stands for a function that is in a file. Unpickling it imports the function itself."""

    def __init__(self, sources: Sources, reference: str, make: Maker) -> None:
        self._arguments = sources, reference, make

    def __reduce__(self) -> Any:
        return _import_function, self._arguments

    @functools.cached_property
    def _function(self) -> Any:
        return _import_function(*self._arguments)

    def __call__(self, *arguments: Any) -> Any:
        """Beside code that cannot be pickled, it has to run in this process."""
        return self._function(*arguments)


def _read(reference: str) -> tuple[Sources, bytes, list[str]]:
    """The modules, their text as one, and the references in the thing if that is a list."""
    module = reference.partition(":")[0]
    asked = Sources([module], {}, {})
    recorder = Recorder(asked)
    with asked.imported():
        sources = recorder.sources()
    if module not in sources.files and Path(f"{module}.py").exists():
        raise ImportError(f"Python already has a module {module}; rename {module}.py")
    texts = sources.texts.copy()
    if file := module_files().get(module):
        texts[module] = Path(file).read_bytes()
    thing = _find(reference)
    items = enumerate(thing if isinstance(thing, list | tuple) else [])
    references = [item if isinstance(item, str) else f"{reference}.{k}" for k, item in items]
    return sources, b"".join(texts[name] for name in sorted(texts)), references


def _make_from_file(sources: Sources, reference: str, make: Maker) -> tuple[Any, Sources]:
    """What `make` makes of the thing, less the user's function; and what that took to make."""
    recorder = Recorder(sources)
    with sources.imported():
        return with_function(make(_find(reference)), print), recorder.sources()


@dataclasses.dataclass
class UsersCode:
    reference: str  # "module:name"; for a thing from a notebook's cell, the module is __main__
    text: bytes
    thing: Any = None  # unless it stays in its file,
    sources: Sources | None = None  # which is then among these
    items: list[str] = dataclasses.field(default_factory=list)  # its references, if it is a list
    _problems: dict[int, Problem] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, name: str, thing: Any) -> "UsersCode":
        try:
            text = inspect.getsource(function_of(thing)).encode()
        except (OSError, TypeError):
            text = b""
        return cls(f"__main__:{name}", text, thing)

    @classmethod
    def load(cls, reference: str) -> "UsersCode":
        try:
            if reference.startswith("__main__:"):
                return cls.of(reference.partition(":")[2], _find(reference))
            sources, text, items = fresh.call(_read, reference, name=f"importing {reference}")
            return cls(reference, text, sources=sources, items=items)
        except Exception as error:
            raise ValueError(f"cannot load {reference!r}: {explain(error)}") from error

    @property
    def name(self) -> str:
        return self.reference.partition(":")[2]

    @property
    def source(self) -> str:
        return hashlib.sha256(self.reference.encode() + self.text).hexdigest()

    def _made(self, make: Maker, wanted: str) -> Any:
        reference = self.reference
        try:
            if not self.sources:
                return make(self.thing)
            job = _make_from_file, self.sources, reference, make
            made, sources = fresh.call(*job, name=f"importing {reference}")
            return with_function(made, _InFile(sources, reference, make))
        except Exception as error:
            name = reference.removeprefix("__main__:")
            raise ValueError(f"{name} must be {wanted} {explain(error)}") from error

    def problem(self, dimension: int) -> Problem:
        """The problem at `dimension`, or at its own if it has only one."""
        if dimension not in self._problems:
            wanted = (
                "a deahc.Problem(name, function, bounds), or a function that takes a dimension "
                f"and returns one, but given {dimension} it raised"
            )
            made = self._made(functools.partial(_as_problem, dimension=dimension), wanted)
            self._problems[dimension] = with_source(made, self.source)
        return self._problems[dimension]

    def algorithm(self) -> Algorithm:
        wanted = "a composed DE, or a function that takes (fun, bounds, max_evals, rng)."
        made = self._made(_as_algorithm, wanted)
        return with_plain_part(made, name=self.reference, source=self.source)
