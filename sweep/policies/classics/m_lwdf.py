"""Modified largest weighted delay first (Andrews et al., "Providing quality of service over a shared wireless
link", IEEE Commun. Mag., 2001): the proportional-fair metric times the wait of the oldest packet, over the delay
limit. The source's factor −log δ drops out, as the model gives no slice a δ of its own.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

import sweep


def start(slot: "sweep.Slot", window: Annotated[float, Field(ge=1)] = 1000.0) -> dict[str, Any]:
    born = np.zeros((slot.ues, slot.buffer.max()), np.int64)  # each queue's arrival slots, oldest first
    worth, thrift = np.zeros((2, slot.ues))
    return {"window": window, "mean": np.ones(slot.ues), "born": born, "worth": worth, "thrift": thrift}


def learn(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        state.mean[ue] += (slot.sent[ue] - state.mean[ue]) / state.window
        for place in range(slot.queue[ue]):
            earlier = place + slot.sent[ue]
            state.born[ue, place] = state.born[ue, earlier] if earlier < slot.queued[ue] else slot.time


@sweep.policy(start=start, learn=learn)
def m_lwdf(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        wait = slot.time - state.born[ue, 0] if slot.queue[ue] else 0
        state.worth[ue] = wait / slot.delay_budget[ue] / max(state.mean[ue], 1e-6)
        state.thrift[ue] = 1e-3 * state.worth[ue] / slot.battery[ue]
    slot.auction(state.worth, state.thrift)
