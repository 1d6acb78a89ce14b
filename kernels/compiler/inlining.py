"""Numba's compiler, for functions that exist only to be inlined.

Numba would optimise each of them, with all its callees, and turn it into machine code that nothing ever calls.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


def _link_as(linkage: Linkage, module: Any) -> None:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


class _ForLinkingOnly(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        _link_as(Linkage.linkonce_odr, self._shared_module)
        _link_as(Linkage.available_externally, self._final_module)  # for which LLVM emits nothing


class InliningCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _ForLinkingOnly(target.codegen(), "inlined"), *others)
