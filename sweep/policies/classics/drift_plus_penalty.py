"""Lyapunov drift plus penalty (Neely, "Stochastic Network Optimization with Application to Communication and
Queueing Systems", 2010), with the battery's deficit as a queue (Huang and Neely, "Utility optimal scheduling in
energy-harvesting networks", IEEE/ACM Trans. Netw., 2013).

Each delay limit has a virtual queue `Z ← max(Z + Σ (q/b − s), 0)`. A slot maximises
`Σ (v·w/max w + q + Z)·s − energy_weight·(battery − e)·u`. Without an `energy_weight`, it is
`(6 / battery)²`: energy then counts in sixths of each UE's battery, and its unit changes no decision.
"""

from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

import sweep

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
) -> dict[str, Any]:
    weights = (6 / slot.battery) ** 2 if energy_weight is None else np.full(slot.ues, energy_weight)
    worth, thrift = np.zeros((2, slot.ues))
    reward = v * slot.packet_value / (slot.packet_value.max() or 1.0)
    debt = np.zeros(slot.groups)
    return {"reward": reward, "energy_weight": weights, "debt": debt, "worth": worth, "thrift": thrift}


def learn(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        state.debt[slot.group_of[ue]] += slot.queued[ue] / slot.delay_budget[ue] - slot.sent[ue]
    for group in range(slot.groups):
        state.debt[group] = max(state.debt[group], 0.0)


@sweep.policy(start=start, learn=learn)
def drift_plus_penalty(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        state.worth[ue] = state.reward[ue] + slot.queue[ue] + state.debt[slot.group_of[ue]]
        deficit = slot.battery[ue] - slot.energy[ue]
        state.thrift[ue] = 1e-3 * state.worth[ue] / slot.battery[ue] + state.energy_weight[ue] * deficit
    slot.auction(state.worth, state.thrift)
