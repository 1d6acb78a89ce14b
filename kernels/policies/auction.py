"""Model-free: an auction of bundles (`kernels.allocation.bidding`) over `W` and η, learnt as in `q-factor`.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

from kernels.allocation.bidding import Bids, empty_bids, hold_auction
from kernels.allocation.leftovers import start_leftovers
from kernels.compiler.jit import kernel
from kernels.compiler.lanes import Record, spans
from kernels.learning import afterstate
from kernels.learning.afterstate import Learner
from kernels.learning.exploration import Exploration, explore_owners, explore_powers, start_exploration
from kernels.learning.losses import start_untaught
from kernels.learning.multipliers import start_multipliers, update_multipliers
from kernels.learning.sharing import Sharing, share, start_sharing
from kernels.model.cell import Cell
from kernels.model.controller import Controller
from kernels.model.network import Network


@dataclass(frozen=True, eq=False)
class Auction(Record):
    learner: Learner
    exploration: Exploration
    bids: Bids
    sharing: Sharing


@kernel
def allocate(cell: Cell, state: Auction) -> None:
    afterstate.look(state.learner.after, cell)
    hold_auction(cell, state.learner.after, state.bids)
    explore_owners(cell, state.exploration)


@kernel
def set_power(cell: Cell, state: Auction) -> None:
    afterstate.choose_powers(cell, state.learner.after, cell.sums, cell.held)
    explore_powers(cell, state.exploration)


@kernel
def learn(cell: Cell, state: Auction) -> None:
    learner, after = state.learner, state.learner.after
    for ue in spans(cell, cell.ues):
        afterstate.learn(after, cell, learner, ue, afterstate.realised_value(after, cell, ue))
    share(cell, state.sharing, after.value, learner.visits)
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
    shares: bool,
) -> Controller:
    multipliers = start_multipliers(cell, network, multiplier_step, multiplier_max, limit_margin)
    after = start_untaught(cell, network, multipliers, counts_losses)
    learner = afterstate.start_learner(cell, after, step_decay)
    exploring = start_exploration(cell, exploration, exploration_decay)
    state = Auction(learner, exploring, empty_bids(cell, network), start_sharing(network, shares))
    amend = start_leftovers(cell, network, multipliers)
    return Controller(state, allocate, set_power, learn, multipliers.value, after.value, learner.visits, amend=amend)
