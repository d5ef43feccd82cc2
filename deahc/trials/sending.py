"""Sending a user's cell to a worker, which runs its trials just as the caller would.

The snapshot holds all the data, and puts them in their places for each trial. So a function goes as
its bare code, with empty cells, and with its module's own globals or else an empty namespace.
"""

import builtins
import contextvars
import dataclasses
import functools
import importlib
import io
import marshal
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from types import CellType, CodeType, FunctionType
from typing import Any

import cloudpickle

from deahc.trials import origins, seeding
from deahc.trials.cell import Trials
from deahc.trials.failures import WorkerError, explain
from deahc.trials.users_code import TURN, UsersCell

Modules = dict[tuple[Path, Path], bytes]  # each text, by its root and its path from there
ADVICE = "Move the set-up into a module that your code imports, or leave out workers and scheduler."
_OWN_PATH = sys.path.copy()  # in a Dask worker, without the folders of earlier runs
_CACHED = type(functools.cache(id))
_opened: dict[uuid.UUID, tuple[contextvars.Context, UsersCell]] = {}  # in a worker, the last one


def _module_of(namespace: Any) -> str | None:
    """The name that a worker can import it by."""
    name = namespace.get("__name__")
    is_importable = getattr(sys.modules.get(name), "__dict__", None) is namespace
    return name if is_importable and name != "__main__" else None


def _function(code: CodeType, namespace: dict[str, Any], *rest: Any) -> FunctionType:
    namespace.setdefault("__builtins__", builtins)  # compiled code imports by way of its caller's
    return FunctionType(code, namespace, *rest)


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: Any, holders: list[Any]) -> None:
        super().__init__(file)
        functions = [holder for holder in holders if isinstance(holder, FunctionType)]
        self._holders = set(map(id, [*holders, *(function.__globals__ for function in functions)]))

    def persistent_id(self, thing: Any) -> tuple[Any, ...] | None:
        if type(thing) is dict and id(thing) in self._holders:
            return id(thing), _module_of(thing), thing.get("__name__")
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType) and id(thing) in self._holders:
            parts = thing.__code__, thing.__globals__, thing.__name__, None, thing.__closure__
            return _function, parts
        if isinstance(thing, CellType) and id(thing) in self._holders:
            return CellType, ()
        if isinstance(thing, CodeType):  # cloudpickle would drop the name of its file
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, _CACHED) and id(thing.__wrapped__) in self._holders:
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, functools.cached_property):  # it has a lock
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


class _Unpacker(pickle.Unpickler):
    def __init__(self, content: bytes) -> None:
        super().__init__(io.BytesIO(content))
        self._namespaces: dict[int, dict[str, Any]] = {}

    def persistent_load(self, key: tuple[Any, ...]) -> Any:
        number, module, name = key
        if module:
            return vars(importlib.import_module(module))
        return self._namespaces.setdefault(number, {"__name__": name} if name else {})


def _texts_of_modules() -> Modules:
    texts = {}
    for name, file in origins.users_modules().items():
        if file.is_file():
            root = origins.root_of(name, file)
            texts[root, file.relative_to(root)] = file.read_bytes()
    return texts


@functools.lru_cache(maxsize=1)
def _install(modules: frozenset[tuple[tuple[Path, Path], bytes]]) -> Any:
    """Have a Dask worker import these texts: from where they are, if it shares the disk."""
    copies = tempfile.TemporaryDirectory(prefix="deahc-")
    for (root, path), text in modules:
        if not (root / path).is_file() or (root / path).read_bytes() != text:
            copy = Path(copies.name, path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(text)
    roots = {str(root) for (root, _), _ in modules}
    sys.path[:] = [copies.name, *roots, *_OWN_PATH]
    return copies


def _open(content: bytes, buffers: list[Any], modules: Modules) -> UsersCell:
    if modules:
        _install(frozenset(modules.items()))
    with origins.importing_afresh(), seeding.lent():
        cell: UsersCell = _Unpacker(content).load()
    cell.snapshot.buffers = buffers
    return cell


def _run(key: uuid.UUID, parcel: tuple[Any, ...], numbers: list[int]) -> Trials:
    """Dask gives each task a new context, which would lose what a module has set on import."""
    try:
        with TURN:
            if key not in _opened:
                _opened.clear()
                context = contextvars.copy_context()
                _opened[key] = context, context.run(_open, *parcel)
            context, cell = _opened[key]
            return context.run(cell.run, numbers)
    except (Exception, SystemExit) as error:
        raise WorkerError(explain(error)) from None


def packed(cell: UsersCell, is_for_cluster: bool) -> Callable[[list[int]], Trials]:
    """A task. A worker has its own of whatever a module or a class holds that cannot be copied."""
    snapshot = cell.snapshot
    shared = {id(thing): words for words, thing in snapshot.shared}
    fixed = []
    for place, value in snapshot.fixed:
        is_in_module = isinstance(place.holder, dict) and _module_of(place.holder)
        if id(value) not in shared or not (is_in_module or isinstance(place.holder, type)):
            fixed.append((place, value))
    holders = [place.holder for place in [*snapshot.copied, *(place for place, _ in fixed)]]
    bare = dataclasses.replace(snapshot, buffers=[], fixed=fixed, shared=[])
    content = io.BytesIO()
    try:
        for key in shared.keys() & {*snapshot.kept, *(id(value) for _, value in fixed)}:
            raise TypeError(f"{shared[key]} cannot be copied")
        _Packer(content, holders + snapshot.scopes).dump(UsersCell(cell.outline, bare))
    except Exception as error:  # each kind of object refuses in its own way
        name = cell.outline.name
        raise ValueError(f"{name} cannot be sent to a worker: {error}. {ADVICE}") from None
    modules = _texts_of_modules() if is_for_cluster else {}
    return functools.partial(_run, uuid.uuid4(), (content.getvalue(), snapshot.buffers, modules))
