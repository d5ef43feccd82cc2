"""DEahcSPX in plain NumPy, to be read beside Figs. 1 to 3 of the paper.

`deahc.compare` runs `deahcspx` as an algorithm, and `ahcxls` as a DE's `local_search`. The paper
says nothing of points that leave the box; here they follow the bound rule of `fun`, if it has one.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], float]
F, CR, N_P, EPSILON = 0.9, 0.9, 3, 1.0  # Section V-B and Fig. 3


def repaired(fun: Function, point: Array, parent: Array) -> Array:
    return fun.repair(point, parent) if hasattr(fun, "repair") else point


def spx(x: Array, rng: Generator) -> Array:
    """Fig. 3: one child of the parents, which are the rows of x."""
    o = x.mean(axis=0)  # step 1
    y = o + EPSILON * (x - o)  # step 3
    c = np.zeros_like(o)
    for i in range(1, len(x)):
        r = rng.random() ** (1 / (i + 1))  # step 2
        c = r * (y[i - 1] - y[i] + c)  # step 3
    return y[-1] + c  # step 4


def ahcxls(fun: Function, x: Array, values: Array, best: int, rng: Generator) -> int:
    """Fig. 2(a): improve x[best] for as long as its child is better. Returns the evaluations."""
    partners = rng.permutation(np.delete(np.arange(len(x)), best))[: N_P - 1]  # steps 2-4
    evaluations = 0
    while True:
        child = repaired(fun, spx(x[[best, *partners]], rng), x[best])  # step 5
        value = fun(child)
        evaluations += 1
        if not value < values[best]:
            return evaluations  # step 7
        x[best], values[best] = child, value  # step 6


def reproduce(x: Array, i: int, rng: Generator) -> Array:
    """The trial point that challenges x[i]."""
    j, k, l = rng.permutation(np.delete(np.arange(len(x)), i))[:3]  # noqa: E741
    v = x[j] + F * (x[k] - x[l])  # Eq. (1)
    from_v = rng.random(len(v)) <= CR
    from_v[rng.integers(len(v))] = True
    return np.where(from_v, v, x[i])  # Eq. (2)


def deahcspx(fun: Function, bounds: Array, max_evals: int, rng: Generator) -> Array:
    """Fig. 2(b); without steps 3 and 4 it is Fig. 1, plain DE. It finishes its last generation."""
    low, high = np.transpose(bounds)
    x = rng.uniform(low, high, (max(len(low), 30), len(low)))  # step 1
    values = np.array([fun(member) for member in x])  # step 2
    evaluations = len(x)
    while evaluations < max_evals:  # step 9
        best = int(values.argmin())  # step 3
        evaluations += ahcxls(fun, x, values, best, rng) + len(x)  # step 4
        trials = [repaired(fun, reproduce(x, i, rng), x[i]) for i in range(len(x))]  # steps 5, 6
        for i, trial in enumerate(trials):
            if (value := fun(trial)) <= values[i]:  # step 7
                x[i], values[i] = trial, value
    return x[values.argmin()]
