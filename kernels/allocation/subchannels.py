"""Finding a UE's best free subchannel, and handing out subchannels by count.

Symbols: see `kernels/__init__.py`.
"""

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import Lanes, LaneTable, any_lane, as_int32, highest, maximum, put, spans, where
from kernels.model.cell import NOBODY, Cell

_INDEX_BITS = 15  # so at most 32,768 subchannels and 65,536 levels
_INDEX_MASK = 2**_INDEX_BITS - 1
NO_RANK = np.int32(-1)


@helper
def rank_of(level: Lanes, subchannel: Lanes) -> Lanes:
    """One integer that orders a UE's subchannels: by fading level, then by index."""
    return (level << _INDEX_BITS) | as_int32(subchannel)


@helper
def level_and_subchannel(rank: Lanes) -> tuple[Lanes, Lanes]:
    """The inverse of `rank_of`. NO_RANK gives (0, 0), which is safe to look up."""
    rank = maximum(rank, 0)
    return as_int32(rank >> _INDEX_BITS), as_int32(rank & _INDEX_MASK)


@helper
def free_all(cell: Cell) -> None:
    for subchannel in spans(cell, cell.subchannels):
        cell.owner[subchannel] = where(subchannel < as_int32(cell.subchannels), NOBODY, 0)  # padding is never free


@helper
def free_rank(cell: Cell, ue: Lanes, subchannel: Lanes) -> Lanes:
    return where(cell.owner[subchannel] == NOBODY, rank_of(cell.level[ue, subchannel], subchannel), NO_RANK)


@helper
def take_best(cell: Cell, order: np.ndarray, counts: LaneTable) -> None:
    """In the given order, each UE takes its count of its best free subchannels. Σ counts must be ≤ N."""
    free_all(cell)
    taker, taken = NOBODY, as_int32(-1)  # each pass over the subchannels also enters the choice of the one before
    for turn in range(cell.ues):
        ue = order[turn]
        wanted = counts[ue]
        while any_lane(wanted > 0):
            best = NO_RANK
            for subchannel in spans(cell, cell.subchannels):
                put(cell.owner, subchannel, taker, subchannel == taken)
                best = maximum(free_rank(cell, ue, subchannel), best)
            taker, taken = ue, where(wanted > 0, level_and_subchannel(highest(best))[1], -1)
            wanted -= 1
    for subchannel in spans(cell, cell.subchannels):
        put(cell.owner, subchannel, taker, subchannel == taken)
