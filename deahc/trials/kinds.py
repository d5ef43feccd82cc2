"""Telling apart what a user's code can reach: code, which stays itself; data, which is copied for
each trial; and what cannot be copied, which the trials have to share."""

import functools
import inspect
import io
import pickle
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from deahc.trials.origins import is_users_definition

PLAIN = {type(None), bool, int, float, str, bytes, list, tuple, dict, set, np.ndarray, np.float64}
WRAPPERS = (property, functools.cached_property, staticmethod, classmethod)
_CODE = (FunctionType, type, ModuleType, CodeType, np.ufunc, *WRAPPERS)
# These packages' objects only hold other things, so each of those is judged by itself.
_CONTAINERS = ("builtins", "collections", "functools", "types", "argparse")
_NEVER_COPIED = ("matplotlib.", "mpl_toolkits.", "deahc.notebook.")


def _is_decorated(thing: Any) -> bool:
    """Whether it is what a library, such as numba, has made of a function."""
    is_wrapper = callable(thing) and not isinstance(thing, functools.partial)
    return is_wrapper and bool(inspect.getattr_static(thing, "__wrapped__", None))


def name_of_code(thing: Any) -> str:
    """For code, and for a library's own global, such as `os.environ`. Data has no name."""
    kind = type(thing)
    if not isinstance(thing, _CODE) and is_users_definition(kind):
        return ""
    if isinstance(thing, _CODE) or _is_decorated(thing):
        name = getattr(thing, "__qualname__", None) or getattr(thing, "__name__", kind.__name__)
        return f"{getattr(thing, '__module__', '')}:{name}"
    home = vars(sys.modules.get(kind.__module__, sys))
    return next((name for name, value in home.copy().items() if value is thing), "")


class _Rehearsal(pickle.Pickler):
    """It stops at code and at the user's own objects, which are judged by themselves."""

    met: dict[int, Any]

    def persistent_id(self, thing: Any) -> bool | None:
        kind = type(thing)
        if kind in PLAIN:
            return None
        is_figure = kind.__module__.startswith(_NEVER_COPIED)
        if is_figure or kind is np.memmap or name_of_code(thing) or is_users_definition(kind):
            return True
        self.met[id(thing)] = thing
        return None


def copyable_in(thing: Any) -> dict[int, Any]:
    """The thing and whatever else this shows to be data, by their ids; nothing if it must be
    shared. A library's object is copied whole or not at all."""
    kind = type(thing)
    try:
        if is_users_definition(kind) or kind.__module__ in _CONTAINERS:
            thing.__reduce_ex__(5)
            return {id(thing): thing}
        rehearsal = _Rehearsal(SimpleNamespace(write=id), 5, buffer_callback=lambda _: None)
        rehearsal.met = {}
        rehearsal.dump(thing)
    except Exception:  # each kind of object refuses in its own way
        return {}
    return rehearsal.met


def has_memory(shared: Any) -> bool:
    """Unlike a file, a lock or a figure, it may tell one trial what another has done."""
    is_running = isinstance(shared, Iterator) and not isinstance(shared, io.IOBase)
    is_queue = hasattr(type(shared), "put_nowait")
    return is_running or is_queue or hasattr(type(shared), "_numba_type_")
