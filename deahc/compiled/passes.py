"""How a function is compiled: with which checks, and with one round of LLVM's passes where numba
would make three."""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

from deahc.compiled.arrays import is_from_python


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
