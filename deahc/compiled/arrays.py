"""The array types of compiled code. They are numba's, except that an index is never negative:
allowing for one costs a third of the time of a short loop."""

import operator
from typing import Annotated, Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, lower_cast, models, register_model
from numpy.typing import NDArray


class _Array(types.Array):
    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"forward_array({dtype}, {ndim})")

    @property
    def key(self) -> Any:
        return self.name

    def __repr__(self) -> str:
        return str(self.name)  # the compile cache tells types apart by this

    def copy(self, **changes: Any) -> Any:
        plain = super().copy(**changes)
        return _Array(plain.dtype, plain.ndim) if plain.layout == "C" else plain


register_model(_Array)(models.ArrayModel)
for _pair in ((_Array, types.Array), (types.Array, _Array), (_Array, _Array)):
    lower_cast(*_pair)(lambda context, builder, source, target, array: array)

Vector = Annotated[NDArray[np.float64], _Array(types.float64, 1)]
Matrix = Annotated[NDArray[np.float64], _Array(types.float64, 2)]
Integers = Annotated[NDArray[np.int64], _Array(types.int64, 1)]
IntegerMatrix = Annotated[NDArray[np.int64], _Array(types.int64, 2)]
ShortMatrix = Annotated[NDArray[np.int16], _Array(types.int16, 2)]


def _unsigned(operation: Any) -> None:
    @lower_builtin(operation, _Array, types.Integer, *[types.Any] * (operation is operator.setitem))
    def _(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, index, *value = signature.args
        plain = signature.return_type(types.Array.copy(array), types.uintp, *value)
        at = context.cast(builder, args[1], index, types.uintp)
        return context.get_function(operation, plain)(builder, [args[0], at, *args[2:]])


_unsigned(operator.getitem)
_unsigned(operator.setitem)
