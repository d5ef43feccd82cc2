"""How many of CEC 2006's constrained problems `minimize` solves with no settings.

    python scripts/cec2006.py [SEEDS]

The problems come from pygmo. As in the competition, an equality may be missed by 1e-4, and a run
is a success if it ends feasible and within 1e-4 of the best known value. g20 has no known feasible
point and g22 is left out with it.
"""

import sys

import numpy as np
import pygmo
from scipy.optimize import NonlinearConstraint

import deahc

FIRST_SEED = 7000  # far from those that `auto` was tuned with
NUMBERS = [number for number in range(1, 25) if number not in (20, 22)]


def solve(number: int, seed: int) -> tuple[float, int]:
    """The error, which is infinite if no point was feasible, and the objective's calls."""
    definition = pygmo.cec2006(number)
    problem = pygmo.problem(definition)
    is_equality = np.arange(problem.get_nc()) < problem.get_nec()
    limits = np.where(is_equality, -1e-4, -np.inf), np.where(is_equality, 1e-4, 0.0)
    result = deahc.minimize(
        lambda x: problem.fitness(x)[0],
        np.transpose(problem.get_bounds()),
        constraints=NonlinearConstraint(lambda x: problem.fitness(x)[1:], *limits),
        rng=FIRST_SEED + seed,
    )
    return result.fun - problem.fitness(definition.best_known())[0], result.nfev


def main(seeds: str = "1") -> None:
    solved = np.zeros(int(seeds), int)
    for number in NUMBERS:
        errors, calls = np.transpose([solve(number, seed) for seed in range(int(seeds))])
        solved += errors <= 1e-4
        listing = " ".join(f"{error:8.1e}" for error in errors)
        print(f"g{number:02} errors {listing}, median {np.median(calls):,.0f} calls", flush=True)
    print(f"Solved of {len(NUMBERS)}, for each seed:", *solved)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) <= 2 else sys.exit(__doc__)
