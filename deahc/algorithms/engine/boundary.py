"""What happens to a coordinate that leaves the box. The paper names no rule (docs/readings.md)."""

from deahc.algorithms.engine.run import Run
from deahc.compiled.arrays import Vector
from deahc.compiled.jit import inline, jit
from deahc.compiled.lanes import WIDTH, Lanes, bits, load, splat, store, union, where
from deahc.compiled.stream import as_uniform, word_lanes

RULES = ("reflect", "redraw", "clip", "midpoint", "none")  # "none" makes the box infinite
REFLECT, REDRAW, CLIP, MIDPOINT = range(4)
_MOST_REFLECTIONS = 8


@inline
def outside(u: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Integers that are negative where u is outside [a, b], and cheaper to gather than flags.

    NaN is outside, whichever sign the CPU gave it. u = a = -inf may go either way, as repairing it
    changes nothing.
    """
    return where(u <= b, bits(u - a), -1)


@inline
def clipped(u: Lanes, a: Lanes, b: Lanes) -> Lanes:
    u = where(u > a, u, a)
    return where(u < b, u, b)


@inline
def _reflect(point: Vector, lower: Vector, upper: Vector) -> bool:
    """u becomes 2a - u or 2b - u, again if it overshoots. Returns whether it came to rest."""
    for _ in range(_MOST_REFLECTIONS):
        signs = splat(0)
        for t in range(0, len(point), WIDTH):
            u, a, b = load(point, t), load(lower, t), load(upper, t)
            edge = clipped(u, a, b)
            u = edge + (edge - u)
            store(point, t, u)
            signs |= outside(u, a, b)
        if union(signs) >= 0:
            return True
    return False


@jit
def repair(run: Run, point: Vector, parent: Vector) -> None:
    """Bring `point` into the box. Clipping comes last, and catches what the rule left outside."""
    rule, lower, upper = run.boundary, run.lower, run.upper
    if rule == REFLECT and _reflect(point, lower, upper):
        return
    for t in range(0, len(point), WIDTH):
        u, a, b = load(point, t), load(lower, t), load(upper, t)
        if rule == REDRAW:
            u = where((u < a) | (u > b), a + as_uniform(word_lanes(run.stream)) * (b - a), u)
        elif rule == MIDPOINT:
            u = where((u < a) | (u > b), 0.5 * (load(parent, t) + clipped(u, a, b)), u)
        store(point, t, clipped(u, a, b))


@inline
def is_inside(run: Run, point: Vector) -> bool:
    signs = splat(0)
    for t in range(0, len(point), WIDTH):
        signs |= outside(load(point, t), load(run.lower, t), load(run.upper, t))
    return union(signs) >= 0


@inline
def confine(run: Run, point: Vector, parent: Vector) -> None:
    if not is_inside(run, point):
        repair(run, point, parent)
