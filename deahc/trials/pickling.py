"""A user's things as bytes, which only the process that runs them opens.

What a cell defines travels by value, and lands in that process's `__main__`. What a file defines
travels by name, and the file is imported there. Then the cells' changes to it are made again.
"""

import contextlib
import dataclasses
import functools
import importlib
import io
import linecache
import marshal
import os
import pickle
import random
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np
from numba.extending import is_jitted

from deahc import notices
from deahc.trials import changes, fresh
from deahc.trials.changes import EditedError, Place
from deahc.trials.modules import Sources, importable_modules, users_modules

_CachedFunction = type(functools.cache(print))
_NOWHERE = SimpleNamespace(write=lambda _: None)
# These are the same thing wherever they are, so none needs to be found in a module.
_UNIVERSAL = (type(None), int, float, str, ModuleType, type, BuiltinFunctionType, np.ufunc)


@dataclasses.dataclass(frozen=True)
class _Call:
    """It is unpickled as what the call returns."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> Any:
        return self.function, self.arguments


def _namespace_of(module: str) -> dict[str, Any]:
    return vars(importlib.import_module(module))


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


@contextlib.contextmanager
def _by_value(modules: Iterable[str]) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for name in set(modules) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


class _ValuePickler(cloudpickle.Pickler):
    """Arrays are not copied, but left in `buffers`."""

    def __init__(self, file: Any) -> None:
        self.buffers: list[pickle.PickleBuffer] = []
        self.generators: list[Any] = []
        super().__init__(file, buffer_callback=self.buffers.append)

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, np.random.BitGenerator | random.Random):
            self.generators.append(thing)
        if isinstance(thing, _CachedFunction):  # cloudpickle would send only its name
            by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            if thing.__module__ in by_value:
                return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def generators_in(thing: Any, modules: Iterable[str]) -> list[Any]:
    """The generators of random numbers that a thing holds, or names in these modules of the user's,
    if it can be pickled."""
    pickler = _ValuePickler(_NOWHERE)
    with contextlib.suppress(Exception), _by_value(modules):
        pickler.dump(thing)
        return pickler.generators
    return []


class _Pickler(_ValuePickler):
    """It sends whatever is in `imported` as its place, and notes what else it meets."""

    def __init__(self, file: Any, imported: dict[Place, Any], is_remote: bool = False) -> None:
        self.modules: set[str] = set()
        self.definitions: list[Any] = []  # functions and classes
        self.cells: dict[str, Any] | None = None  # the namespace of the cells' functions
        self.cells_code: list[CodeType] = []
        self.named: dict[str, bytes] = {}  # the texts of the modules behind each module:name
        self._is_remote = is_remote
        self._places = {id(thing): place for place, thing in imported.items()}
        self._importable = importable_modules()
        super().__init__(file)

    def persistent_id(self, thing: Any) -> Place | None:
        place = self._places.get(id(thing))
        if place is None or isinstance(thing, _UNIVERSAL):
            return None
        if isinstance(thing, FunctionType) and thing.__module__ not in self._importable:
            return None
        self.modules.add(place[0])
        return place

    def reducer_override(self, thing: Any) -> Any:
        self.modules.add(_module_of(thing))
        if isinstance(thing, FunctionType | type | _CachedFunction):
            self.definitions.append(thing)
        if isinstance(thing, FunctionType):
            self._keep_namespace(thing.__globals__)
            if thing.__globals__ is self.cells:
                self.cells_code.append(thing.__code__)
        if isinstance(thing, CodeType):  # cloudpickle would drop the name of its file
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, Sources):
            self.named |= thing.texts
            if self._is_remote:
                return Sources, dataclasses.astuple(thing.with_data())
        if is_jitted(thing) and not self._is_remote:  # numba would send it without its cache
            return *thing.__reduce__(), {"_cache": thing._cache}
        return super().reducer_override(thing)

    def _keep_namespace(self, namespace: dict[str, Any]) -> None:
        """cloudpickle would give a function globals of its own."""
        name = namespace.get("__name__")
        if name == "__main__" and self.cells is None:
            self.cells = namespace
        is_modules = name in self._importable and vars(sys.modules[name]) is namespace
        if is_modules or namespace is self.cells:
            self.globals_ref.setdefault(id(namespace), _Call(_namespace_of, (name,)))


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, place: Place) -> Any:
        return changes.find(place)


@dataclasses.dataclass(frozen=True)
class Pickled:
    sources: Sources
    content: bytes
    buffers: list[Any]
    environment: dict[str, str]  # what the cells have changed of what the modules set
    lines: dict[str, list[str]]  # the cells' texts, for tracebacks

    def open(self) -> Any:
        """Only in a fresh process, whose modules it changes."""
        for file, lines in self.lines.items():
            linecache.cache[file] = 0, None, lines, file
        with self.sources.imported():
            os.environ.update(self.environment)
        _, thing = _Unpickler(io.BytesIO(self.content), buffers=self.buffers).load()
        return thing


def _module_of(thing: Any) -> str:
    name = thing.__name__ if isinstance(thing, ModuleType) else None
    with contextlib.suppress(Exception):
        name = name or thing.__module__
    return name if isinstance(name, str) else ""


def _can_find_any_global(code: CodeType) -> bool:
    parts = changes.parts_of(code)
    return any(name in ("globals", "eval", "exec") for part in parts for name in part.co_names)


def _pickles(thing: Any, imported: dict[Place, Any]) -> bool:
    with contextlib.suppress(Exception):
        _Pickler(_NOWHERE, imported).dump(thing)
        return True
    return False


def _cells_names(survey: _Pickler, imported: dict[Place, Any]) -> dict[str, Any]:
    """The globals that the code may need though it does not name them: its own definitions, which
    `pickle` looks up, and all the rest if it can look any up itself."""
    cells = {k: v for k, v in (survey.cells or {}).items() if not k.startswith("__")}
    if any(_can_find_any_global(code) for code in survey.cells_code):
        shells_own = getattr(notices.shell(), "user_ns_hidden", ())
        return {k: v for k, v in cells.items() if k not in shells_own and _pickles(v, imported)}
    defined = set(map(id, survey.definitions))
    return {name: thing for name, thing in cells.items() if id(thing) in defined}


def _changes_for(survey: _Pickler, modules: Collection[str]) -> changes.Changes:
    """In the modules that the kernel's things need. Any that the cells have imported may matter,
    though the code never names it; but a module:name is to be read from its file."""
    needed = survey.modules.intersection(modules)
    if needed or survey.cells:
        cells = survey.cells or vars(sys.modules["__main__"])
        needed |= set(map(_module_of, list(cells.values()))) - survey.named.keys()
    found = changes.since_import([name for name in modules if name in needed])
    for name, text in found.sources.texts.items():
        if survey.named.get(name, text) != text:  # one process cannot hold both versions
            raise EditedError(found.sources.files[name])
    return found


def _pickled(thing: Any, is_remote: bool = False) -> Pickled:
    """Raises whatever a part that cannot be pickled raises."""
    files = importable_modules()
    with _by_value(users_modules().keys() - files):
        survey = _Pickler(_NOWHERE, changes.contents(files))
        survey.dump(thing)
        found = _changes_for(survey, files)
        names = _cells_names(survey, found.unchanged)
        edits = found.edits + [(("__main__", name), value) for name, value in names.items()]
        content = io.BytesIO()
        pickler = _Pickler(content, found.unchanged, is_remote)
        pickler.dump(([_Call(changes.put, edit) for edit in edits], thing))
    cells_files = {code.co_filename for code in pickler.cells_code}
    lines = {file: linecache.getlines(file) for file in cells_files}
    sources = found.sources.with_data() if is_remote else found.sources
    return Pickled(sources, content.getvalue(), pickler.buffers, found.environment, lines)


def _open(pickled: Pickled) -> None:
    pickled.open()


def pickled_or_none(thing: Any, is_remote: bool = False) -> Pickled | None:
    """None if another process could not open it."""
    try:
        pickled = _pickled(thing, is_remote)
        fresh.call(_open, pickled, name="importing your code")
    except EditedError:
        raise
    except Exception:  # each kind of object refuses in its own way
        return None
    return pickled
