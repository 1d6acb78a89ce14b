"""The slot loop, the only code that moves packets and energy. One compiled copy serves every policy."""

from dataclasses import dataclass

import numpy as np

from kernels.compiler.jit import helper, inlined_kernel, kernel
from kernels.compiler.lanes import Lanes, Record, Span, as_int32, call, maximum, minimum, spans, where
from kernels.model.ages import update_ages
from kernels.model.cell import SILENT, Cell
from kernels.model.draws import below, uniform_pair
from kernels.model.holdings import add_up_holdings, own_link
from kernels.model.laws import outcome_of
from kernels.model.transmission import airtime, attempt


@dataclass(frozen=True, eq=False)
class Hooks(Record):
    """Addresses of compiled steps and of the records that they take. A step at 0 is skipped."""

    sources: np.ndarray  # [source, 2] its step and its state
    channel: int = 0
    channel_state: int = 0
    allocate: int = 0
    set_power: int = 0
    learn: int = 0
    policy_state: int = 0
    amend: int = 0
    amend_state: int = 0
    observe: int = 0
    observer_state: int = 0
    least_power: int = 0


@helper
def draw_levels(cell: Cell) -> None:
    """Block fading: all levels are equally likely, and each is drawn anew for each UE, subchannel and slot."""
    pair, is_odd = cell.clock[0] >> 1, cell.clock[0] & 1
    for ue in range(cell.ues):
        for subchannel in spans(cell, cell.subchannels):
            if is_odd:
                cell.level[ue, subchannel] = cell.odd_level[ue, subchannel]
            else:
                for_even, for_odd = uniform_pair(cell.fading_key[ue], pair, subchannel)
                cell.level[ue, subchannel] = below(for_even, cell.levels)
                cell.odd_level[ue, subchannel] = below(for_odd, cell.levels)


@helper
def would_fail(cell: Cell, ue: Span) -> Lanes:
    """All 64 bits of the draw count, since a `bler` may be as small as 2⁻³²."""
    high, low = uniform_pair(cell.arrivals_key[ue], cell.clock[0], 1)
    return (high << np.uint64(32) | low) < cell.failure_draws[ue]


@helper
def transmit(cell: Cell, ue: Span) -> None:
    """Step 4, equations [8] and [9]."""
    chosen = cell.power[ue]
    capacity, slot_energy = own_link(cell, 0, ue)
    for power in range(1, cell.powers):
        is_chosen = chosen == as_int32(power)
        carried, cost_of_slot = own_link(cell, power, ue)
        capacity, slot_energy = where(is_chosen, carried, capacity), where(is_chosen, cost_of_slot, slot_energy)
    drain, cost, need = attempt(cell.printed, cell.queue[ue], capacity, slot_energy)
    happens = (chosen != SILENT) & (drain > 0) & (need <= cell.energy[ue])
    cell.spent[ue] = where(happens, cost, 0)
    cell.totals.transmissions[ue] += as_int32(happens)
    if cell.is_extended:
        drawn = slot_energy * airtime(cell.queue[ue], capacity)
        cell.totals.mains_energy[ue] += where(happens & (cell.battery[ue] == 0), drawn, 0.0)
        cell.failed[ue] = failed = as_int32(happens & would_fail(cell, ue))
        cell.totals.transmissions_failed[ue] += failed
        happens &= failed == 0
    cell.drained[ue] = where(happens, drain, 0)


@helper
def receive_arrivals(cell: Cell, ue: Span) -> None:
    """Step 5, equations [4] and [6], and the slot's counts."""
    for_data, for_energy = uniform_pair(cell.arrivals_key[ue], cell.clock[0], 0)
    arrived, harvested = outcome_of(cell.traffic, ue, for_data), outcome_of(cell.harvest, ue, for_energy)
    queue, energy, spent, totals = cell.queue[ue], cell.energy[ue], cell.spent[ue], cell.totals
    expired = as_int32(0)
    if cell.is_extended:
        arrived += cell.incoming_packets[ue]
        harvested = where(cell.battery[ue] == 0, spent, harvested + cell.incoming_energy[ue])
        cell.expired[ue] = expired = maximum(cell.due[ue] - cell.drained[ue], 0)
        totals.packets_expired[ue] += expired

    sent = minimum(queue + arrived, cell.drained[ue])
    offered_packets, offered_energy = queue + arrived - sent - expired, energy - spent + harvested
    dropped = maximum(offered_packets - cell.buffer[ue], 0) + expired
    cell.queue[ue] = minimum(offered_packets, cell.buffer[ue])
    cell.energy[ue] = minimum(maximum(offered_energy, 0), cell.full_battery[ue])

    cell.seen_queue[ue], cell.seen_energy[ue], cell.sent[ue] = queue, energy, sent
    cell.arrived[ue], cell.dropped[ue], cell.harvested[ue] = arrived, dropped, harvested
    totals.packets_arrived[ue] += arrived
    totals.packets_sent[ue] += sent
    totals.packets_dropped[ue] += dropped
    totals.packet_slots[ue] += queue
    totals.energy_harvested[ue] += harvested
    totals.energy_used[ue] += spent
    totals.energy_wasted[ue] += maximum(offered_energy - cell.full_battery[ue], 0)
    if cell.printed:
        totals.energy_overdraft[ue] += maximum(0 - offered_energy, 0)
    totals.subchannel_slots[ue] += cell.held[ue]


@inlined_kernel
def begin_slot(cell: Cell, hooks: Hooks) -> None:
    """Step 1: the clock moves on, and the channel takes its step. It does nothing to a slot that has begun."""
    if cell.begun[0] == cell.finished[0]:
        cell.clock[0] = cell.begun[0]
        cell.begun[0] += 1
        if hooks.channel:
            call(hooks.channel, cell, hooks.channel_state)
        else:
            draw_levels(cell)


@inlined_kernel
def finish_slot(cell: Cell, hooks: Hooks) -> None:
    """Steps 3 to 5, once every subchannel has its owner. The clock stays on this slot."""
    add_up_holdings(cell, hooks.least_power)
    call(hooks.set_power, cell, hooks.policy_state)
    call(hooks.amend, cell, hooks.amend_state)
    for source in range(len(hooks.sources)):
        call(hooks.sources[source, 0], cell, hooks.sources[source, 1])
    for ue in spans(cell, cell.ues):
        transmit(cell, ue)
        receive_arrivals(cell, ue)
    if cell.ages.followed[0]:
        update_ages(cell)
    call(hooks.learn, cell, hooks.policy_state)
    call(hooks.observe, cell, hooks.observer_state)
    cell.finished[0] += 1


@kernel
def advance(cell: Cell, hooks: Hooks, slots: int) -> None:
    for _ in range(slots):
        begin_slot(cell, hooks)
        call(hooks.allocate, cell, hooks.policy_state)
        finish_slot(cell, hooks)
