"""Steps that compiled code calls by their address, so that one slot loop serves every policy."""

import re
from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kernels.compiler.lanes.records import READ_NOTE, WORD, Record, RecordType

_addresses: dict[tuple[Any, tuple[RecordType, ...]], int] = {}


def address_of(step: Any, *arguments: Record) -> int:
    """Compile `step(cell, state)` for these records, and give the address that `call` takes."""
    signature = tuple([record._numba_type_ for record in arguments])
    if (address := _addresses.get((step, signature))) is None:
        if signature not in step.overloads:
            step.compile(signature)
        compiled = step.overloads[signature]
        if compiled.signature.return_type != types.none:
            raise TypeError(f"{step.__name__} must not return a value; it sets the decision in place")
        address = _addresses[step, signature] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return address


def fields_read(step: Any, *arguments: Record) -> frozenset[str]:
    """Of the records whose type `notes_reads`: all fields that the compiled step or its callees name."""
    address_of(step, *arguments)
    return _noted_in(step.overloads[tuple(record._numba_type_ for record in arguments)].library)


@cache
def _noted_in(library: Any) -> frozenset[str]:
    # Of the library's modules, this is the one that the compile cache keeps.
    return frozenset(re.findall(rf'!"{READ_NOTE}(\w+)"', str(library._get_module_for_linking())))


@intrinsic
def call(typing: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the compiled step at `address`, unless that is 0, with two records or their addresses.

    An exception in it passes on to the caller.
    """
    both = (RecordType("any", ()),) * 2

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        with builder.if_then(cgutils.is_not_null(builder, values[0])):
            step = builder.inttoptr(values[0], convention.get_function_type(types.none, both).as_pointer())
            records = [builder.inttoptr(each, WORD.as_pointer()) if each.type == WORD else each for each in values[1:]]
            status, _ = convention.call_function(builder, step, types.none, both, records)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, first, second), lower
