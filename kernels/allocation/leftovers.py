"""After a policy's decision, the subchannels that would carry nothing go to the UEs on mains that still have packets.

Such a UE saves nothing by waiting. But `W` is flat where no packet is at risk, and `Q̂` names a count before it has seen
the fading, so a policy's values alone would let it wait.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np

from kernels.allocation.bidding import Bids, empty_bids, first_bid, sell
from kernels.allocation.order import bring_to
from kernels.compiler.jit import helper, kernel
from kernels.compiler.lanes import (
    Lanes,
    LaneTable,
    Record,
    any_lane,
    as_float32,
    as_int32,
    lane_table,
    maximum,
    put,
    spans,
    where,
)
from kernels.learning.afterstate import Afterstates, best_power, outcome_value
from kernels.learning.multipliers import Multipliers, start_multipliers
from kernels.model.cell import NOBODY, SILENT, Cell, Process
from kernels.model.holdings import add_up_holdings, own_link
from kernels.model.links import Bundle, carries_and_costs, counted_levels, empty_sums, rows_of_sums
from kernels.model.network import Network
from kernels.model.transmission import attempt

_LEAST_PRICE = 1e-9  # of a slice without weight


@dataclass(frozen=True, eq=False)
class NoFuture(Afterstates):
    """`W = 0`, so only the packets that are sent now count."""

    def worth(self, cell: Cell, ue: Lanes, x: Lanes, y: Lanes) -> Lanes:
        return as_float32(x - x)


@dataclass(frozen=True, eq=False)
class Leftovers(Record):
    price: LaneTable  # [ue] the policy's
    after: NoFuture  # with those prices on mains, and 0 elsewhere
    bids: Bids
    sends: LaneTable  # [ue] packets, by the policy's decision; on mains, the most that its subchannels allow
    lesser: LaneTable  # [row, 1] scratch: the sums of a bundle without one of its subchannels


@helper
def _at_full_power(cell: Cell, bundle: Bundle, count: Lanes, ue: Lanes) -> Lanes:
    capacity, slot_energy = carries_and_costs(cell.link, bundle, count, cell.powers - 1, ue)
    return where(count > 0, attempt(False, cell.queue[ue], capacity, slot_energy)[0], 0)


@helper
def _note_what_is_sent(cell: Cell, state: Leftovers) -> None:
    for ue in spans(cell, cell.ues):
        sends = as_int32(0)
        for power in range(cell.powers):
            capacity, slot_energy = own_link(cell, power, ue)
            drain, _, need = attempt(False, cell.queue[ue], capacity, slot_energy)
            is_chosen = where(cell.battery[ue] == 0, as_int32(cell.powers - 1), cell.power[ue]) == as_int32(power)
            sends = where(is_chosen & (need <= cell.energy[ue]), drain, sends)
        state.sends[ue] = sends


@helper
def _free_the_unused(cell: Cell, state: Leftovers) -> Lanes:
    """Those of silent UEs, and those without which a UE on mains sends as much. Gives the number that are then free."""
    free, link = as_int32(0), cell.link
    for subchannel in range(cell.subchannels):
        is_owned, ue = cell.owner[subchannel] != NOBODY, maximum(cell.owner[subchannel], 0)
        if any_lane(is_owned):
            level, others, sends = cell.level[ue, subchannel], maximum(cell.held[ue] - 1, 0), state.sends[ue]
            for power in range(cell.powers):
                state.lesser[power, 0] = cell.sums[power, ue] - link.adds[level, power, ue]
            for row in range(cell.powers, cell.powers + counted_levels(link)):
                state.lesser[row, 0] = cell.sums[row, ue] - where(level == row - cell.powers, 1.0, 0.0)
            without = where(cell.battery[ue] == 0, _at_full_power(cell, (state.lesser, 0), others, ue), 0)
            is_unused = is_owned & (without >= sends)
            if any_lane(is_unused):
                for row in range(rows_of_sums(link)):
                    put(cell.sums, (row, ue), state.lesser[row, 0], is_unused)
                put(cell.held, ue, others, is_unused)
                put(state.sends, ue, without, is_unused)
                put(cell.owner, subchannel, NOBODY, is_unused)
        free += as_int32(cell.owner[subchannel] == NOBODY)
    return free


@helper
def _open_accounts(cell: Cell, state: Leftovers) -> None:
    """Each UE goes on from what it holds."""
    after, bids = state.after, state.bids
    for ue in spans(cell, cell.ues):
        queue, energy = cell.queue[ue], cell.energy[ue]
        after.multipliers.price[ue] = where(cell.battery[ue] == 0, maximum(state.price[ue], _LEAST_PRICE), 0.0)
        bids.held_value[ue] = outcome_value(cell, after, ue, queue, state.sends[ue], energy)
        bids.ceiling[ue] = outcome_value(cell, after, ue, queue, queue, energy)
        bids.won[ue], bids.side[ue] = cell.held[ue], 0
        for row in range(rows_of_sums(cell.link)):
            bids.kept_sums[0, row, ue] = cell.sums[row, ue]


@kernel
def hand_out(cell: Cell, state: Leftovers) -> None:
    after, bids = state.after, state.bids
    _note_what_is_sent(cell, state)
    free = _free_the_unused(cell, state)
    _open_accounts(cell, state)
    if any_lane(free > 0):
        bring_to(bids.order, cell.clock[0])
        for turn in range(cell.ues):
            bids.gain[turn] = first_bid(cell, after, bids, np.int64(bids.order.items[turn]))
        sell(cell, after, bids, free)
    add_up_holdings(cell, 0)
    for ue in spans(cell, cell.ues):
        power = where(cell.battery[ue] == 0, best_power(cell, after, cell.sums, cell.held, ue)[1], cell.power[ue])
        cell.power[ue] = where(cell.held[ue] > 0, power, SILENT)


def start_leftovers(cell: Cell, network: Network, multipliers: Multipliers) -> Process | None:
    """None if no UE is on mains."""
    if not network.on_mains.any():
        return None
    unused = lane_table([1, cell.ues], np.float32, 1)
    after = NoFuture(True, 0, 0, start_multipliers(cell, network, 0.0, 0.0), unused, unused, unused)
    sends = lane_table([cell.ues], np.int32, cell.width)
    return hand_out, Leftovers(multipliers.price, after, empty_bids(cell, network), sends, empty_sums(cell.link, 1))
