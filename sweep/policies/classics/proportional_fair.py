"""Serve whoever delivers the most, relative to its own recent mean (Jalali, Padovani and Pankaj, "Data throughput
of CDMA-HDR", VTC 2000). In the long run this maximises the sum of the logarithms of the rates.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

import sweep


def start(slot: "sweep.Slot", window: Annotated[float, Field(ge=1)] = 1000.0) -> dict[str, Any]:
    return {
        "window": window,
        "mean": np.ones(slot.ues),
        "worth": np.zeros(slot.ues),
        "thrift": np.zeros(slot.ues),
    }


def learn(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        state.mean[ue] += (slot.sent[ue] - state.mean[ue]) / state.window


@sweep.policy(start=start, learn=learn)
def proportional_fair(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        state.worth[ue] = 1 / max(state.mean[ue], 1e-6)
        state.thrift[ue] = 1e-3 * state.worth[ue] / slot.battery[ue]
    slot.auction(state.worth, state.thrift)
