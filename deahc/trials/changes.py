"""What a kernel's cells have changed in the user's modules since they imported them.

A fresh process imports the same modules, and each side takes a digest of everything in them. What
differs is the cells' doing, as in `config.F = 0.5`, and is sent to the trial.
"""

import contextlib
import hashlib
import importlib
import inspect
import io
import os
import pickle
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle

from deahc.trials import fresh
from deahc.trials.modules import Recorder, Sources, importable_modules

Place = tuple[Any, ...]  # a module's name, and the keys that lead from it to a thing


class EditedError(ValueError):
    def __init__(self, file: str) -> None:
        super().__init__(f"{file} has been edited since it was imported. Restart the kernel.")


def _members(thing: Any) -> dict[Any, Any]:
    """Of a module, a class or a function. A number stands for a cell of a closure."""
    members = {
        name: member
        for name, member in vars(thing).copy().items()
        if not name.startswith("__") or isinstance(member, FunctionType)
    }
    if isinstance(thing, FunctionType):
        members |= {"__defaults__": thing.__defaults__, "__kwdefaults__": thing.__kwdefaults__}
        for number, cell in enumerate(thing.__closure__ or ()):
            with contextlib.suppress(ValueError):  # it is empty
                members[number] = cell.cell_contents
    return members


def _is_defined_at(place: Place, thing: Any) -> bool:
    if not isinstance(thing, type | FunctionType):
        return False
    return (thing.__module__, *thing.__qualname__.split(".")) == place


def _walk(place: Place, thing: Any) -> Iterator[tuple[Place, Any]]:
    for key, member in _members(thing).items():
        yield (*place, key), member
        if _is_defined_at((*place, key), member):
            yield from _walk((*place, key), member)


def contents(modules: Iterable[str]) -> dict[Place, Any]:
    """All that is in these modules, and in the classes and functions that they define."""
    return {place: thing for name in modules for place, thing in _walk((name,), sys.modules[name])}


def find(place: Place) -> Any:
    thing: Any = importlib.import_module(place[0])
    for key in place[1:]:
        thing = _members(thing)[key]
    return thing


def put(place: Place, *thing: Any) -> None:
    """With no `thing`, delete what is there."""
    owner, key = find(place[:-1]), place[-1]
    if isinstance(key, int):
        owner, key = owner.__closure__[key], "cell_contents"
    (setattr if thing else delattr)(owner, key, *thing)


def _instructions(code: CodeType) -> str:
    """What it does, wherever in its file it stands."""
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    in_order = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]
    return repr((code.co_name, code.co_code, code.co_names, in_order))


class _Digester(pickle.Pickler):
    """Its pickles are never loaded. They are alike for things that are alike in two processes."""

    def reducer_override(self, thing: Any) -> Any:
        if thing is repr:
            return NotImplemented
        if isinstance(thing, ModuleType | type):
            return repr, (getattr(thing, "__module__", ""), thing.__name__)
        if isinstance(thing, FunctionType):
            has_a_place = "<" not in thing.__qualname__  # where its members are compared
            state = None if has_a_place else _members(thing)
            return repr, (thing.__module__, _instructions(thing.__code__)), state
        with contextlib.suppress(Exception):
            if "__wrapped__" in getattr(thing, "__dict__", ()):  # by numba, or by a cache
                return repr, (type(thing), thing.__wrapped__)
            if not isinstance(thing, io.TextIOWrapper):  # cloudpickle would read it
                reducer = cloudpickle.Pickler.dispatch_table.get(type(thing))
                reduced = reducer(thing) if reducer else thing.__reduce_ex__(5)
                return (repr, (reduced,)) if isinstance(reduced, str) else reduced
        return repr, (re.sub("0x[0-9a-fA-F]+", "", repr(thing)),)  # a lock, or an open file


def _digests(things: dict[Place, Any]) -> dict[Place, bytes]:
    found = {}
    for place, thing in things.items():
        digest = hashlib.sha256()
        _Digester(SimpleNamespace(write=digest.update), protocol=5).dump(thing)
        found[place] = digest.digest()
    return found


def parts_of(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of each function and class inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from parts_of(constant)


def _text_as_imported(name: str, file: str) -> bytes:
    """The text that the module had when it was first seen here, whatever edits have followed."""
    kept = vars(sys.modules[name].__spec__)  # reloading gives the module a new one
    if "deahc_text" not in kept:
        with contextlib.suppress(OSError):
            kept["deahc_text"] = Path(file).read_bytes()
    return bytes(kept.get("deahc_text", b""))


def _refuse_if_edited(name: str, file: str, text: bytes) -> None:
    """If the module's functions are not those of the text, no trial can import what it holds."""
    in_text: set[str] = set()
    with contextlib.suppress(SyntaxError):
        in_text.update(map(_instructions, parts_of(compile(text, file, "exec"))))
    for thing in contents([name]).values():
        function = inspect.getattr_static(thing, "__wrapped__", thing)
        is_from_file = isinstance(function, FunctionType) and function.__code__.co_filename == file
        if is_from_file and _instructions(function.__code__) not in in_text:
            vars(sys.modules[name].__spec__).pop("deahc_text", None)  # the edit may yet be undone
            raise EditedError(file)


def _import_afresh(sources: Sources) -> tuple[Sources, dict[Place, bytes], set[str]]:
    """What importing reads, what it makes, and the environment's variables that it sets."""
    recorder = Recorder(sources)
    before = os.environ.copy()
    with sources.imported():
        read = recorder.sources()
    variables = {name for name, _ in os.environ.items() - before.items()}
    return read, _digests(contents(read.files)), variables


class Changes(NamedTuple):
    sources: Sources
    unchanged: dict[Place, Any]
    edits: list[tuple[Any, ...]]  # the arguments for `put`
    environment: dict[str, str]  # as it is here, of the variables that importing sets


def since_import(roots: list[str]) -> Changes:
    """In these modules, and in the user's others that they import."""
    if not roots:
        return Changes(Sources([], {}, {}), {}, [], {})
    files = importable_modules()
    texts = {name: _text_as_imported(name, file) for name, file in files.items()}
    for name in roots:
        _refuse_if_edited(name, files[name], texts[name])
    job = _import_afresh, Sources(roots, files, texts)
    sources, imported, variables = fresh.call(*job, name=f"importing {', '.join(roots)}")
    modules = [name for name in sources.files if name in files]
    for name in set(modules) - set(roots):
        _refuse_if_edited(name, files[name], texts[name])

    held = contents(modules)
    digests = _digests(held)
    unchanged: dict[Place, Any] = {}
    edits: list[tuple[Any, ...]] = []
    owners = {(name,) for name in modules}  # what is inside a thing that is replaced goes with it
    for place in dict.fromkeys([*held, *imported]):
        if place[:-1] not in owners:
            continue
        if digests.get(place) == imported.get(place):
            unchanged[place] = held[place]
            owners.add(place)
        else:
            edits.append((place, held[place]) if place in held else (place,))
    environment = {name: os.environ[name] for name in variables & os.environ.keys()}
    return Changes(sources, unchanged, edits, environment)
