"""How a function is compiled: with which checks, and with one round of LLVM's passes where numba
would make three."""

from typing import Any

from llvmlite import binding
from numba import config, types
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from deahc.compiled.arrays import is_from_python

_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # The vector loops are written out, and rows are a few lanes long: LLVM's own vectorised
        # and unrolled loops would cost more to enter than they save.
        options = binding.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization = options.loop_interleaving = options.loop_unrolling = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class Compiler(compiler.Compiler):
    def __init__(
        self, typing: Any, target: Any, library: Any, args: Any, result: Any, flags: Any, names: Any
    ) -> None:
        if any(map(is_from_python, args)):  # it may be too short, or not padded
            flags.boundscheck = True
        super().__init__(typing, target, library, args, result, flags, names)

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Dispatcher(CPUDispatcher):
    def __init__(self, function: Any, **options: bool) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=Compiler)

    def compile(self, signature: Any) -> Any:
        """numba's own `min`, `abs` and the like must be compiled too, whatever the user's are."""
        with global_compiler_lock:
            was_disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
            try:
                return super().compile(signature)
            finally:
                config.DISABLE_JIT = was_disabled

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile once for all integers, where numba would compile once for each constant."""
        return super().get_call_template(tuple(types.unliteral(arg) for arg in args), kws)
