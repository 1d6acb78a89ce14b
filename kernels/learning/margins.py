"""How far inside each limit a policy aims, so that a run of finite length meets it.

The costs of a run's measured slots add up to at most the rise of μ over them, divided by its step. A policy that aimed
at the limit itself would so miss it in every other run. The margin is a further rise of μ in each slot. At slot `t` it
is `_SWINGS / t` times the recent swing of μ, which covers a run as long as its warm-up, and costs ever less.

Drops are judged by a confidence interval, so their margin adds a standard error of their count.

Symbols: see `kernels/__init__.py`.
"""

import math
from dataclasses import dataclass

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import LaneTable, Record, lane_table, maximum, minimum, shared_table, where
from kernels.model.cell import Cell
from kernels.model.network import Network

_SWINGS = 9.0
_MEMORY = 1 / 8  # of the slots so far
_LEAST, _MOST = 3e-4, 0.03  # of a typical cost; the μ of a limit that cannot be met swings without end
_PERIOD = 31  # slots; a prime, which keeps step with no traffic


@dataclass(frozen=True, eq=False)
class Margins(Record):
    swings: float
    least: float
    most: float
    drop_error: LaneTable  # [limit] the margin for the count of drops, times √t
    most_for_drops: LaneTable  # [limit] half of those that are allowed
    usual: LaneTable  # [limit] the recent mean of μ
    swing: LaneTable  # [limit] its recent mean distance from that
    rise: LaneTable  # [limit] the margin


def start_margins(cell: Cell, network: Network, multiplier_step: float, limit_margin: float) -> Margins:
    limits = network.limits
    share, step = -limits.arrived, multiplier_step / limits.typical
    allowed = share * limits.total(network.mean_arrivals[limits.ue_of_entry])
    usual, swing, rise = (lane_table([len(limits)], np.float32, cell.width) for _ in range(3))
    return Margins(
        swings=float(limit_margin * _SWINGS),
        least=float(limit_margin * _LEAST * multiplier_step),
        most=float(limit_margin * _MOST * multiplier_step),
        drop_error=shared_table(limit_margin * step * np.sqrt(allowed * (1 - share)), np.float32),
        most_for_drops=shared_table(step * allowed / 2, np.float32),
        usual=usual,
        swing=swing,
        rise=rise,
    )


@helper
def follow_swings(margins: Margins, multipliers: LaneTable, limits: int, slots: int) -> None:
    """Given μ after this many slots."""
    if slots % _PERIOD:
        return
    pace, root = np.float32(min(_PERIOD / (_MEMORY * slots), 1.0)), np.float32(math.sqrt(slots))
    for limit in range(limits):
        distance = multipliers[limit] - margins.usual[limit]
        margins.usual[limit] += pace * distance
        margins.swing[limit] += pace * (maximum(distance, 0.0 - distance) - margins.swing[limit])
        rise = margins.swing[limit] * np.float32(margins.swings / slots)
        rise = minimum(rise + np.float32(margins.least), np.float32(margins.most))
        # At μ = 0 the limit has room to spare, or is none.
        rise = where(multipliers[limit] > 0, rise, 0.0)
        margins.rise[limit] = rise + minimum(margins.drop_error[limit] / root, margins.most_for_drops[limit])
