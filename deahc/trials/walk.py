"""The walk from a user's function through all that they wrote, to the data that it reaches.

It is a pickler, since pickle already knows what any object holds. The data go into its stream, and
code goes in by reference. Each place in the user's code that can hold data is then walked in turn:
a global, a cell of a closure, a default, or an attribute of a function or of a class.
"""

import collections
import contextlib
import dis
import functools
import io
import itertools
import pickle
import random
import re
import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from deahc import notices
from deahc.trials import kinds, origins, seeding

_FIND_ANY_GLOBAL = {"globals", "eval", "exec"}


class Absent:
    """The value of a place that has none yet."""


class Place(NamedTuple):
    holder: Any  # a namespace, a class, a function or a cell
    name: str
    label: str  # what the user would call it

    def get(self) -> Any:
        if isinstance(self.holder, dict | type):
            return members(self.holder).get(self.name, Absent)
        try:
            return getattr(self.holder, self.name)
        except ValueError:  # an empty cell
            return Absent

    def put(self, value: Any) -> None:
        if self.get() is value:
            return
        if isinstance(self.holder, dict):
            self.holder[self.name] = value
            if value is Absent:
                del self.holder[self.name]
        elif value is Absent:
            delattr(self.holder, self.name)
        else:
            setattr(self.holder, self.name, value)


def members(holder: dict[str, Any] | type) -> Any:
    return holder if isinstance(holder, dict) else vars(holder)


