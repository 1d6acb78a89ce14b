"""Afterstates that learn what a UE will lose, in place of what it will earn.

Every packet is either delivered or dropped, and no policy moves the arrivals. So `W = price·(x + L)`, where `−L` is the
packets that the UE will drop from here on, with its holding cost counted in packets too. `L` is far easier to learn
than `W`: the arrivals' noise and their bursts stay out of it, and it need not follow the price as a multiplier moves.

Decisions count a packet that is kept at `discount` times its worth. Where few are lost, `L` is nearly flat, and bids
would otherwise be made of its noise. Under a deadline, that cut is taken from the packet's weight alone, or a high
multiplier would rush packets that have time to spare.

A queue or a battery can also betray the phase of a source that the tables do not see: an empty queue may mean that a
burst is near. Learning takes that for an effect. So decisions hold `L` to what its slopes can truly be:

- A shorter queue never loses more. Without a holding cost, it loses at most a packet less for each packet.
- A unit of energy is worth no more than the UE's mean yield from one, since it could idle until the unit is back.

Each phase of a UE's sources has an offset θ of its own. That moves all entries of a phase alike, and so no decision.
With one θ, a long burst would drag its entries down, the often visited ones first, and swamp their differences.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kernels.compiler.jit import helper
from kernels.compiler.lanes import (
    Lanes,
    LaneTable,
    Span,
    as_float32,
    as_int32,
    lane_table,
    maximum,
    minimum,
    shared_table,
    spans,
    where,
)
from kernels.learning import contexts
from kernels.learning.afterstate import Afterstates, Learner, move_toward, start_afterstates
from kernels.learning.contexts import PHASES, Contexts, afterstate_row, column_of, phase_of, state_row, surviving
from kernels.learning.multipliers import Multipliers
from kernels.learning.reference import anchored
from kernels.model.cell import Cell
from kernels.model.network import Network

_LEARNERS_DISCOUNT = 0.7
_LEAST_PRICE = 1e-9  # of a slice without weight, whose limits are slack


@dataclass(frozen=True, eq=False)
class Losses(Afterstates):
    """Its table `value` is `L[row, column, ue]`; see `kernels.learning.contexts`."""

    contexts: Contexts
    discount: LaneTable  # [is the battery full, ue]
    deadline: LaneTable  # [ue]
    gain: LaneTable  # [phase, ue] θ
    last_phase: LaneTable  # [ue]
    # At this slot's decision, each [ue].
    kept_share: LaneTable  # the discount that applies
    stored: LaneTable  # e, but 0 on mains
    if_silent: LaneTable  # L
    unit_yield: LaneTable  # the packets delivered so far, for each unit harvested

    def look(self, cell: Cell) -> None:
        contexts.note_contexts(cell, self.contexts)
        for ue in spans(cell, cell.ues):
            self.stored[ue] = stored = minimum(cell.energy[ue], cell.battery[ue])
            discount = where(stored == cell.battery[ue], self.discount[1, ue], self.discount[0, ue])
            of_weight = self.multipliers.weight[ue] / maximum(self.multipliers.price[ue], _LEAST_PRICE)
            self.kept_share[ue] = where(self.deadline[ue] > 0, 1 - (1 - discount) * of_weight, discount)
            self.if_silent[ue] = _learnt(cell, self, ue, cell.queue[ue], stored)
            sent, harvested = cell.totals.packets_sent[ue], cell.totals.energy_harvested[ue]
            self.unit_yield[ue] = as_float32(sent) / maximum(as_float32(harvested), 1.0)

    def state(self, cell: Cell, ue: Lanes, queue: Lanes, energy: Lanes) -> tuple[Lanes, Lanes]:
        return state_row(cell, self.contexts, ue, queue), _column(cell, self, ue, energy)

    def unit(self, ue: Lanes) -> Lanes:
        return self.multipliers.price[ue]

    def worth(self, cell: Cell, ue: Lanes, x: Lanes, y: Lanes) -> Lanes:
        return self.multipliers.price[ue] * _discounted(self, ue, x, _losses(cell, self, ue, x, y))

    def worth_of_rest(self, cell: Cell, ue: Lanes, queue: Lanes, x: Lanes, y: Lanes) -> Lanes:
        return self.multipliers.price[ue] * _kept(cell, self, ue, queue, x, y)

    def value_of_silence(self, cell: Cell, ue: Span) -> Lanes:
        queue = cell.seen_queue[ue]
        return _discounted(self, ue, queue, self.if_silent[ue]) - queue - _holding_cost(cell, self, ue)

    def realised_value(self, cell: Cell, ue: Span) -> Lanes:
        x, y = cell.seen_queue[ue] - cell.drained[ue], cell.seen_energy[ue] - cell.spent[ue]
        return _kept(cell, self, ue, cell.seen_queue[ue], x, y) - x - _holding_cost(cell, self, ue)

    def learn(self, cell: Cell, learner: Learner, ue: Span, value: Lanes) -> None:
        row = afterstate_row(cell, self.contexts, ue, cell.seen_queue[ue] - cell.drained[ue])
        column = _column(cell, self, ue, cell.seen_energy[ue] - cell.spent[ue])
        reward = learner.last_bonus[ue] - cell.expired[ue] - _holding_cost(cell, self, ue)
        gain = _follow_gain(self, ue, reward, learner.gain_step[0])
        last = (learner.last_x[ue], learner.last_y[ue], ue)
        move_toward(self.value, learner.visits, learner.steps, last, reward - gain + self.value[row, column, ue])
        learner.last_x[ue], learner.last_y[ue] = row, column
        learner.last_bonus[ue] = cell.expired[ue] - cell.dropped[ue]  # the overflow comes after this afterstate


@helper
def _follow_gain(after: Losses, ue: Span, reward: Lanes, step: float) -> Lanes:
    """Moves the θ of the last slot's phase, and gives it."""
    if not after.contexts.has_phases:
        after.gain[0, ue] += step * (reward - after.gain[0, ue])
        return after.gain[0, ue]
    gain = reward
    for phase in range(PHASES):
        own, is_last = after.gain[phase, ue], after.last_phase[ue] == as_int32(phase)
        after.gain[phase, ue] = own = where(is_last, own + step * (reward - own), own)
        gain = where(is_last, own, gain)
    after.last_phase[ue] = phase_of(after.contexts, ue)
    return gain


