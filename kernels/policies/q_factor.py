"""The paper's scheme: Algorithm 1 with Lemma 2. With the battery hidden it is Baseline 2, `qsi`.

Each UE learns `Q̂(q, e, n)`, the value of holding `n` subchannels. The counts maximise `Σ Q̂` [31]; then the
UEs, in falling order of `w`, take their best free subchannels. The visited `Q̂` moves toward `U` [32].
UEs of equal `w` take turns at going first (`kernels.allocation.order`).

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np

from kernels.allocation import knapsack
from kernels.allocation.knapsack import Knapsack
from kernels.allocation.leftovers import start_leftovers
from kernels.allocation.order import Order, bring_to, order_of_ues, slowed
from kernels.allocation.subchannels import take_best
from kernels.compiler.jit import kernel
from kernels.compiler.lanes import Record, RowTable, copy_row, row_table, spans
from kernels.learning import afterstate
from kernels.learning.afterstate import Learner
from kernels.learning.contexts import sides_with_contexts
from kernels.learning.exploration import Exploration, explore_counts, explore_powers, handicaps, start_exploration
from kernels.learning.losses import start_untaught
from kernels.learning.multipliers import start_multipliers, update_multipliers
from kernels.model.cell import Cell
from kernels.model.controller import Controller
from kernels.model.network import Network


@dataclass(frozen=True, eq=False)
class QFactor(Record):
    learner: Learner
    exploration: Exploration
    counts: Knapsack
    counts_a_row: int
    counts_to_convert: int  # the same, or 0 if `Q̂` is in units of max w already
    order: Order
    factor: RowTable  # [q, e, n, ue] Q̂
    visits: RowTable


@kernel
def allocate(cell: Cell, state: QFactor) -> None:
    counts, after = state.counts, state.learner.after
    afterstate.look(after, cell)
    bring_to(state.order, slowed(cell.clock[0]))
    for ue in spans(cell, cell.ues):
        here = afterstate.state(after, cell, ue, cell.queue[ue], cell.energy[ue])
        copy_row(state.factor, here, ue, state.counts_a_row, counts.value, ue)
        for count in range(state.counts_to_convert):
            counts.value[count, ue] *= afterstate.unit(after, ue)
    knapsack.solve(counts)
    explore_counts(cell, state.exploration, counts.count, counts.most)
    take_best(cell, state.order.items, counts.count)


@kernel
def set_power(cell: Cell, state: QFactor) -> None:
    afterstate.choose_powers(cell, state.learner.after, cell.sums, cell.held)
    explore_powers(cell, state.exploration)


@kernel
def learn(cell: Cell, state: QFactor) -> None:
    learner, after = state.learner, state.learner.after
    for ue in spans(cell, cell.ues):
        value = afterstate.realised_value(after, cell, ue)
        row, column = afterstate.state(after, cell, ue, cell.seen_queue[ue], cell.seen_energy[ue])
        visited = (row, column, state.counts.count[ue], ue)
        afterstate.move_toward(state.factor, state.visits, learner.steps, visited, value)
        afterstate.learn(after, cell, learner, ue, value)
    afterstate.slow_the_gain(cell.clock[0], learner.gain_step)
    update_multipliers(cell, after.multipliers)


def start(
    cell: Cell,
    network: Network,
    *,
    most_held: np.ndarray,
    step_decay: float,
    exploration: float,
    exploration_decay: float,
    multiplier_step: float,
    multiplier_max: float,
    limit_margin: float,
    counts_losses: bool,
    reference_state: str,
    sees_battery: bool = True,
) -> Controller:
    """`most_held[ue]` is the largest count in its table."""
    multipliers = start_multipliers(cell, network, multiplier_step, multiplier_max, limit_margin)
    after = start_untaught(cell, network, multipliers, counts_losses, sees_battery, reference_state)
    rows, columns = sides_with_contexts(network)
    shape = [rows.max(), columns.max() if sees_battery else 1, most_held.max() + 1, cell.ues]
    # Dealt one by one, the subchannels of a large cell would never give a UE the many that it may need.
    run = max(1, int(most_held.max()) // 3) if cell.subchannels > 16 else 1
    untried = np.multiply.outer(-np.arange(shape[2]), handicaps(cell)).astype(np.float32)
    order = order_of_ues(network)
    state = QFactor(
        learner=afterstate.start_learner(cell, after, step_decay),
        exploration=start_exploration(cell, exploration, exploration_decay, run),
        counts=knapsack.empty_knapsack(cell.subchannels, most_held, cell.width, order.items),
        counts_a_row=shape[2],
        counts_to_convert=shape[2] if counts_losses else 0,
        order=order,
        factor=row_table(shape, np.float32, cell.width, untried),
        visits=row_table(shape, np.int32, cell.width),
    )
    amend = start_leftovers(cell, network, multipliers)
    return Controller(state, allocate, set_power, learn, multipliers.value, state.factor, state.visits, amend=amend)
