"""One slot's `max Σ (packet_worth·s − unit_worth·u)`, for policies that set those prices themselves.

That is `U` with a `W` that is linear in the battery, so the auction and the choice of power serve as they are.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np

from kernels.allocation.bidding import Bids, empty_bids, hold_auction
from kernels.compiler.jit import helper, kernel
from kernels.compiler.lanes import LaneTable, Record, as_int32, lane_table, spans
from kernels.learning.afterstate import Afterstates, choose_powers
from kernels.learning.multipliers import start_multipliers
from kernels.model.cell import Cell
from kernels.model.holdings import add_up_holdings
from kernels.model.network import Network


@dataclass(frozen=True, eq=False)
class Myopic(Record):
    after: Afterstates  # its prices are the packet worths
    bids: Bids
    ys: int
    unit_worth: LaneTable  # [ue]


def start_myopic(cell: Cell, network: Network) -> Myopic:
    x_shift, y_shift = network.shifts
    ys = y_shift + int(network.battery.max()) + 1
    one_row = lane_table([1, ys, cell.ues], np.float32, 1)
    every_row = np.lib.stride_tricks.as_strided(one_row, strides=(0, *one_row.strides[1:])).view(LaneTable)
    chosen, unit_worth = (lane_table([cell.ues], np.float32, 1) for _ in range(2))
    served = lane_table([x_shift + network.buffer.max() + 1, cell.ues], np.float32, 1)
    after = Afterstates(True, x_shift, y_shift, start_multipliers(cell, network, 0.0, 0.0), every_row, served, chosen)
    return Myopic(after, empty_bids(cell, network), ys, unit_worth)


@helper
def _price_the_battery(cell: Cell, myopic: Myopic) -> None:
    for ue in spans(cell, cell.ues):
        for y in range(myopic.ys):
            myopic.after.value[0, y, ue] = myopic.unit_worth[ue] * (
                as_int32(y - myopic.after.y_shift) - cell.energy[ue]
            )


@kernel
def auction(cell: Cell, myopic: Myopic) -> None:
    _price_the_battery(cell, myopic)
    hold_auction(cell, myopic.after, myopic.bids)
    choose_powers(cell, myopic.after, myopic.bids.held_sums)


@kernel
def powers(cell: Cell, myopic: Myopic) -> None:
    _price_the_battery(cell, myopic)
    add_up_holdings(cell, 0)
    choose_powers(cell, myopic.after, cell.sums)