def is_pythons(name: str, value: Any) -> bool:
    """Whether Python put it in its class or module, as it does `__doc__` and not `__call__`."""
    if name.startswith("__annotate") or isinstance(value, MemberDescriptorType):
        return True
    is_method = callable(value) or isinstance(value, kinds.WRAPPERS)
    return name.startswith("__") and name.endswith("__") and not is_method


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of each function and class inside it."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@functools.lru_cache(maxsize=4096)
def _uses(code: CodeType) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Its globals, which `co_names` would mix with attributes; and its imports."""
    steps = list(_instructions(code))
    names = [step.argval for step in steps if re.search("_GLOBAL|LOAD_NAME", step.opname)]
    imports = [
        (step.argval, wanted.argval, level.argval)
        for level, wanted, step in zip(steps, steps[1:], steps[2:], strict=False)
        if step.opname == "IMPORT_NAME"
    ]
    return names, imports


def _set_state(thing: Any, state: dict[str, Any]) -> None:
    vars(thing).update(state)


def _view(array: Any) -> Any:
    """Pickle would part a view from the array that it writes to."""
    base = array.base
    if not (isinstance(base, np.ndarray) and base.flags.forc and base.dtype.kind in "biufc"):
        return NotImplemented
    offset = array.ctypes.data - base.ctypes.data
    return np.ndarray, (array.shape, array.dtype, base, offset, array.strides)


class Walk(pickle.Pickler):
    def __init__(self) -> None:
        self.content = io.BytesIO()
        self.buffers: list[pickle.PickleBuffer] = []  # arrays, which are not copied here
        super().__init__(self.content, 5, buffer_callback=self.buffers.append)
        self.places: list[tuple[Place, Any]] = []  # with their values, in the order of the walk
        self.kept: dict[int, Any] = {}  # what `content` refers to, by its id
        self.shared: dict[int, tuple[str, Any]] = {}  # what cannot be copied, after its words
        self.scopes: dict[int, Any] = {}  # the classes and namespaces of which all is taken
        self.caches: list[Any] = []
        self.generators: list[Any] = []
        self._met: dict[int, Any] = {}  # so that no id is used again
        self._names: dict[int, str] = {}
        self._namesakes: collections.Counter[str] = collections.Counter()
        self._seen: set[tuple[int, str]] = set()
        self._label = ""

    def start(self, root: Place, value: Any) -> None:
        """Put the value of each place that this leads to into `content`, unless it has a name."""
        self.places.append((root, value))
        with seeding.lent(), warnings.catch_warnings(action="ignore"):  # for imports and pickles
            for place, thing in itertools.islice(self.places, len(self.places) - 1, None):
                self._label = place.label
                if not self.name_of(thing):
                    self.dump(thing)

    def name_of(self, thing: Any) -> str:
        """For a thing that stays itself, a name that tells it from any other. Data has none."""
        key = id(thing)
        if type(thing) in kinds.PLAIN or key in self._met:
            return self._names.get(key, "")
        self._met[key] = thing
        if name := kinds.name_of_code(thing):
            self._follow(thing)
        elif found := kinds.copyable_in(thing):
            self._met |= found
            return ""
        else:
            name = type(thing).__name__
            self.shared[key] = f"the {name} in {self._label}", thing
        self._namesakes[name] += 1
        self._names[key] = f"{name} {self._namesakes[name]}"
        return self._names[key]

    def persistent_id(self, thing: Any) -> int | None:
        if not self.name_of(thing):
            return None
        self.kept[id(thing)] = thing
        return id(thing)

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if isinstance(thing, np.random.BitGenerator | random.Random):
            self.generators.append(thing)
        if kind is np.ndarray and thing.size:
            return _view(thing)
        if kind is MethodType:  # pickle would look it up by its name
            return MethodType, (thing.__func__, thing.__self__)
        if hasattr(kind, "__getattr__") and not hasattr(kind, "__setstate__"):
            reduced = thing.__reduce_ex__(5)  # a wrapper's __getattr__ fails until it has its state
            if len(reduced) == 5 and isinstance(reduced[2], dict):
                return *reduced, _set_state
        return NotImplemented

    def _add(self, holder: Any, name: str, label: str) -> None:
        if (id(holder), name) not in self._seen:
            self._seen.add((id(holder), name))
            place = Place(holder, name, label)
            self.places.append((place, place.get()))

    def _reach(self, label: str, *things: Any) -> None:
        """For things that have no place of their own."""
        self.places += [(Place({}, "", label), thing) for thing in things]

    def _add_all(self, holder: Any, prefix: str) -> None:
        self.scopes[id(holder)] = holder
        shell = notices.shell()
        shells_own = shell.user_ns_hidden if shell and holder is shell.user_ns else ()
        for name, value in members(holder).copy().items():
            if name not in shells_own and not is_pythons(name, value):
                self._add(holder, name, prefix + name)

    def _follow(self, code: Any) -> None:
        if isinstance(code, ModuleType):
            if origins.is_users(vars(code)):
                self._add_all(vars(code), f"{code.__name__}.")
        elif isinstance(code, kinds.WRAPPERS):
            parts = ("fget", "fset", "fdel", "func", "__func__")
            self._reach(self._label, *(getattr(code, part, None) for part in parts))
        elif isinstance(code, FunctionType):
            if origins.is_users_definition(code) or "<locals>" in code.__qualname__:
                self._follow_function(code)
        elif isinstance(code, type):
            if origins.is_users_definition(code):
                self._reach(code.__name__, *code.__bases__)
                self._add_all(code, f"{code.__name__}.")
        elif callable(code) and hasattr(code, "__wrapped__") and origins.is_users_definition(code):
            self._reach(self._label, code.__wrapped__)
            if hasattr(code, "cache_clear"):
                self.caches.append(code)

    def _follow_function(self, function: FunctionType) -> None:
        code, namespace, label = function.__code__, function.__globals__, function.__name__
        self._reach(label, code)
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            self._add(function, name, f"{label}.{name}")
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._add(cell, "cell_contents", name)
        if not origins.is_users(namespace):
            return
        names, imports = _uses(code)
        for name in names:
            if not is_pythons(name, None):
                self._add(namespace, name, name)
        if _FIND_ANY_GLOBAL.intersection(names):
            self._add_all(namespace, "")
        for name, wanted, level in imports:
            with contextlib.suppress(Exception):  # the code may expect that, or never get there
                self._reach(name, __import__(name, namespace, None, wanted, level))
