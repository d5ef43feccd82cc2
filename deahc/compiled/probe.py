"""A trial of the compiler, made before it compiles anything else in this process."""

import math
from fractions import Fraction

import numpy as np

from deahc.compiled.arrays import Matrix
from deahc.compiled.internals import complaint
from deahc.compiled.lanes import WIDTH, fma, load, rint, splat, sqrt, store, total, where
from deahc.compiled.passes import Dispatcher
from deahc.compiled.structs import Struct

# On these, a fused, reordered or flushed operation gives other bits, and so does ignoring NaN.
_X = [0.1, 1 / 3, 2.5, 1e16, 0.7, 3.0, 3.5, 1e-160]


class _Probe(Struct):
    rows: Matrix


@Dispatcher
def _compute(probe: _Probe) -> None:
    rows = probe.rows
    x = load(rows[0], 0)
    store(rows[1], 0, 0.1 * x - 0.01)
    store(rows[2], 0, fma(x, x, -0.01))
    store(rows[3], 0, rint(x) + sqrt(x * x) / 3.0)
    store(rows[4], 0, where((x - x) / (x - x) >= 0.0, 0.0, splat(total(x))))
    store(rows[5], 0, x * x)


def _expected() -> Matrix:
    """The same by Python's own arithmetic."""
    a, b, c, d = (_X[k] + _X[k + 4] for k in range(4))
    return np.array(
        [
            _X,
            [0.1 * x - 0.01 for x in _X],
            [float(Fraction(x) ** 2 - Fraction(0.01)) for x in _X],
            [round(x) + math.sqrt(x * x) / 3.0 for x in _X],
            [(a + c) + (b + d)] * WIDTH,
            [x * x for x in _X],
        ]
    )


def check_arithmetic() -> None:
    expected = _expected()
    probe = _Probe(rows=np.tile(_X, (len(expected), 1)))
    try:
        _compute(probe)
    except Exception as error:
        raise RuntimeError(complaint("it fails to compile a short trial")) from error
    if probe.rows.tobytes() != expected.tobytes():
        raise RuntimeError(complaint("its arithmetic gives other bits than IEEE 754's"))
