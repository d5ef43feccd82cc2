"""Write deahc/problems/cec2005.npz from the `optproblems` package (see NOTICE)."""

from pathlib import Path

import numpy as np
from optproblems import cec2005

# Class attributes only: constructing F8 would overwrite its shift vector.
arrays = {"F5_A": cec2005.F5.A}
for number in range(1, 11):
    function = getattr(cec2005, f"F{number}")
    arrays[f"F{number}_shift"] = function.offsets
    if number in (3, 7, 8, 10):
        for n in (10, 30, 50):
            arrays[f"F{number}_matrix_{n}"] = getattr(function, f"matrix{n}D")

target = Path(__file__).parents[1] / "deahc" / "problems" / "cec2005.npz"
np.savez_compressed(target, **{name: np.array(a, dtype=float) for name, a in arrays.items()})
