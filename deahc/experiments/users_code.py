"""A user's problem or algorithm, with a digest of its source.

The digest sees only plain edits. For the rest, the dispatcher runs a stored trial again.
A `module:name` is imported only in fresh processes, so it is always read from its file.
"""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

from deahc.algorithms.engine.plain import PlainFunction
from deahc.algorithms.engine.run import Algorithm
from deahc.experiments import fresh
from deahc.experiments.failures import explain
from deahc.experiments.sealed import Sealed, module_files, seal, users_modules
from deahc.problems.problem import Problem, UsersProblem

# From what a name refers to, it makes the fields of a problem, or for a search only "function".
Maker = Callable[[Any], dict[str, Any]]


def _find(reference: str) -> Any:
    module, _, name = reference.partition(":")
    return operator.attrgetter(name)(importlib.import_module(module))


def _read(reference: str) -> tuple[Sealed, bytes]:
    """The thing if it is a composed algorithm, and the text of its module and of the user's
    modules that this imports."""
    module = reference.partition(":")[0]
    importlib.import_module(module)
    modules = users_modules()
    if module not in modules and Path(f"{module}.py").exists():
        raise ImportError(f"Python already has a module {module}; rename {module}.py")
    files = module_files()
    texts = [Path(files[name]).read_bytes() for name in sorted({module, *modules}) if name in files]
    thing = _find(reference)
    return seal(thing if isinstance(thing, Algorithm) else None), b"".join(texts)


def _text_of(thing: Any) -> bytes:
    code: Any = thing.function if isinstance(thing, Problem) else thing
    try:
        return inspect.getsource(code).encode()
    except (OSError, TypeError):
        return b""


def sourced(problem: Problem, source: str) -> UsersProblem:
    return UsersProblem(**_as_problem(problem, problem.dimension), source=source)


def _as_problem(thing: Any, dimension: int) -> dict[str, Any]:
    is_factory = callable(thing) and not isinstance(thing, Problem)
    problem = thing(dimension) if is_factory else thing
    if not isinstance(problem, Problem):
        raise TypeError(f"it gave {problem!r}")
    return {field.name: vars(problem)[field.name] for field in dataclasses.fields(Problem)}


def _as_search(thing: Any) -> dict[str, Any]:
    """A class that takes other arguments stands for an instance of it."""
    try:
        inspect.signature(thing).bind("fun", "bounds", "max_evals", "rng")
    except TypeError as error:
        if not inspect.isclass(thing):
            raise TypeError(error) from None  # without the traceback through `inspect`
        return _as_search(thing())
    return {"function": thing}


def _function_from_file(reference: str, make: Maker) -> Any:
    return make(_find(reference))["function"]


def _sealed_from_file(reference: str, make: Maker) -> Any:
    """What `make` makes of the thing, with the user's function in it sealed."""
    fields = make(_find(reference))
    if callable(fields["function"]):  # one of deahc's compiled functions is not
        try:
            fields["function"] = seal(fields["function"])
            fields["function"].open()
        except Exception:  # it cannot be pickled, so each trial will import it
            fields["function"] = Sealed(functools.partial(_function_from_file, reference, make))
    return fields


@dataclasses.dataclass
class Own:
    reference: str  # "module:name"; for a thing from a notebook's cell, the module is __main__
    thing: Any  # None for a function or a problem that stays in its file
    text: bytes
    _problems: dict[int, Problem] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, name: str, thing: Any) -> "Own":
        return cls(f"__main__:{name}", thing, _text_of(thing))

    @classmethod
    def load(cls, reference: str) -> "Own":
        try:
            if reference.startswith("__main__:"):
                return cls.of(reference.partition(":")[2], _find(reference))
            sealed, text = fresh.call(_read, reference)
            return cls(reference, sealed.open(), text)
        except Exception as error:
            raise ValueError(f"cannot load {reference!r}: {explain(error)}") from error

    @property
    def name(self) -> str:
        return self.reference.partition(":")[2]

    @property
    def source(self) -> str:
        return hashlib.sha256(self.reference.encode() + self.text).hexdigest()

    def _made(self, make: Maker, wanted: str) -> Any:
        try:
            if self.thing is None:
                return fresh.call(_sealed_from_file, self.reference, make)
            return make(self.thing)
        except Exception as error:
            raise ValueError(f"{self.reference} must be {wanted} {explain(error)}") from error

    def problem(self, dimension: int) -> Problem:
        """The problem at `dimension`, or at its own if it has only one."""
        if dimension not in self._problems:
            wanted = (
                "a deahc.Problem(name, function, bounds), or a function that takes a dimension "
                f"and returns one, but given {dimension} it raised"
            )
            made = self._made(functools.partial(_as_problem, dimension=dimension), wanted)
            self._problems[dimension] = UsersProblem(**made, source=self.source)
        return self._problems[dimension]

    def algorithm(self) -> Algorithm:
        if isinstance(self.thing, Algorithm):
            return self.thing
        wanted = "a composed DE, or a function that takes (fun, bounds, max_evals, rng)."
        search = self._made(_as_search, wanted)["function"]
        return PlainFunction(search=search, name=self.reference, source=self.source)
