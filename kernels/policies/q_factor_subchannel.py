"""Equations [38] to [40]: each UE learns `Q̂(q, e, fading level, held or not)` for a single subchannel.

Each subchannel goes to the UE whose `Q̂` rises most by holding it. An entry moves toward its share of `U`: `U₀/N`,
with `U₀` the value of silence, plus `(U − U₀)/n` if it was one of `n` held. The level is not in the paper;
without it one UE would take every subchannel.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np

from kernels.allocation.leftovers import start_leftovers
from kernels.allocation.order import Order, bring_to, order_of_ues
from kernels.compiler.jit import kernel
from kernels.compiler.lanes import LaneTable, Record, as_float32, as_int32, lane_table, maximum, spans, where
from kernels.learning import afterstate
from kernels.learning.afterstate import Learner
from kernels.learning.contexts import sides_with_contexts
from kernels.learning.exploration import Exploration, explore_owners, explore_powers, handicaps, start_exploration
from kernels.learning.losses import start_untaught
from kernels.learning.multipliers import start_multipliers, update_multipliers
from kernels.model.cell import NOBODY, Cell
from kernels.model.controller import Controller
from kernels.model.network import Network


@dataclass(frozen=True, eq=False)
class SubchannelFactor(Record):
    learner: Learner
    exploration: Exploration
    order: Order
    owner: LaneTable  # [subchannel] as it decided, before the leftovers were handed out
    held: LaneTable  # [ue] likewise
    factor: LaneTable  # [q, e, level, held, ue] Q̂
    visits: LaneTable


@kernel
def allocate(cell: Cell, state: SubchannelFactor) -> None:
    after = state.learner.after
    afterstate.look(after, cell)
    bring_to(state.order, cell.clock[0])
    for subchannel in spans(cell, cell.subchannels):
        top, owner = np.float32(-np.inf), NOBODY
        for turn in range(cell.ues):
            ue = state.order.items[turn]
            row, column = afterstate.state(after, cell, ue, cell.queue[ue], cell.energy[ue])
            level = cell.level[ue, subchannel]
            rise = state.factor[row, column, level, 1, ue] - state.factor[row, column, level, 0, ue]
            rise *= afterstate.unit(after, ue)
            top, owner = maximum(rise, top), where(rise > top, ue, owner)
        cell.owner[subchannel] = owner
    explore_owners(cell, state.exploration)


@kernel
def set_power(cell: Cell, state: SubchannelFactor) -> None:
    afterstate.choose_powers(cell, state.learner.after, cell.sums, cell.held)
    explore_powers(cell, state.exploration)
    for subchannel in spans(cell, cell.subchannels):
        state.owner[subchannel] = cell.owner[subchannel]
    for ue in spans(cell, cell.ues):
        state.held[ue] = cell.held[ue]


@kernel
def learn(cell: Cell, state: SubchannelFactor) -> None:
    learner, after = state.learner, state.learner.after
    for ue in spans(cell, cell.ues):
        row, column = afterstate.state(after, cell, ue, cell.seen_queue[ue], cell.seen_energy[ue])
        value = afterstate.realised_value(after, cell, ue)
        silence = afterstate.value_of_silence(after, cell, ue)
        share, extra = silence / cell.subchannels, (value - silence) / as_float32(maximum(state.held[ue], 1))
        for subchannel in range(cell.subchannels):
            held = state.owner[subchannel] == ue
            visited = (row, column, cell.level[ue, subchannel], as_int32(held), ue)
            target = share + where(held, extra, 0.0)
            afterstate.move_toward(state.factor, state.visits, learner.steps, visited, target)
        afterstate.learn(after, cell, learner, ue, value)
    afterstate.slow_the_gain(cell.clock[0], learner.gain_step)
    update_multipliers(cell, after.multipliers)


def start(
    cell: Cell,
    network: Network,
    *,
    step_decay: float,
    exploration: float,
    exploration_decay: float,
    multiplier_step: float,
    multiplier_max: float,
    limit_margin: float,
    counts_losses: bool,
    reference_state: str,
) -> Controller:
    multipliers = start_multipliers(cell, network, multiplier_step, multiplier_max, limit_margin)
    after = start_untaught(cell, network, multipliers, counts_losses, reference_state=reference_state)
    rows, columns = sides_with_contexts(network)
    shape = [rows.max(), columns.max(), cell.levels, 2, cell.ues]
    untried = np.multiply.outer([0, -1], handicaps(cell)).astype(np.float32)
    state = SubchannelFactor(
        learner=afterstate.start_learner(cell, after, step_decay),
        exploration=start_exploration(cell, exploration, exploration_decay),
        order=order_of_ues(network),
        owner=lane_table([cell.subchannels], np.int32, cell.width),
        held=lane_table([cell.ues], np.int32, cell.width),
        factor=lane_table(shape, np.float32, cell.width, untried),
        visits=lane_table(shape, np.int32, cell.width),
    )
    amend = start_leftovers(cell, network, multipliers)
    return Controller(state, allocate, set_power, learn, multipliers.value, state.factor, state.visits, amend=amend)
