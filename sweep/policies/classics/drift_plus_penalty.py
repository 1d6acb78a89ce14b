"""Lyapunov drift plus penalty (Neely, "Stochastic Network Optimization with Application to Communication and
Queueing Systems", 2010), with the battery's deficit as a queue (Huang and Neely, "Utility optimal scheduling in
energy-harvesting networks", IEEE/ACM Trans. Netw., 2013).

Each delay limit has a virtual queue `Z ← max(Z + Σ (q/b − s − expired) + margin, 0)`. A least rate of `m` packets a
slot has `Y ← max(Y + m − Σ s + margin, 0)`, and a most drop probability `p` has
`X ← max(X + Σ (d/p − a) + margin, 0)`. A slot maximises
`Σ (v·w/max w + q + Z + Y + X)·s − energy_weight·(battery − e)·u`. Without an `energy_weight`, it is
`(6 / battery)²`: energy then counts in sixths of each UE's battery, and its unit changes no decision.

A limit is met over a run if its virtual queue grows by no more than the margins add up to. So at slot `t` the margin is
`SPREADS / t` standard deviations of that queue. This covers a run that is no shorter than its warm-up, and costs
ever less. Drops are also judged by a confidence interval, so their margin adds a standard error of their count.
`limit_margin` scales all margins, and 0 gives the method as published.
"""

from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

import sweep

SPREADS = 8.0
LARGEST_MARGIN = 0.03  # of a limit, since the queue of one that cannot be met spreads without end
SLOTS_A_MARGIN = 17  # a prime, so that it keeps step with no period of the traffic

NotNegative = Annotated[float, Field(ge=0, le=1e9)]


def _checked(weight: Any) -> float | None:
    if weight is not None and (
        isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) <= 1e9
    ):
        raise ValueError("should be a number from 0 to 1e9")
    return None if weight is None else float(weight) + 0.0


def start(
    slot: "sweep.Slot",
    v: NotNegative = 100.0,
    energy_weight: Annotated[float | None, PlainValidator(_checked)] = None,
    limit_margin: NotNegative = 1.0,
) -> dict[str, Any]:
    # The limits stand in one row: each group's delay, then each slice's rate, and then each slice's drops.
    delayed = np.bincount(slot.group_of, slot.mean_arrivals * slot.has_delay_limit, slot.groups)
    droppable = np.bincount(slot.slice_of, slot.mean_arrivals, slot.slices) * (slot.max_drop < 1)
    packets = np.concatenate([delayed, slot.min_rate, droppable])
    return {
        "reward": v * slot.packet_value / (slot.packet_value.max() or 1.0),
        "energy_weight": (6 / slot.battery) ** 2 if energy_weight is None else np.full(slot.ues, energy_weight),
        "has_guarantees": slot.min_rate.any() or slot.max_drop.min() < 1,
        "limit_margin": limit_margin,
        "first_rate": slot.groups,
        "first_drop": slot.groups + slot.slices,
        "packets": packets,  # a slot, that each limit is about
        **{name: np.zeros(len(packets)) for name in ("debt", "mean_debt", "variance", "margin")},
    }


def renew_margins(slot: "sweep.Slot", state: Any) -> None:
    step = min(8 * SLOTS_A_MARGIN / slot.time, 1.0)  # it remembers about the last eighth of the time
    for limit in range(len(state.debt)):
        deviation = state.debt[limit] - state.mean_debt[limit]
        state.mean_debt[limit] += step * deviation
        state.variance[limit] += step * (deviation**2 - state.variance[limit])
        margin = state.limit_margin * SPREADS * np.sqrt(state.variance[limit]) / slot.time
        state.margin[limit] = min(margin, LARGEST_MARGIN * state.packets[limit])
    for index in range(slot.slices):
        packets = state.packets[state.first_drop + index]
        if packets > 0:
            relative_error = np.sqrt((1 - slot.max_drop[index]) / (slot.max_drop[index] * packets * slot.time))
            state.margin[state.first_drop + index] += packets * min(state.limit_margin * relative_error, 0.5)


def learn_guarantees(slot: "sweep.Slot", state: Any) -> None:
    for index in range(slot.slices):
        state.debt[state.first_rate + index] += slot.min_rate[index]
    for ue in range(slot.ues):
        index = slot.slice_of[ue]
        state.debt[state.first_rate + index] -= slot.sent[ue]
        if slot.max_drop[index] < 1:
            state.debt[state.first_drop + index] += slot.dropped[ue] / slot.max_drop[index] - slot.arrived[ue]


def learn(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        if slot.has_delay_limit[ue]:
            waited, served = slot.queued[ue] + slot.first_wait[ue], slot.sent[ue] + slot.expired[ue]
            state.debt[slot.group_of[ue]] += waited / slot.delay_budget[ue] - served
    if state.has_guarantees:
        learn_guarantees(slot, state)
    for limit in range(len(state.debt) if state.has_guarantees else slot.groups):
        state.debt[limit] = max(state.debt[limit] + state.margin[limit], 0.0)
    if slot.time % SLOTS_A_MARGIN == SLOTS_A_MARGIN - 1:
        renew_margins(slot, state)


@sweep.policy(start=start, learn=learn, auction=True)
def drift_plus_penalty(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        worth = state.reward[ue] + slot.queue[ue] + state.debt[slot.group_of[ue]]
        if state.has_guarantees:
            index = slot.slice_of[ue]
            worth += state.debt[state.first_rate + index] + state.debt[state.first_drop + index]
        deficit = slot.battery[ue] - slot.energy[ue]
        slot.packet_worth[ue] = worth
        slot.unit_worth[ue] = 1e-3 * worth / slot.battery[ue] + state.energy_weight[ue] * deficit
