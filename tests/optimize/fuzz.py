"""Resume saved optimisers after seeded edits: `python tests/optimize/fuzz.py EDITS [METHOD ...]`.

It prints how many were refused and how many went on. A crash or a hang ends it with an error.
"""

import faulthandler
import sys
import warnings
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

from deahc import Optimizer
from deahc.files import DamagedFileError, read_archive
from deahc.optimize.optimizer import FORMAT

WHOLE = [-(2**62), -1, 0, 1, 2, 3, 7, 60, 1000, 2**31, 2**62]
REAL = [np.nan, np.inf, -np.inf, -1e300, -1.0, 0.0, 1e300]


def go_on(optimizer, batches):
    while not optimizer.done and (batches := batches - 1) >= 0:
        optimizer.tell(((optimizer.ask() - 1) ** 2).sum(axis=1))
    return optimizer.result


def edited(about, arrays, rng):
    about = {key: about[key] for key in about if key != "digest"}
    arrays = dict(arrays)
    if rng.random() < 0.1:
        about[rng.choice(sorted(about))] = [*WHOLE, *REAL, None, "x", []][rng.integers(21)]
        return about, arrays
    name = rng.choice(sorted(arrays))
    value = arrays[name] = arrays[name].copy()
    if rng.random() < 0.1:
        arrays[name] = [value.ravel()[1:], value.astype(str), value[None]][rng.integers(3)]
    elif value.size and name != "source":
        where = rng.integers(value.size) if rng.random() < 0.5 else slice(None)
        value.flat[where] = rng.choice(WHOLE if value.dtype.kind == "i" else REAL).astype(
            value.dtype
        )
    return about, arrays


def saved_states(methods):
    """Lists of states: those that the releases saved, and those of each method along a run."""
    paths = sorted(Path(__file__).parents[1].glob("releases/*/searches/*.npz"))
    yield [read_archive(path, "a deahc optimizer", FORMAT) for path in paths]
    for method, polish in product(methods, (True, False)):
        optimizer = Optimizer([(-3, 3)] * 2, method, max_evals=900, polish=polish, rng=1)
        states = []
        while not optimizer.done:
            states.append(optimizer.__getstate__())
            go_on(optimizer, 5)
        yield states


def main(edits, *methods):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    refused = resumed = 0
    for states in saved_states(methods or ("auto", "L-SHADE", "DEahcSPX")):
        for _ in range(int(edits)):
            faulthandler.dump_traceback_later(30, exit=True)
            state = edited(*states[rng.integers(len(states))], rng)
            try:
                with mock.patch("deahc.optimize.optimizer.read_archive", return_value=state):
                    loaded = Optimizer.load("edited")  # a real file would take most of the time
            except DamagedFileError:
                refused += 1
            else:
                go_on(loaded, 8)
                resumed += 1
        faulthandler.cancel_dump_traceback_later()
    print(refused, resumed)


if __name__ == "__main__":
    main(*sys.argv[1:])
