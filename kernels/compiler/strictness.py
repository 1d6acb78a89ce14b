"""Numba's compiler, but refusing two slips in words that say what to write.

`slot.power[ue] = 0.8` would otherwise pick power 0 without a word, and `state.count += 1` fail deep inside Numba.
"""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import errors, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.typed_passes import NopythonTypeInference


def _stores(block: Any, type_of: Any) -> Iterator[tuple[Any, Any, Any]]:
    """(the array's type, the value's type, where it stands)"""
    for store in block.find_insts((ir.SetItem, ir.StaticSetItem)):
        yield type_of[store.target.name], type_of[store.value.name], store.loc
    for call in block.find_exprs("call"):
        method = type_of[call.func.name]
        if isinstance(method, types.BoundFunction) and "fill" in str(method.typing_key) and call.args:
            yield method.this, type_of[call.args[0].name], call.loc


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseTruncation(AnalysisPass):
    _name = "slicesweep_refuse_truncation"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for target, value, place in _stores(block, state.typemap):
                is_float = isinstance(getattr(value, "dtype", value), types.Float)
                if is_float and isinstance(getattr(target, "dtype", None), types.Integer):
                    cause = (
                        "a float is stored in an integer array; owners and powers are indices, and int() rounds down"
                    )
                    raise errors.TypingError(cause, loc=place)
        return False


def _instead_of_assigning(name: str, field: Any, value: Any) -> str:
    if isinstance(field, types.Array):
        return f"state.{name} cannot be replaced; set its entries, as in state.{name}[:] += 1"
    first = "0.0" if isinstance(field, types.Float) or isinstance(value, types.Float) else "0"
    return (
        f"state.{name} is a number, and only arrays can change; "
        f'have start return it in one, as in "{name}": np.array([{first}]), and use state.{name}[0]'
    )


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseAssignmentToState(AnalysisPass):
    _name = "slicesweep_refuse_assignment_to_state"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for store in block.find_insts(ir.SetAttr):
                if (record := state.typemap[store.target.name]).name == "State":
                    field, _ = record.fields[store.attr]
                    advice = _instead_of_assigning(store.attr, field, state.typemap[store.value.name])
                    raise errors.TypingError(advice, loc=store.loc)
        return False


class StrictCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_RefuseTruncation, NopythonTypeInference)
        pipeline.add_pass_after(_RefuseAssignmentToState, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]
