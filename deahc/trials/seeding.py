"""Lending the global generators of random numbers to a user's code."""

import contextlib
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba import _helperlib


def _numbas() -> list[int]:
    """What `numpy.random` and `random` mean inside a function that numba has compiled."""
    return [_helperlib.rnd_get_np_state_ptr(), _helperlib.rnd_get_py_state_ptr()]


@contextlib.contextmanager
def lent() -> Iterator[None]:
    """They start from the seed 0, and afterwards they are as the caller had them."""
    with contextlib.ExitStack() as undo:
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        undo.callback(random.setstate, random.getstate())
        np.random.seed(0)  # noqa: NPY002
        random.seed(0)
        for state in _numbas():
            undo.callback(_helperlib.rnd_set_state, state, _helperlib.rnd_get_state(state))
            _helperlib.rnd_seed(state, 0)
        yield


def seed_all(seed: Sequence[int], held: Sequence[Any]) -> None:
    """The global generators, and those that the user's code holds."""
    for place, generator in enumerate([np.random, random, *held]):
        words = np.random.SeedSequence(seed, spawn_key=[place]).generate_state(4)
        if isinstance(generator, np.random.BitGenerator):
            type(generator).__init__(generator, words)  # which seeds what it spawns too
        else:
            generator.seed(words if generator is np.random else words.tobytes())
        if generator is random:
            for state, word in zip(_numbas(), words.tolist(), strict=False):
                _helperlib.rnd_seed(state, word)
