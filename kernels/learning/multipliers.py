"""The Lagrange multipliers of the delay limits, and their online update [34].

Rewards are kept in units of the largest `w`, and a multiplier as `μ = η·b / max w`, so that neither the
weights' unit nor the size of a limit sets the pace of learning. A UE's reward is then

    r = (w + μ)·s − (μ/b)·q = price·s − holding·q.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kernels.compiler.jit import helper
from kernels.compiler.lanes import LaneTable, Record, as_float32, lane_table, maximum, minimum
from kernels.model.cell import Cell
from kernels.model.network import Network


@dataclass(frozen=True, eq=False)
class Multipliers(Record):
    first_ue: np.ndarray  # [group + 1]
    budget: np.ndarray  # [group] b
    step: np.ndarray  # [group] ε / queue scale
    ceiling: float
    weight: np.ndarray  # [ue] w / max w
    value: LaneTable  # [group] μ
    price: LaneTable  # [ue]
    holding: LaneTable  # [ue]


def _queue_scale(network: Network) -> np.ndarray:
    """[group] the queue against which an excess is measured: its buffers, or less where the limit allows less."""
    buffers = np.bincount(network.group_of, network.buffer)
    return np.clip(np.bincount(network.group_of, network.budget * network.mean_arrivals), buffers / 20, buffers)


def start_multipliers(
    cell: Cell, network: Network, multiplier_step: float, multiplier_max: float, initial: ArrayLike = 0.0
) -> Multipliers:
    """`initial` is μ, [group, lane]."""
    first_ue = np.searchsorted(network.group_of, np.arange(network.groups + 1))
    weight = network.relative_weight
    value = lane_table([network.groups], np.float32, cell.width, initial)
    of_ue = value[network.group_of]
    return Multipliers(
        first_ue=first_ue,
        budget=network.budget[first_ue[:-1]].astype(np.float32),
        step=(multiplier_step / _queue_scale(network)).astype(np.float32),
        ceiling=float(multiplier_max),
        weight=weight,
        value=value,
        price=lane_table([cell.ues], np.float32, cell.width, weight[:, None] + of_ue),
        holding=lane_table([cell.ues], np.float32, cell.width, of_ue / network.budget[:, None]),
    )


@helper
def update_multipliers(cell: Cell, multipliers: Multipliers) -> None:
    """μ ← clip(μ + ε·Σ (q − b·s) / queue scale, 0, μ_max), for each group."""
    for group in range(len(multipliers.budget)):
        first, end = multipliers.first_ue[group], multipliers.first_ue[group + 1]
        queued, sent = cell.seen_queue[first], cell.sent[first]
        for ue in range(first + 1, end):
            queued += cell.seen_queue[ue]
            sent += cell.sent[ue]
        budget = multipliers.budget[group]
        value = multipliers.value[group] + multipliers.step[group] * (as_float32(queued) - budget * sent)
        value = minimum(maximum(value, 0.0), multipliers.ceiling)
        multipliers.value[group] = value
        holding = value / budget
        for ue in range(first, end):
            multipliers.price[ue] = multipliers.weight[ue] + value
            multipliers.holding[ue] = holding
