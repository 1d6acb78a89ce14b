"""The allocation with the largest `Σ U` among few subchannels, by dynamic programming over all their sets.

It has no branch that follows the draws, so it suits lanes. It needs the paper's link and causal dynamics. There a
transmission's value at one power is a staircase in its capacity: each stair sends one packet more, or once the queue
is cleared costs one unit less. So a few comparisons value a set.

A set is a number with a bit for each subchannel. The loops take the four sets that differ in the last two bits at once.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np

from kernels.allocation.order import Order, bring_to, order_of_ues
from kernels.allocation.reach import FEW_SUBCHANNELS
from kernels.allocation.subchannels import free_all
from kernels.compiler.jit import helper, helper_by_type
from kernels.compiler.lanes import (
    SPAN,
    Lanes,
    LaneTable,
    Record,
    Span,
    any_lane,
    as_float32,
    as_int32,
    ceil,
    copy_row,
    first,
    highest,
    lane_table,
    maximum,
    minimum,
    permuted,
    put,
    shifted,
    spans,
    where,
)
from kernels.learning.afterstate import Afterstates, outcome_value, worth
from kernels.model.cell import Cell
from kernels.model.network import Network
from kernels.model.transmission import whole_slot_cost

_BLOCK = 4
_ROUNDING = np.float32(1 - 1e-6)  # so that a sum of float32 capacities climbs the stair that it meets exactly
_LEAST_GAIN = np.float32(1e-30)

# A score is a gain in whole steps, above the inverted bits of its set. So the largest sum of scores names the set that
# gives it, and that is the least of the equally good ones.
_SET_BITS = np.int32(FEW_SUBCHANNELS)
_ANY_SET = np.int32(2**FEW_SUBCHANNELS - 1)
_STEPS_OF_THE_TOP_GAIN = np.float32(2 ** (31 - FEW_SUBCHANNELS) // (FEW_SUBCHANNELS + 1))


@dataclass(frozen=True, eq=False)
class Subsets(Record):
    sets: int
    order: Order
    gain: LaneTable  # [set, ue] in U, over silence
    # Scratch, for one UE.
    row: LaneTable  # [power, 1]
    adds: LaneTable  # [power, subchannel, 1]
    capacity: LaneTable  # [set, 1]
    foot: LaneTable  # [stair, 1] the least capacity on it
    height: LaneTable  # [stair, 1] its gain
    score: LaneTable  # [set]
    # The most that the UEs so far can score with a set, [turn, set].
    total: LaneTable  # of the last two turns, without the bits of a set
    choice: LaneTable  # with the set of that turn's UE


def start_subsets(cell: Cell, network: Network) -> Subsets:
    def table(dtype: type, *shape: int) -> LaneTable:
        return lane_table(shape, dtype, cell.width)

    sets, stairs = max(2**cell.subchannels, _BLOCK), network.buffer.max() + network.battery.max()
    return Subsets(
        sets=sets,
        order=order_of_ues(network),
        gain=table(np.float32, sets, cell.ues),
        row=table(np.float64, cell.powers, 1),
        adds=table(np.float32, cell.powers, max(cell.subchannels, 2), 1),
        capacity=table(np.float32, sets, 1),
        foot=table(np.float32, stairs, 1),
        height=table(np.float32, stairs, 1),
        score=table(np.int32, sets),
        total=table(np.int32, 2, sets),
        choice=table(np.int32, cell.ues, sets),
    )


@helper
def _add_up_sets(subsets: Subsets, power: int, own: Span) -> None:
    subchannel, without = 0, 1
    while without < subsets.sets:
        added = subsets.adds[power, subchannel, own]
        for each in range(without):
            subsets.capacity[without + each, own] = subsets.capacity[each, own] + added
        subchannel, without = subchannel + 1, 2 * without


@helper
def _build_stairs(cell: Cell, after: Afterstates, subsets: Subsets, power: int, ue: Span, own: Span) -> int:
    """The inverse of `kernels.model.transmission.attempt`. Gives the number of stairs within reach."""
    queue, energy, slot_energy = cell.queue[ue], cell.energy[ue], cell.link.slot_energy[power, ue]
    silence, most = worth(after, cell, ue, queue, energy), subsets.capacity[subsets.sets - 1, own]
    whole_slot = whole_slot_cost(slot_energy)
    short_of_all = where(whole_slot <= energy, queue - 1, 0)
    stair = as_int32(0)
    while True:
        drain = where(stair < short_of_all, as_int32(stair + 1), queue)
        cost = minimum(whole_slot, energy) - maximum(stair - short_of_all, 0)
        haste = maximum(as_float32(slot_energy) / as_float32(maximum(cost, 1)), 1.0)
        foot = as_float32(drain) * haste * _ROUNDING
        is_in_reach = (cost > 0) & (queue > 0) & (foot <= most)
        if not any_lane(is_in_reach):
            return stair
        value = outcome_value(cell, after, ue, queue, drain, energy - maximum(cost, 0))
        subsets.foot[stair, own], subsets.height[stair, own] = where(is_in_reach, foot, np.inf), value - silence
        stair = as_int32(stair + 1)


@helper
def _climb(subsets: Subsets, stairs: int, ue: Span, own: Span) -> Lanes:
    """Raises each set's gain to that of its stair. Gives the largest."""
    capacity, gain, top = subsets.capacity, subsets.gain, np.float32(0.0)
    for at in range(0, subsets.sets, _BLOCK):
        c0, c1, c2, c3 = capacity[at, own], capacity[at + 1, own], capacity[at + 2, own], capacity[at + 3, own]
        g0 = g1 = g2 = g3 = np.float32(0.0)
        for stair in range(stairs):
            foot, height = subsets.foot[stair, own], subsets.height[stair, own]
            g0, g1 = where(c0 >= foot, height, g0), where(c1 >= foot, height, g1)
            g2, g3 = where(c2 >= foot, height, g2), where(c3 >= foot, height, g3)
        gain[at, ue], gain[at + 1, ue] = maximum(g0, gain[at, ue]), maximum(g1, gain[at + 1, ue])
        gain[at + 2, ue], gain[at + 3, ue] = maximum(g2, gain[at + 2, ue]), maximum(g3, gain[at + 3, ue])
        top = maximum(maximum(maximum(g0, g1), maximum(g2, g3)), top)
    return top


