"""Maximise the sum of queue length times packets sent (Tassiulas and Ephremides, "Dynamic server allocation to
parallel queues with randomly varying connectivity", IEEE Trans. Inf. Theory, 1993).
"""

from typing import Any

import numpy as np

import sweep


def start(slot: "sweep.Slot") -> dict[str, Any]:
    return {"worth": np.zeros(slot.ues), "thrift": 1e-3 / slot.battery}


@sweep.policy(start=start)
def max_weight(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        state.worth[ue] = slot.queue[ue]
    slot.auction(state.worth, state.thrift)
