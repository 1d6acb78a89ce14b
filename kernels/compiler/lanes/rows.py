"""Reading a whole row of a `RowTable`: one load a lane and a transposition, in place of a gather for each entry."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kernels.compiler.jit import helper
from kernels.compiler.lanes.spans import Span
from kernels.compiler.lanes.tables import BLOCK_BYTES, Entry, LaneTable, RowTable
from kernels.compiler.lanes.values import Lanes
from kernels.compiler.lanes.vector import INT32


def _shuffle_pairs(builder: Any, vectors: list[Any], positions: range) -> list[Any]:
    mask = ir.VectorType(INT32, len(positions))(list(positions))
    return [builder.shuffle_vector(*pair, mask) for pair in zip(vectors[::2], vectors[1::2], strict=True)]


def _transpose(builder: Any, blocks: list[Any]) -> list[Any]:
    lanes, length = len(blocks), blocks[0].type.count
    while len(blocks) > length:
        blocks = _shuffle_pairs(builder, blocks, range(2 * blocks[0].type.count))
    # Each split into evens and odds moves one bit of an entry's place in its row to the front.
    for _ in range(length.bit_length() - 1):
        evens, odds = (_shuffle_pairs(builder, blocks, range(start, 2 * lanes, 2)) for start in (0, 1))
        blocks = evens + odds
    return blocks


@intrinsic
def _block(typing: Any, table: Any, index: Any) -> Any:
    """`table[index]` and the entries that follow it in its row."""
    if not table.in_rows:
        return None
    result = types.UniTuple(table.item(index), 8 * BLOCK_BYTES // table.dtype.bitwidth)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = Entry(context, builder, signature, values)
        if entry.item.size == 1:
            columns = [builder.load(builder.gep(entry.pointer, [INT32(place)])) for place in range(result.count)]
        else:
            block = ir.VectorType(entry.type.element, result.count).as_pointer()
            blocks = [builder.load(builder.bitcast(each, block), align=entry.alignment) for each in entry.pointers()]
            columns = _transpose(builder, blocks)
        return context.make_tuple(builder, result, columns)

    return result(table, index), lower


@helper
def copy_row(table: RowTable, before: tuple, item: Lanes, length: int, target: LaneTable, column: Span) -> None:
    """`target[k, column] = table[*before, k, item]` for each `k` below `length`."""
    start = 0
    while start < length:
        block = _block(table, (*before, start, item))
        for place in range(len(block)):
            if start + place < length:
                target[start + place, column] = block[place]
        start += len(block)
