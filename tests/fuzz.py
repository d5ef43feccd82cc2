"""Resume saved optimisers after seeded edits: `python tests/fuzz.py EDITS [METHOD ...]`.

It prints how many were refused and how many went on. A crash or a hang ends it with an error.
"""

import faulthandler
import sys
from itertools import product
from unittest import mock

import numpy as np

from deahc import Optimizer
from deahc.files import DamagedFileError

WHOLE = [-(2**62), -1, 0, 1, 2, 3, 7, 60, 1000, 2**31, 2**62]
REAL = [np.nan, np.inf, -np.inf, -1e300, -1.0, 0.0, 1e300]


def go_on(optimizer, batches):
    while not optimizer.done and (batches := batches - 1) >= 0:
        optimizer.tell(((optimizer.ask() - 1) ** 2).sum(axis=1))
    return optimizer.result


def edited(about, arrays, rng):
    about, arrays = dict(about), dict(arrays)
    if rng.random() < 0.1:
        about[rng.choice(sorted(about))] = [*WHOLE, *REAL, None, "x", []][rng.integers(21)]
        return about, arrays
    name = rng.choice(sorted(arrays))
    value = arrays[name] = arrays[name].copy()
    if rng.random() < 0.1:
        arrays[name] = [value.ravel()[1:], value.astype(str), value[None]][rng.integers(3)]
    elif value.size:
        where = rng.integers(value.size) if rng.random() < 0.5 else slice(None)
        value.flat[where] = rng.choice(WHOLE if value.dtype.kind == "i" else REAL).astype(
            value.dtype
        )
    return about, arrays


def main(edits, *methods):
    rng, refused, resumed = np.random.default_rng(0), 0, 0
    for method, polish in product(methods or ("auto", "L-SHADE", "DEahcSPX"), (True, False)):
        optimizer, states = (
            Optimizer([(-3, 3)] * 2, method, max_evals=900, polish=polish, rng=1),
            [],
        )
        while not optimizer.done:
            about, arrays = optimizer.__getstate__()
            states.append(({key: about[key] for key in about if key != "digest"}, arrays))
            go_on(optimizer, 5)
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
