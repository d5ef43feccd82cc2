"""Arithmetic on padded rows."""

from deahc.compiled.arrays import Integers, Matrix, Vector
from deahc.compiled.jit import inline, jit
from deahc.compiled.lanes import WIDTH, fma, load, splat, store, total


@inline
def copy(source: Vector, into: Vector) -> None:
    for t in range(0, len(into), WIDTH):
        # Multiplying by one keeps LLVM from calling memcpy, which is slow for short rows.
        store(into, t, fma(load(source, t), 1.0, -0.0))


@inline
def clear(x: Vector) -> None:
    for t in range(0, len(x), WIDTH):
        store(x, t, splat(0.0))


@inline
def fill(x: Vector, count: int, value: float) -> None:
    """x[:count] = value, for which numba would make a page of code."""
    for t in range(count):
        x[t] = value


@inline
def add_multiple(x: Vector, factor: float, y: Vector, into: Vector) -> None:
    """into = x + factor·y"""
    for t in range(0, len(into), WIDTH):
        store(into, t, fma(factor, load(y, t), load(x, t)))


@inline
def scale(x: Vector, factor: float) -> None:
    for t in range(0, len(x), WIDTH):
        store(x, t, factor * load(x, t))


@inline
def dot(x: Vector, y: Vector) -> float:
    sums = splat(0.0)
    for t in range(0, len(x), WIDTH):
        sums = fma(load(x, t), load(y, t), sums)
    return total(sums)


@inline
def squared_distance(x: Vector, y: Vector) -> float:
    sums = splat(0.0)
    for t in range(0, len(x), WIDTH):
        gap = load(x, t) - load(y, t)
        sums = fma(gap, gap, sums)
    return total(sums)


@inline
def index_of_least(values: Vector, count: int) -> int:
    index, least = 0, values[0]
    for i in range(1, count):
        if values[i] < least:
            index, least = i, values[i]
    return index


@inline
def index_of_greatest(values: Vector, count: int) -> int:
    index, greatest = 0, values[0]
    for i in range(1, count):
        if values[i] > greatest:
            index, greatest = i, values[i]
    return index


@jit
def rank(values: Vector, count: int, order: Integers) -> None:
    """Fill order[:count] with the indices of values[:count], least first (Shell's sort)."""
    for i in range(count):
        order[i] = i
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            moving = order[i]
            at = i
            while at >= gap and values[order[at - gap]] > values[moving]:
                order[at] = order[at - gap]
                at -= gap
            order[at] = moving
        gap //= 3


@jit
def combine(rows: Matrix, multiples: Vector, into: Vector) -> None:
    """The sum of the rows, each times its multiple."""
    clear(into)
    for k in range(len(rows)):
        add_multiple(into, multiples[k], rows[k], into)