@helper
def _value_sets(cell: Cell, after: Afterstates, subsets: Subsets) -> Lanes:
    """Sets every gain, and gives the largest."""
    tops = _LEAST_GAIN
    for ue in spans(cell, cell.ues):
        own = shifted(ue, -first(ue))
        for subchannel in range(cell.subchannels):
            copy_row(cell.link.adds, (cell.level[ue, subchannel],), ue, cell.powers, subsets.row, own)
            for power in range(cell.powers):
                subsets.adds[power, subchannel, own] = subsets.row[power, own]
        for each in range(subsets.sets):
            subsets.gain[each, ue] = 0.0
        for power in range(cell.powers):
            _add_up_sets(subsets, power, own)
            stairs = _build_stairs(cell, after, subsets, power, ue, own)
            if stairs > 0:
                top = _climb(subsets, stairs, ue, own)
                tops = maximum(where(ue < as_int32(cell.ues), top, 0.0), tops)
    return highest(tops)


def _take_in_blocks(subsets: Subsets, turn: int, least_set: int) -> None:
    """The best split of each set, from this one on, between the UE of this turn and those before it."""
    score, total, old, new = subsets.score, subsets.total, turn & 1, 1 - (turn & 1)
    for whole in range(least_set, subsets.sets, _BLOCK):
        b0 = b1 = b2 = b3 = as_int32(0)
        own = whole
        while True:
            rest = whole - own
            s0, s1, s2, s3 = score[own], score[own + 1], score[own + 2], score[own + 3]
            t0, t1, t2, t3 = total[old, rest], total[old, rest + 1], total[old, rest + 2], total[old, rest + 3]
            b0 = maximum(s0 + t0, b0)
            b1 = maximum(maximum(s0 + t1, s1 + t0), b1)
            b2 = maximum(maximum(s0 + t2, s2 + t0), b2)
            b3 = maximum(maximum(maximum(s0 + t3, s1 + t2), maximum(s2 + t1, s3 + t0)), b3)
            if own == 0:
                break
            own = (own - 1) & whole
        bests = (b0, b1, b2, b3)
        for place in range(_BLOCK):
            subsets.choice[turn, whole + place] = bests[place]
            total[new, whole + place] = bests[place] >> _SET_BITS << _SET_BITS


def _take_in_spans(subsets: Subsets, turn: int, least_set: int) -> None:
    """The same at width 1, where a register holds the sets that differ in the last three bits."""
    score, total, old, new = subsets.score, subsets.total, turn & 1, 1 - (turn & 1)
    for span in spans(subsets, subsets.sets):
        whole = own = first(span)
        if whole + SPAN > least_set:
            ending, best = shifted(span, -whole), as_int32(0)
            while True:
                before = total[old, shifted(span, -own)]
                for place in range(SPAN):
                    part = as_int32(place)
                    split = score[own + place] + permuted(before, ending ^ part)
                    best = maximum(where(ending & part == part, split, 0), best)
                if own == 0:
                    break
                own = (own - 1) & whole
            subsets.choice[turn, span], total[new, span] = best, best >> _SET_BITS << _SET_BITS


_take_in = helper_by_type(
    _take_in_blocks, lambda subsets, *_: _take_in_spans if subsets.width == 1 else _take_in_blocks
)


@helper
def allocate_best(cell: Cell, after: Afterstates, subsets: Subsets) -> None:
    """Sets every `cell.owner`. Ties go to the UE that comes first in this slot's order."""
    bring_to(subsets.order, cell.clock[0])
    scale, last = _STEPS_OF_THE_TOP_GAIN / _value_sets(cell, after, subsets), cell.ues - 1
    for each in spans(cell, subsets.sets):
        subsets.total[0, each] = 0
    for turn in range(cell.ues):
        ue = subsets.order.items[turn]
        for each in spans(cell, subsets.sets):
            gain = subsets.gain[minimum(each, as_int32(subsets.sets - 1)), ue]
            subsets.score[each] = (ceil(gain * scale) << _SET_BITS) | (_ANY_SET - each)
        _take_in(subsets, turn, subsets.sets - _BLOCK if turn == last else 0)

    free_all(cell)
    left = as_int32(subsets.sets - 1)
    for turn in range(last, -1, -1):
        taken = _ANY_SET & ~subsets.choice[turn, left]
        left -= taken
        for subchannel in spans(cell, cell.subchannels):
            put(cell.owner, subchannel, subsets.order.items[turn], ((taken >> subchannel) & 1) == 1)
