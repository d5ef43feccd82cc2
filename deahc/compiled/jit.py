"""The two decorators that compile a function, and calls through a function's address.

Compiled code here allocates nothing, so it needs no reference counting; it releases the GIL;
and it never uses `fastmath`, so every operation rounds as IEEE 754 says.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from deahc.compiled.cache import SealedCache
from deahc.compiled.passes import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy"}


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile once for all integers, where numba would compile once for each constant."""
        return super().get_call_template(tuple(types.unliteral(arg) for arg in args), kws)


def jit(function: Function) -> Function:
    """Compile `function` at its first use, and cache it. Python can call it too."""
    dispatcher = _Dispatcher(
        function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=Compiler
    )
    dispatcher._cache = SealedCache(function.__qualname__)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile `function` into each compiled function that calls it. Python cannot call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(
        Function, _Dispatcher(function, targetoptions=_OPTIONS | options, pipeline_class=Compiler)
    )


def address_of(function: Any, *structs: Any) -> int:
    """Where the compiled `function` of these two kinds of Struct starts, for `call`."""
    signature = tuple(struct._numba_type_ for struct in structs)
    if signature not in function.overloads:
        function.compile(signature)
    compiled = function.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name))


@intrinsic
def call(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the function at `address` with two Structs (or their addresses), for its effects."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte = ir.IntType(8).as_pointer()
        pointer = builder.inttoptr(args[0], ir.FunctionType(byte, [byte, byte]).as_pointer())
        structs = [builder.inttoptr(a, byte) if isinstance(a.type, ir.IntType) else a for a in args]
        builder.call(pointer, structs[1:])
        return context.get_dummy_value()

    return types.none(address, first, second), emit
