"""A compiled test function: f(x) = formula((x - shift) @ matrix + origin) · noise + bias."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from deahc.compiled.arrays import Matrix, Vector
from deahc.compiled.batch import Batch, new_batch
from deahc.compiled.jit import address_of, inline, jit
from deahc.compiled.lanes import WIDTH, fma, load, padded, padded_copy, splat, store
from deahc.compiled.stream import Stream, new_stream, normal
from deahc.compiled.structs import Struct
from deahc.problems import formulas

_BLOCK = 4 * WIDTH  # columns of the matrix that are summed side by side


class Landscape(Struct):
    constants: Vector
    shifted: int
    shift: Vector
    origin: Vector
    rotated: int
    matrix: Matrix
    bias: float
    noise: float
    stream: Stream
    work: Matrix


@inline
def _move(x: Vector, n: int, landscape: Landscape) -> None:
    """Shift x into row 0 of the work area and, if there is a matrix, rotate that into row 1."""
    shift, origin, z = landscape.shift, landscape.origin, landscape.work[0]
    for j in range(0, n, WIDTH):
        store(z, j, load(x, j) - load(shift, j) + load(origin, j))
    if not landscape.rotated:
        return
    matrix, turned = landscape.matrix, landscape.work[1]
    for j in range(0, n, _BLOCK):
        a, b, c, d = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for i in range(n):
            row = matrix[i]
            a, b = fma(z[i], load(row, j), a), fma(z[i], load(row, j + WIDTH), b)
            c, d = fma(z[i], load(row, j + 2 * WIDTH), c), fma(z[i], load(row, j + 3 * WIDTH), d)
        store(turned, j, a)
        store(turned, j + WIDTH, b)
        store(turned, j + 2 * WIDTH, c)
        store(turned, j + 3 * WIDTH, d)


@functools.cache
def kernel_of(name: str) -> Callable[[Batch, Landscape], None]:
    """The kernel for one of `formulas`. Each compiles when it is first needed."""
    formula = getattr(formulas, name)

    def kernel(batch: Batch, landscape: Landscape) -> None:
        n, points, values, ceilings = batch.dimension, batch.points, batch.values, batch.ceilings
        constants, bias, target = landscape.constants, landscape.bias, batch.target
        for i in range(batch.count):
            x = points[i]
            if landscape.shifted:
                _move(x, n, landscape)
                x = landscape.work[landscape.rotated][: len(x)]
            value = formula(x, n, constants, ceilings[i] - bias)
            if landscape.noise:
                value *= 1.0 + landscape.noise * abs(normal(landscape.stream))
            values[i] = value + bias
            if value + bias <= target or batch.halt:
                batch.count = i + 1
                return

    kernel.__qualname__ = f"kernel_of_{name}"
    return jit(kernel)


@dataclasses.dataclass(frozen=True, eq=False)
class CompiledFunction:
    formula: str
    constants: Any = (0.0,)
    shift: Any = None
    origin: float = 0.0
    matrix: Any = None
    bias: float = 0.0
    noise: float = 0.0

    def evaluator(self, n: int, seed: Sequence[int]) -> Callable[[Matrix], Vector]:
        """A function from points, one to a row, to their values. It is for one thread."""
        landscape, kernel = self.landscape(n, seed), kernel_of(self.formula)
        batch_of = functools.lru_cache(1)(lambda count: new_batch(count, n))

        def values_at(points: Matrix) -> Vector:
            batch = batch_of(len(points))
            batch.points[:, :n], batch.count = points, len(points)
            kernel(batch, landscape)
            return batch.values[: len(points)].copy()

        return values_at

    def landscape(self, n: int, seed: Sequence[int]) -> Landscape:
        columns = -(-n // _BLOCK) * _BLOCK
        matrix = padded(1 if self.matrix is None else n, columns)
        if self.matrix is not None:
            matrix[:, :n] = self.matrix
        return Landscape(
            constants=padded_copy(np.asarray(self.constants)),
            shifted=self.shift is not None,
            shift=padded_copy(np.zeros(n) if self.shift is None else self.shift),
            origin=padded_copy(np.full(n, self.origin)),
            rotated=self.matrix is not None,
            matrix=matrix,
            bias=self.bias,
            noise=self.noise,
            stream=new_stream([*seed, 1]) if self.noise else _silent_stream(),
            work=padded(2, columns),
        )


@functools.cache
def _silent_stream() -> Stream:
    return new_stream([0])


class CompiledObjective:
    """Serves a batch from a compiled function. `seed` seeds its noise, if it has any."""

    def __init__(self, function: CompiledFunction, seed: Sequence[int]) -> None:
        self._function, self._seed = function, seed

    def attach(self, batch: Batch) -> None:
        self._landscape = self._function.landscape(batch.dimension, self._seed)
        batch.kernel = address_of(kernel_of(self._function.formula), Batch, Landscape)
        batch.data = self._landscape.address

    def raise_failure(self) -> None:
        """A compiled test function cannot fail."""
