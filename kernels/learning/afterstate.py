"""Each UE's value `W(x, y)` after its transmission and before arrivals: the expectation in [33].

Given its subchannels, a UE takes the power, or silence, with the largest `U = r + W(x, y)` (Step 3 of
Algorithm 1). `W` is learnt by moving the last slot's entry toward `U − θ`. The paper takes the offset θ from
a reference state, which a starved UE may never visit; here it is a running mean of the reward.
`kernels.learning.reference` has the paper's.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kernels.compiler.jit import helper
from kernels.compiler.lanes import (
    Lanes,
    LaneTable,
    Part,
    Record,
    Span,
    as_float32,
    as_int32,
    dispatched,
    lane_table,
    maximum,
    minimum,
    spans,
    where,
)
from kernels.learning.multipliers import Multipliers
from kernels.learning.step_sizes import MOST_VISITS, decayed, step_table
from kernels.model.cell import SILENT, Cell
from kernels.model.links import carries_and_costs, energy_state, expected
from kernels.model.network import Network
from kernels.model.transmission import attempt

_GAIN_DECAY = 0.7
_LEAST_GAIN_STEP = 1e-4  # smaller steps would be lost to rounding in float32


@dataclass(frozen=True, eq=False)
class Afterstates(Part):
    """`W[x + x_shift, y + y_shift, ue]`. The shifts make room for printed dynamics' negative x and y."""

    sees_battery: bool
    x_shift: int
    y_shift: int
    multipliers: Multipliers
    value: LaneTable  # W
    served: LaneTable  # [x + x_shift, ue] mean arrivals sent in their own slot, unless W has learnt their reward
    chosen: LaneTable  # [ue] U of this slot's decision, less the −holding·q that all choices share

    def look(self, cell: Cell) -> None:
        """Take note of all else that bears on this slot's decision. It comes before any other call of the slot."""

    def state(self, cell: Cell, ue: Lanes, queue: Lanes, energy: Lanes) -> tuple[Lanes, Lanes]:
        """The row and the column of this slot's state in a table of `Q̂`."""
        return queue, where(self.sees_battery, energy_state(cell.link, ue, energy), 0)

    def unit(self, ue: Lanes) -> Lanes:
        """What 1 of a realised value, and so of `Q̂`, is worth now."""
        return np.float32(1.0)

    def worth(self, cell: Cell, ue: Lanes, x: Lanes, y: Lanes) -> Lanes:
        """W(x, y)."""
        row, column = entry(cell, self, ue, x, y)
        return self.value[row, column, ue]

    def worth_of_rest(self, cell: Cell, ue: Lanes, queue: Lanes, x: Lanes, y: Lanes) -> Lanes:
        """W(x, y), where x is what a transmission leaves of this queue."""
        return worth(self, cell, ue, x, y)

    def value_of_silence(self, cell: Cell, ue: Span) -> Lanes:
        """The U that silence would have had in the slot that just ended."""
        queue = cell.seen_queue[ue]
        return worth(self, cell, ue, queue, cell.seen_energy[ue]) - self.multipliers.holding[ue] * queue

    def realised_value(self, cell: Cell, ue: Span) -> Lanes:
        """U of the slot that just ended. A UE that cannot see its battery may have been unable to pay."""
        value, queue = self.chosen[ue], cell.seen_queue[ue]
        if not self.sees_battery:
            value = where(cell.spent[ue] > 0, value, worth(self, cell, ue, queue, queue))
        if cell.is_extended:  # on mains it may have sent more than it chose; see `kernels.allocation.leftovers`
            sent = as_float32(cell.sent[ue])
            realised = self.multipliers.price[ue] * sent + worth(self, cell, ue, queue - cell.sent[ue], queue)
            value = where(cell.battery[ue] == 0, realised, value)
        return value - self.multipliers.holding[ue] * queue

    def learn(self, cell: Cell, learner: "Learner", ue: Span, value: Lanes) -> None:
        """Move the last slot's `W` toward this slot's `U`, less the offset."""
        price, holding = self.multipliers.price[ue], self.multipliers.holding[ue]
        gain = learner.gain[ue]
        gain += learner.gain_step[0] * (price * cell.sent[ue] - holding * cell.seen_queue[ue] - gain)
        learner.gain[ue] = gain
        move_last_entry(cell, self, learner, ue, learner.last_bonus[ue] + value - gain)


look = dispatched(Afterstates.look)
state = dispatched(Afterstates.state)
unit = dispatched(Afterstates.unit)
worth = dispatched(Afterstates.worth)
worth_of_rest = dispatched(Afterstates.worth_of_rest)
value_of_silence = dispatched(Afterstates.value_of_silence)
realised_value = dispatched(Afterstates.realised_value)
learn = dispatched(Afterstates.learn)


@dataclass(frozen=True, eq=False)
class Learner(Record):
    after: Afterstates
    visits: LaneTable  # like W
    steps: LaneTable  # [visits]
    gain_step: np.ndarray  # [1]
    gain: LaneTable  # [ue] θ
    last_x: LaneTable  # [ue] the last slot's entry of W
    last_y: LaneTable
    last_bonus: LaneTable  # [ue] the reward that came after it, such as for arrivals served in their own slot


