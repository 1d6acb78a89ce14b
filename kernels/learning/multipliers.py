"""The Lagrange multipliers of the limits, and their online update [34].

`kernels.model.limits` defines μ, and the `price` and `holding` that follow from it. Under a delay limit alone,
without a deadline,

    r = (w + μ)·s − (μ/b)·q = price·s − holding·q,    with w in units of the largest.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kernels.compiler.jit import helper
from kernels.compiler.lanes import (
    Lanes,
    LaneTable,
    Record,
    lane_table,
    maximum,
    minimum,
    scalar,
    shared_table,
)
from kernels.learning.margins import Margins, follow_swings, start_margins
from kernels.model.cell import Cell
from kernels.model.network import Network

_COLUMNS = ("queued", "sent", "dropped", "arrived", "expired", "constant", "scale", "bonus")
_QUEUED, _SENT, _DROPPED, _ARRIVED, _EXPIRED, _CONSTANT, _SCALE, _BONUS = range(len(_COLUMNS))


@dataclass(frozen=True, eq=False)
class Multipliers(Record):
    limits: int
    groups: int  # the first limits, which take each UE once
    counts_arrivals: bool  # whether any limit needs d or a
    first_entry: LaneTable  # [limit + 1]
    ue_of_entry: LaneTable
    terms: LaneTable  # [limit, column] the arrays of `Limits`
    step: LaneTable  # [limit] ε / its typical cost
    ceiling: LaneTable  # [limit] μ_max
    weight: LaneTable  # [ue] w / max w
    value: LaneTable  # [limit] μ
    price: LaneTable  # [ue]
    holding: LaneTable  # [ue]
    margins: Margins


def start_multipliers(
    cell: Cell, network: Network, multiplier_step: float, multiplier_max: ArrayLike, limit_margin: float = 0.0
) -> Multipliers:
    """All μ start at 0. `multiplier_max` may differ from lane to lane."""
    limits, weight = network.limits, network.relative_weight
    value = np.zeros(len(limits), np.float32)
    price, holding = limits.prices(weight, value)
    return Multipliers(
        limits=len(limits),
        groups=network.groups,
        counts_arrivals=bool(limits.dropped.any() or limits.arrived.any()),
        first_entry=shared_table(np.searchsorted(limits.limit_of_entry, np.arange(len(limits) + 1)), np.int32),
        ue_of_entry=shared_table(limits.ue_of_entry, np.int32),
        terms=shared_table(np.column_stack([getattr(limits, name) for name in _COLUMNS]), np.float32),
        step=shared_table(multiplier_step / limits.typical, np.float32),
        ceiling=lane_table([len(limits)], np.float32, cell.width, limits.headroom[:, None] * multiplier_max),
        weight=shared_table(weight, np.float32),
        value=lane_table([len(limits)], np.float32, cell.width, value[:, None]),
        price=lane_table([cell.ues], np.float32, cell.width, price[:, None]),
        holding=lane_table([cell.ues], np.float32, cell.width, holding[:, None]),
        margins=start_margins(cell, network, multiplier_step, limit_margin),
    )


def set_multipliers(multipliers: Multipliers, network: Network, value: np.ndarray) -> None:
    """Given μ [limit, lane], with the prices that follow."""
    multipliers.value[...] = multipliers.margins.usual[...] = value
    for lane, own in enumerate(value.T):
        multipliers.price[:, lane], multipliers.holding[:, lane] = network.limits.prices(network.relative_weight, own)


@helper
def _totals(multipliers: Multipliers, first: int, end: int, one: LaneTable, other: LaneTable) -> tuple[Lanes, Lanes]:
    """Two counts, each summed over the UEs of these entries."""
    ue = multipliers.ue_of_entry[first]
    of_one, of_other = one[ue], other[ue]
    for entry in range(first + 1, end):
        ue = multipliers.ue_of_entry[entry]
        of_one, of_other = of_one + one[ue], of_other + other[ue]
    return of_one, of_other


@helper
def update_multipliers(cell: Cell, multipliers: Multipliers) -> None:
    """μ ← clip(μ + ε·cost / typical cost + margin, 0, μ_max) for each limit, and the prices that follow."""
    terms, margins = multipliers.terms, multipliers.margins
    follow_swings(margins, multipliers.value, multipliers.limits, cell.clock[0] + 1)
    for limit in range(multipliers.limits):
        first, end = scalar(multipliers.first_entry[limit]), scalar(multipliers.first_entry[limit + 1])
        queued, sent = _totals(multipliers, first, end, cell.seen_queue, cell.sent)
        cost = terms[limit, _QUEUED] * queued + terms[limit, _SENT] * sent + terms[limit, _CONSTANT]
        if cell.is_extended:
            first_waits, expired = _totals(multipliers, first, end, cell.first_wait, cell.expired)
            cost += terms[limit, _QUEUED] * first_waits + terms[limit, _EXPIRED] * expired
        if multipliers.counts_arrivals:
            dropped, arrived = _totals(multipliers, first, end, cell.dropped, cell.arrived)
            cost += terms[limit, _DROPPED] * dropped + terms[limit, _ARRIVED] * arrived
        value = multipliers.value[limit] + (multipliers.step[limit] * cost + margins.rise[limit])
        multipliers.value[limit] = value = minimum(maximum(value, 0.0), multipliers.ceiling[limit])

        bonus, holding = value * terms[limit, _BONUS], value * terms[limit, _QUEUED] / terms[limit, _SCALE]
        for entry in range(first, end):
            ue = multipliers.ue_of_entry[entry]
            if limit < multipliers.groups:
                multipliers.price[ue], multipliers.holding[ue] = multipliers.weight[ue] + bonus, holding
            else:
                multipliers.price[ue] += bonus
                multipliers.holding[ue] += holding
