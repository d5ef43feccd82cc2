"""How often `minimize`, with no settings, reaches the certified residual of NIST's curve fits.

    python scripts/nist.py FOLDER [SEEDS]

FOLDER holds the .dat files of NIST's Statistical Reference Datasets for nonlinear regression.
Each parameter's box runs from 0 to ten times its certified value, and a run is a success if its
residual sum of squares is within a millionth of the certified one.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

import deahc

FIRST_SEED = 7000  # far from those that `auto` was tuned with
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}


def read_fit(path: Path) -> tuple[Callable[[np.ndarray], float], np.ndarray, float]:
    """The residual sum of squares as a function, the certified parameters, and its value there."""
    text = path.read_text("utf-8").replace("[", "(").replace("]", ")")
    model = re.search(r"^ *(y|log\(y\)) *=(.*?)\+ *e *$", text, re.M | re.S)
    residual = re.search(r"Residual Sum of Squares: *(\S+)", text)
    if not model or not residual:
        sys.exit(f"{path} is not one of NIST's nonlinear regression files")
    formula = " ".join(f"{model[1]} - ({model[2]})".split())
    if set(re.findall(r"[^\d\s.+\-*/()]+", formula)) - {"b", "x", "y", *FUNCTIONS}:
        sys.exit(f"{path} has a model that is not plain arithmetic: {formula}")
    code = compile(formula, path.name, "eval")
    certified = np.array(re.findall(r"^ *b\d+ *= *\S+ +\S+ +(\S+)", text, re.M), dtype=float)
    header, *rows = text.rpartition("Data:")[2].splitlines()
    data = dict(zip(header.split(), np.loadtxt(rows).T, strict=True))

    def squares(b: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            errors = eval(code, FUNCTIONS | data | {f"b{k}": b_k for k, b_k in enumerate(b, 1)})
            return float(errors @ errors)

    return squares, certified, float(residual[1])


def main(folder: str, seeds: str = "8") -> None:
    paths = sorted(Path(folder).glob("*.dat"))
    if not paths:
        sys.exit(f"{folder} has no .dat files")
    for path in paths:
        squares, certified, least = read_fit(path)
        box = np.sort(np.column_stack([0 * certified, 10 * certified]))
        results = [deahc.minimize(squares, box, rng=FIRST_SEED + k) for k in range(int(seeds))]
        solved = sum(result.fun <= least * (1 + 1e-6) for result in results)
        calls = np.median([result.nfev for result in results])
        print(f"{path.stem:10} {solved} of {seeds} seeds, median {calls:,.0f} calls", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