def start_afterstates(
    cell: Cell,
    network: Network,
    multipliers: Multipliers,
    sees_battery: bool = True,
    initial: ArrayLike = 0.0,
    served: ArrayLike = 0.0,
) -> Afterstates:
    x_shift, y_shift = network.shifts
    ys = y_shift + network.battery.max() + 1 if sees_battery else 1
    value = lane_table([x_shift + network.buffer.max() + 1, ys, cell.ues], np.float32, cell.width, initial)
    chosen = lane_table([cell.ues], np.float32, cell.width)
    served = lane_table([len(value), cell.ues], np.float32, 1, served)
    return Afterstates(sees_battery, x_shift, y_shift, multipliers, value, served, chosen)


def start_learner(cell: Cell, after: Afterstates, step_decay: float, visits: int = 0) -> Learner:
    """`visits` is how many the first entries are worth."""
    return Learner(
        after=after,
        visits=lane_table(after.value.shape[:-1], np.int32, cell.width, visits),
        steps=step_table(step_decay),
        gain_step=np.ones(1),
        gain=lane_table([cell.ues], np.float32, cell.width),
        last_x=lane_table([cell.ues], np.int32, cell.width, after.x_shift),
        last_y=lane_table([cell.ues], np.int32, cell.width, after.y_shift * after.sees_battery),
        last_bonus=lane_table([cell.ues], np.float32, cell.width),
    )


@helper
def entry(cell: Cell, after: Afterstates, ue: Lanes, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    y = energy_state(cell.link, ue, y)
    row, column = maximum(x + as_int32(after.x_shift), 0), maximum(y + as_int32(after.y_shift), 0)
    return row, where(after.sees_battery, column, 0)


@helper
def outcome_value(cell: Cell, after: Afterstates, ue: Lanes, queue: Lanes, drain: Lanes, y: Lanes) -> Lanes:
    """price·s + W(x, y), as a mean over a delivery and a failure. A failure spends the energy too."""
    sent = as_float32(minimum(queue, drain))
    if cell.printed:
        sent += after.served[entry(cell, after, ue, queue - drain, y)[0], ue]
    if_delivered = after.multipliers.price[ue] * sent + worth_of_rest(after, cell, ue, queue, queue - drain, y)
    return expected(cell.link, ue, if_delivered, worth(after, cell, ue, queue, y))


@helper
def sending_value(
    cell: Cell,
    after: Afterstates,
    ue: Lanes,
    queue: Lanes,
    energy: Lanes,
    capacity: Lanes,
    slot_energy: Lanes,
) -> Lanes:
    """The value of a transmission, or −∞ if it would not happen."""
    drain, cost, need = attempt(cell.printed, queue, capacity, slot_energy)
    happens = (drain > 0) & ((need <= energy) | (not after.sees_battery))
    return where(happens, outcome_value(cell, after, ue, queue, drain, energy - cost), -np.inf)


@helper
def best_power(cell: Cell, after: Afterstates, sums: LaneTable, held: LaneTable, ue: Span) -> tuple[Lanes, Lanes]:
    """The largest U, and the power that gives it. Ties go to silence, then to the lower power."""
    queue, energy = cell.queue[ue], cell.energy[ue]
    best, chosen = worth(after, cell, ue, queue, energy), SILENT
    for power in range(cell.powers):
        capacity, slot_energy = carries_and_costs(cell.link, (sums, ue), held[ue], power, ue)
        value = sending_value(cell, after, ue, queue, energy, capacity, slot_energy)
        chosen = where(value > best, as_int32(power), chosen)
        best = maximum(value, best)
    return best, chosen


@helper
def choose_powers(cell: Cell, after: Afterstates, sums: LaneTable, held: LaneTable) -> None:
    """Step 3 of Algorithm 1, given each UE's sums and count."""
    for ue in spans(cell, cell.ues):
        after.chosen[ue], cell.power[ue] = best_power(cell, after, sums, held, ue)


@helper
def move_toward(table: LaneTable, visits: LaneTable, steps: LaneTable, index: Lanes, target: Lanes) -> None:
    """One step of stochastic approximation, as in [32]."""
    count = visits[index]
    visits[index] = minimum(count + 1, MOST_VISITS)
    old = table[index]
    table[index] = old + steps[count] * (target - old)


@helper
def move_last_entry(cell: Cell, after: Afterstates, learner: Learner, ue: Span, target: Lanes) -> None:
    """Move the last slot's `W` toward the target, and remember this slot's entry."""
    price, queue, sent, drained = after.multipliers.price[ue], cell.seen_queue[ue], cell.sent[ue], cell.drained[ue]
    move_toward(after.value, learner.visits, learner.steps, (learner.last_x[ue], learner.last_y[ue], ue), target)
    y = cell.seen_energy[ue] - cell.spent[ue]
    learner.last_x[ue], learner.last_y[ue] = entry(cell, after, ue, queue - drained, y)
    learner.last_bonus[ue] = price * (sent - minimum(queue, drained))


@helper
def slow_the_gain(slot: int, gain_step: np.ndarray) -> None:
    gain_step[0] = max(decayed(gain_step[0], slot, _GAIN_DECAY), _LEAST_GAIN_STEP)