@helper
def _column(cell: Cell, after: Losses, ue: Lanes, energy: Lanes) -> Lanes:
    return where(after.sees_battery, column_of(cell, after.contexts, ue, energy), 0)


@helper
def _learnt(cell: Cell, after: Losses, ue: Lanes, x: Lanes, y: Lanes) -> Lanes:
    return after.value[afterstate_row(cell, after.contexts, ue, x), _column(cell, after, ue, y), ue]


@helper
def _losses(cell: Cell, after: Losses, ue: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """L(x, y), where the energy that was spent costs no more than it can."""
    spent = as_float32(maximum(after.stored[ue] - y, 0))
    return maximum(_learnt(cell, after, ue, x, y), after.if_silent[ue] - after.unit_yield[ue] * spent)


@helper
def _discounted(after: Losses, ue: Lanes, x: Lanes, losses: Lanes) -> Lanes:
    return (as_float32(surviving(after.contexts, ue, x)) + losses) * after.kept_share[ue]


@helper
def _kept(cell: Cell, after: Losses, ue: Lanes, queue: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """The discounted W(x, y) in packets, where x is what is left of this queue."""
    least = _losses(cell, after, ue, queue, y)
    fewer = as_float32(surviving(after.contexts, ue, queue) - surviving(after.contexts, ue, x))
    most = where(after.multipliers.holding[ue] > 0, np.inf, least + fewer)
    return _discounted(after, ue, x, minimum(maximum(_learnt(cell, after, ue, x, y), least), most))


@helper
def _holding_cost(cell: Cell, after: Losses, ue: Span) -> Lanes:
    """In packets."""
    return after.multipliers.holding[ue] / maximum(after.multipliers.price[ue], _LEAST_PRICE) * cell.seen_queue[ue]


def start_losses(
    cell: Cell, network: Network, multipliers: Multipliers, discount: ArrayLike, sees_battery: bool = True
) -> Losses:
    """`discount` may be an array [is the battery full, ue, lane]."""
    rows, columns = (int(each.max()) for each in contexts.sides_with_contexts(network))
    # W starts at 0, as in the paper. If keeping a packet looked safe from the start, a UE might never try sending it.
    all_lost = -(np.arange(rows)[:, None] % (network.buffer + 1))[:, None, :, None]
    return Losses(
        sees_battery=sees_battery,
        x_shift=0,
        y_shift=0,
        multipliers=multipliers,
        value=lane_table([rows, columns if sees_battery else 1, cell.ues], np.float32, cell.width, all_lost),
        served=lane_table([1, cell.ues], np.float32, 1),
        chosen=lane_table([cell.ues], np.float32, cell.width),
        contexts=contexts.start_contexts(cell, network),
        discount=lane_table([2, cell.ues], np.float32, cell.width, discount),
        deadline=shared_table(network.deadline, np.int32),
        gain=lane_table([PHASES, cell.ues], np.float32, cell.width),
        last_phase=lane_table([cell.ues], np.int32, cell.width),
        kept_share=lane_table([cell.ues], np.float32, cell.width),
        stored=lane_table([cell.ues], np.int32, cell.width),
        if_silent=lane_table([cell.ues], np.float32, cell.width),
        unit_yield=lane_table([cell.ues], np.float32, cell.width),
    )


def start_untaught(
    cell: Cell,
    network: Network,
    multipliers: Multipliers,
    counts_losses: bool,
    sees_battery: bool = True,
    reference_state: str = "none",
) -> Afterstates:
    if counts_losses:
        return start_losses(cell, network, multipliers, _LEARNERS_DISCOUNT, sees_battery)
    after = start_afterstates(cell, network, multipliers, sees_battery)
    return after if reference_state == "none" else anchored(after, network, reference_state)
