"""Loops that take as many items at a time as a register has room for.

The last span of a loop may reach into a table's padding. Padding starts as a copy of the last item, so a
padded UE is a valid one that never gets a subchannel; code that combines items must leave it out itself.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from kernels.compiler.lanes.vector import INT32, SPAN, LanesType, SpanType, convert, dtype_of, extreme_of, spread

Span: TypeAlias = Any
"""An index that stands for one or more consecutive items. It exists in compiled code only."""


class _SpansType(types.SimpleIteratorType):
    def __init__(self, items: int) -> None:
        super().__init__(f"Spans({items})", SpanType(items))


@register_model(_SpansType)
class _SpansModel(models.StructModel):
    def __init__(self, manager: Any, loop: _SpansType) -> None:
        super().__init__(manager, loop, [("next", types.EphemeralPointer(types.intp)), ("end", types.intp)])


@intrinsic
def spans(typing: Any, record: Any, count: Any) -> Any:
    """Like `range(count)`, for the tables of this record."""
    loop = _SpansType(SPAN if record.width == 1 else 1)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = cgutils.create_struct_proxy(loop)(context, builder)
        state.next = cgutils.alloca_once_value(builder, cgutils.intp_t(0))
        state.end = context.cast(builder, values[1], count, types.intp)
        return state._getvalue()

    return loop(record, count), lower


@lower_builtin("iternext", _SpansType)
@iternext_impl(RefType.UNTRACKED)
def _next_span(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    (loop,) = signature.args
    state = cgutils.create_struct_proxy(loop)(context, builder, values[0])
    start = builder.load(state.next)
    result.set_valid(builder.icmp_signed("<", start, state.end))
    result.yield_(start)
    builder.store(builder.add(start, start.type(loop.yield_type.items), flags=["nsw"]), state.next)


@intrinsic
def first(typing: Any, span: Any) -> Any:
    return types.intp(span), lambda context, builder, signature, values: values[0]


@intrinsic
def shifted(typing: Any, span: Any, distance: Any) -> Any:
    return span(span, types.intp), lambda context, builder, signature, values: builder.add(*values)


@intrinsic
def permuted(typing: Any, source: Any, places: Any) -> Any:
    """For each item of a span, the value of the item at `places`, counted from the span's first."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, items = values[0], source.items
        for item in range(items if items > 1 else 0):  # LLVM would take a variable index through memory
            everywhere = ir.VectorType(INT32, items)([item] * items)
            value = builder.shuffle_vector(values[0], values[0], everywhere)
            result = builder.select(builder.icmp_signed("==", values[1], everywhere), value, result)
        return result

    return source(source, places), lower


def _over_span(combine: Callable[[Any, Any, Any, Any], Any]) -> Any:
    """One value for each replication, from the items of a span. `combine` takes (builder, dtype, one, other)."""

    @intrinsic
    def reduction(typing: Any, source: Any) -> Any:
        result = LanesType(source.dtype, source.width, 1) if isinstance(source, LanesType) else source
        every_item = spread(dtype_of(source), source)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = convert(context, builder, values[0], source, every_item)
            items = getattr(source, "items", 1)
            for half in (items >> shift for shift in range(1, items.bit_length())):
                low, high = (
                    builder.shuffle_vector(value, value, ir.VectorType(INT32, half)(list(range(start, start + half))))
                    for start in (0, half)
                )
                value = combine(builder, dtype_of(source), low, high)
            return builder.extract_element(value, INT32(0)) if items > 1 else value

        return result(source), lower

    return reduction


highest = _over_span(partial(extreme_of, ">"))
lowest = _over_span(partial(extreme_of, "<"))
total = _over_span(lambda builder, dtype, one, other: builder.add(one, other))  # of whole numbers
