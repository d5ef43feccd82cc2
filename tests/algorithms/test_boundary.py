"""The bound rules. test_methods.py has them under each method."""

import numpy as np
from support import started

from deahc.algorithms.engine.boundary import confine
from deahc.compiled.jit import jit


def test_nan_of_either_sign_is_outside_the_box():
    """x86 makes negative NaNs, and ARM positive ones."""
    confined = jit(lambda run: confine(run, run.members[0], run.members[1]))
    for boundary, expected in [("clip", -5.0), ("reflect", -5.0), ("none", -np.inf)]:
        search, _ = started("DE", np.ones((4, 2)), half=5, boundary=boundary)
        for sign in (1, -1):
            search.members[0, :2] = np.copysign(np.nan, sign), 1
            confined(search)
            assert search.members[0, :2].tolist() == [expected, 1]
