"""What one walk gives: a fresh copy of a user's data for each trial, and digests for the store."""

import contextlib
import dataclasses
import gc
import hashlib
import io
import pickle
import random
import warnings
from collections.abc import Iterable, Iterator
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from deahc.trials.walk import Absent, Place, Walk, is_pythons, members

_LARGE_BYTES = 10**7  # copies of more than this are not left waiting for the garbage collector
_GENERATORS = (np.random.BitGenerator, np.random.Generator, np.random.RandomState, random.Random)
_BEHAVIOUR = ("code", "consts", "names", "varnames", "freevars", "argcount", "exceptiontable")


class _Loader(pickle.Unpickler):
    kept: dict[int, Any]

    def persistent_load(self, key: int) -> Any:
        return self.kept[key]


class Copy(NamedTuple):
    function: Any
    search: Any
    generators: list[Any]  # of random numbers, which these hold


@dataclasses.dataclass
class Snapshot:
    """See `Walk` for the fields. Arrays stay where they are, so it costs little memory."""

    roots: dict[str, Any]
    content: bytes
    buffers: list[Any]
    copied: list[Place]  # those whose values are in `content`
    fixed: list[tuple[Place, Any]]  # and those whose values stay themselves
    kept: dict[int, Any]
    scopes: list[Any]
    caches: list[Any]  # those that only the search reaches
    shared: list[tuple[str, Any]]

    @classmethod
    def of(cls, function: Any, search: Any) -> "Snapshot":
        """One for both, since they may share a model or a counter."""
        walk = Walk()
        roots: dict[str, Any] = {}
        walk.start(Place(roots, "function", "the function"), function)
        walk.caches.clear()
        walk.start(Place(roots, "search", "the algorithm"), search)
        walk.start(Place(roots, "generators", ""), walk.generators.copy())
        return cls(
            roots,
            walk.content.getvalue(),
            [np.frombuffer(buffer.raw(), np.uint8) for buffer in walk.buffers],
            [place for place, value in walk.places if not walk.name_of(value)],
            [(place, value) for place, value in walk.places if walk.name_of(value)],
            walk.kept,
            list(walk.scopes.values()),
            walk.caches,
            list(walk.shared.values()),
        )

    @contextlib.contextmanager
    def bound(self) -> Iterator[Copy]:
        """Within this each place holds a copy. Afterwards it has what it had, however this ends."""
        if len(self.content) + sum(map(len, self.buffers)) > _LARGE_BYTES:
            gc.collect()
        with contextlib.ExitStack() as undo:
            for scope in self.scopes:
                undo.callback(_remove_new, scope, set(members(scope)))
            for cache in self.caches:
                cache.cache_clear()
                undo.callback(cache.cache_clear)
            _bind(self.fixed, undo)
            loader = _Loader(io.BytesIO(self.content), buffers=map(np.copy, self.buffers))
            loader.kept = self.kept
            with warnings.catch_warnings(action="ignore"):
                copies = [loader.load() for _ in self.copied]
            _bind(zip(self.copied, copies, strict=True), undo)
            yield Copy(**self.roots)


def _bind(places: Iterable[tuple[Place, Any]], undo: contextlib.ExitStack) -> None:
    for place, value in places:
        undo.callback(place.put, place.get())
        place.put(value)


def _remove_new(scope: Any, names: set[str]) -> None:
    """A package keeps a module that has been imported, as Python would not put it there again."""
    for name, value in members(scope).copy().items():
        if not (name in names or is_pythons(name, value) or isinstance(value, ModuleType)):
            Place(scope, name, name).put(Absent)


class _Digester(pickle.Pickler):
    """Its pickles are never loaded. They are alike for things that are alike in two processes."""

    def __init__(self, walk: Walk, digest: Any) -> None:
        file = SimpleNamespace(write=digest.update)
        super().__init__(file, 5, buffer_callback=lambda buffer: digest.update(buffer.raw()))
        self._walk = walk

    def persistent_id(self, thing: Any) -> Any:
        if type(thing) is str:  # pickle would tell two equal ones from the same one twice
            return thing.encode(errors="surrogatepass")
        if type(thing) in (set, frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, CodeType):
            return [getattr(thing, f"co_{part}") for part in _BEHAVIOUR]
        if isinstance(thing, _GENERATORS):  # each trial seeds it
            return type(thing).__name__.encode()
        return self._walk.name_of(thing).encode() or None


def digests(root: Any, label: str) -> dict[str, str]:
    """Of the code and the data that it reaches, by their labels."""
    walk = Walk()
    walk.start(Place({}, "", label), root)
    found: dict[str, Any] = {}
    with warnings.catch_warnings(action="ignore"):
        for place, value in walk.places:
            if value is not Absent and id(value) not in walk.shared:
                digest = found.setdefault(place.label, hashlib.sha256(place.label.encode()))
                _Digester(walk, digest).dump(value)
    return {label: digest.hexdigest()[:16] for label, digest in found.items()}
