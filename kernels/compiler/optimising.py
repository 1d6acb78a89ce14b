"""Numba's compiler, with LLVM's work fitted to our helpers and kernels."""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


def _link_as(linkage: binding.Linkage, module: Any) -> None:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


class _ForLinkingOnly(JITCodeLibrary):
    """Numba would optimise a helper with all its callees, and make machine code that nothing ever calls."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        _link_as(binding.Linkage.linkonce_odr, self._shared_module)
        _link_as(binding.Linkage.available_externally, self._final_module)  # for which LLVM emits nothing


class _OfAKernel(JITCodeLibrary):
    is_wide = False  # aligning takes a register, which at width 1 costs more than it saves

    def add_ir_module(self, module: Any) -> None:
        """Aligns the stack. A spilled register that straddled two pages made some processes take 1.7 times as long."""
        for function in module.functions:
            if self.is_wide and not function.is_declaration:
                function.attributes.alignstack = 64
                function.attributes.add("nounwind")  # true of Numba's code, and llvmlite drops an empty set
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """The loops are short and fill the registers already, so unrolling makes them slower."""
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _ForLinkingOnly(target.codegen(), "helper"), *others)


class KernelCompiler(Compiler):
    """For code that allocates nothing, since it leaves out Numba's pruning of reference counts."""

    def __init__(self, typing: Any, target: Any, library: Any, arguments: Any, *others: Any) -> None:
        library = _OfAKernel(target.codegen(), "kernel")
        library.is_wide = any(getattr(each, "width", 1) > 1 for each in arguments or ())
        library.enable_object_caching()
        super().__init__(typing, target, library, arguments, *others)
