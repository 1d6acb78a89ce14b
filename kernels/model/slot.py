"""The slot loop, the only code that moves packets and energy. One compiled copy serves every policy."""

from dataclasses import dataclass

from kernels.compiler.jit import helper, inlined_kernel, kernel
from kernels.compiler.lanes import Record, Span, as_int32, call, maximum, minimum, spans, where
from kernels.model.cell import SILENT, Cell
from kernels.model.channels import draw_levels
from kernels.model.draws import uniform_pair
from kernels.model.holdings import add_up_holdings, own_link
from kernels.model.sources import arrivals
from kernels.model.transmission import attempt


@dataclass(frozen=True, eq=False)
class Hooks(Record):
    """Addresses of compiled steps and of the records that they take. A step at 0 is skipped."""

    allocate: int = 0
    set_power: int = 0
    learn: int = 0
    policy_state: int = 0
    observe: int = 0
    observer_state: int = 0
    least_power: int = 0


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
    cell.drained[ue] = where(happens, drain, 0)
    cell.spent[ue] = where(happens, cost, 0)


@helper
def receive_arrivals(cell: Cell, ue: Span) -> None:
    """Step 5, equations [4] and [6], and the slot's counts."""
    for_data, for_energy = uniform_pair(cell.arrivals_key[ue], cell.clock[0], 0)
    arrived = arrivals(cell.traffic, cell, ue, for_data)
    harvested = arrivals(cell.harvest, cell, ue, for_energy)

    queue, energy, spent = cell.queue[ue], cell.energy[ue], cell.spent[ue]
    sent = minimum(queue + arrived, cell.drained[ue])
    offered_packets, offered_energy = queue + arrived - sent, energy + harvested - spent
    dropped = maximum(offered_packets - cell.buffer[ue], 0)
    cell.queue[ue] = minimum(offered_packets, cell.buffer[ue])
    cell.energy[ue] = minimum(maximum(offered_energy, 0), cell.battery[ue])

    cell.seen_queue[ue], cell.seen_energy[ue], cell.sent[ue] = queue, energy, sent
    cell.arrived[ue], cell.dropped[ue], cell.harvested[ue] = arrived, dropped, harvested
    totals = cell.totals
    totals.packets_arrived[ue] += arrived
    totals.packets_sent[ue] += sent
    totals.packets_dropped[ue] += dropped
    totals.packet_slots[ue] += queue
    totals.energy_harvested[ue] += harvested
    totals.energy_used[ue] += spent
    totals.energy_wasted[ue] += maximum(offered_energy - cell.battery[ue], 0)
    totals.energy_overdraft[ue] += maximum(0 - offered_energy, 0)
    totals.subchannel_slots[ue] += cell.held[ue]


@inlined_kernel
def begin_slot(cell: Cell) -> None:
    """Step 1: the clock moves on, and the channel takes its step. It does nothing to a slot that has begun."""
    if cell.begun[0] == cell.finished[0]:
        cell.clock[0] = cell.begun[0]
        cell.begun[0] += 1
        draw_levels(cell.channel, cell)


@inlined_kernel
def finish_slot(cell: Cell, hooks: Hooks) -> None:
    """Steps 3 to 5, once every subchannel has its owner. The clock stays on this slot."""
    add_up_holdings(cell, hooks.least_power)
    call(hooks.set_power, cell, hooks.policy_state)
    for ue in spans(cell, cell.ues):
        transmit(cell, ue)
        receive_arrivals(cell, ue)
    call(hooks.learn, cell, hooks.policy_state)
    call(hooks.observe, cell, hooks.observer_state)
    cell.finished[0] += 1


@kernel
def advance(cell: Cell, hooks: Hooks, slots: int) -> None:
    for _ in range(slots):
        begin_slot(cell)
        call(hooks.allocate, cell, hooks.policy_state)
        finish_slot(cell, hooks)
