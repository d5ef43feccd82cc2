"""A cell's trials as a task for a worker.

Each trial of a user's code starts alike: from a fresh copy of the code, with fresh imports, and
with every generator of random numbers seeded for that trial.
"""

import contextlib
import functools
import io
import pickle
import random
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
import numpy as np

from deahc.experiments.cell import Cell, Trials, run_trials
from deahc.experiments.imports import afresh

Task = Callable[[list[int]], Trials]
_process = threading.Lock()  # a Dask worker's threads share their modules and global generators


class _Packer(cloudpickle.Pickler):
    """Notes the generators that it packs. Their copies would give each trial the same noise."""

    generators: list[Any]

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, np.random.BitGenerator | random.Random):
            self.generators.append(thing)
        return super().reducer_override(thing)


class _Unpacker(pickle.Unpickler):
    """Fails where a worker would."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__":
            raise pickle.UnpicklingError(f"{name} exists only in this process")
        return super().find_class(module, name)


def _pack(cell: Cell) -> bytes:
    buffer = io.BytesIO()
    packer = _Packer(buffer)
    packer.generators = []
    packer.dump((cell, packer.generators))  # the list is full by the time that it is reached
    return buffer.getvalue()


@contextlib.contextmanager
def _seeded(generators: Sequence[Any], seed: list[int]) -> Iterator[None]:
    """Seed these generators, and lend the two global ones."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    for place, generator in enumerate([np.random, random, *generators]):
        words = np.random.SeedSequence(seed, spawn_key=[place]).generate_state(4)
        if isinstance(generator, np.random.BitGenerator):
            type(generator).__init__(generator, words)  # which seeds what it spawns too
        else:
            generator.seed(words if generator is np.random else words.tobytes())
    try:
        yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])


def run_own(given: Cell | bytes, numbers: list[int]) -> Trials:
    """One trial of a user's code, which is packed unless it cannot be."""
    (number,) = numbers
    with _process, afresh():
        cell, generators = pickle.loads(given) if isinstance(given, bytes) else (given, [])
        with _seeded(generators, cell.seed_of(number)):
            return run_trials(cell, numbers)


def task_for(cell: Cell) -> Task | None:
    """None if the cell holds something that cannot leave this process."""
    if not cell.is_own:
        return functools.partial(run_trials, cell)
    try:
        packed = _pack(cell)
        _Unpacker(io.BytesIO(packed)).load()
    except Exception:  # each kind of object refuses in its own way
        return None
    return functools.partial(run_own, packed)
