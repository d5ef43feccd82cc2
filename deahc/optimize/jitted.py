"""Serving a batch from a user's numba function, without returning to the interpreter."""

import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.experimental import structref
from numba.extending import intrinsic, is_jitted

from deahc.compiled.arrays import Integers, Vector
from deahc.compiled.batch import Batch
from deahc.compiled.jit import address_of
from deahc.compiled.structs import Address, Struct
from deahc.optimize.plan import Plan


class _Call(Struct):
    args: Address  # of the tuple inside a _Box
    integers: Integers
    least: Vector  # for each of the integers
    greatest: Vector


@structref.register
class _BoxType(types.StructRef):
    pass


class _Box(structref.StructRefProxy):
    """Keeps the arguments alive, in numba's own layout."""


structref.define_proxy(_Box, _BoxType, ["args"])


@intrinsic
def _read(_: Any, address: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = context.get_value_type(kind.instance_type).as_pointer()
        value = builder.load(builder.inttoptr(args[0], pointer))
        context.nrt.incref(builder, kind.instance_type, value)
        return value

    return kind.instance_type(address, kind), emit


@functools.lru_cache(maxsize=64)
def _kernel(fun: Any, args_type: Any) -> Any:
    """Compiled once for each function and types of arguments."""

    @numba.njit(nogil=True)
    def kernel(batch: Batch, call: _Call) -> None:
        args = _read(call.args, args_type)
        x = np.empty(batch.dimension)
        for i in range(batch.count):
            for t in range(len(x)):
                x[t] = batch.points[i][t]
            for k in range(len(call.integers)):
                t = call.integers[k]
                x[t] = min(max(np.rint(x[t]), call.least[k]), call.greatest[k]) + 0.0
            batch.values[i] = fun(x, *args)
            if batch.halt or batch.values[i] <= batch.target:
                batch.count = i + 1
                return

    return kernel


def _is_plain(kind: Any) -> bool:
    return all(map(_is_plain, kind)) if isinstance(kind, types.BaseTuple) else not kind.reflected


def can_run_compiled(fun: Any, args: tuple[Any, ...]) -> bool:
    """Whether `fun` is jitted, and returns a real number for a point and these arguments."""
    if not is_jitted(fun):
        return False
    try:
        kinds = numba.typeof(args)
        signature = fun.typingctx.resolve_function_type(
            numba.typeof(fun), (types.float64[::1], *kinds), {}
        )
    except (NumbaError, ValueError):
        return False  # the call from Python will work, or say what is wrong
    is_real = signature and isinstance(signature.return_type, types.Float | types.Integer)
    return bool(is_real) and _is_plain(kinds)


class JittedObjective:
    def __init__(self, fun: Any, args: tuple[Any, ...], plan: Plan) -> None:
        self._kernel = _kernel(fun, numba.typeof(args))
        self._box = _Box(args)
        low, high = plan.box[plan.integers].T
        self._call = _Call(
            args=self._box._meminfo.data,
            integers=plan.integers,
            least=low + 0.5,
            greatest=high - 0.5,
        )

    def attach(self, batch: Batch) -> None:
        batch.data = self._call.address
        batch.kernel = address_of(self._kernel, Batch, _Call)

    def raise_failure(self) -> None:
        """What the function raises passes through compiled code, so nothing is kept."""
