"""Serve whoever delivers the most now (Knopp and Humblet, "Information capacity and power control in single-cell
multiuser communications", ICC 1995). The rate is weighted as in the objective.
"""

from typing import Any

import sweep


def start(slot: "sweep.Slot") -> dict[str, Any]:
    worth = slot.packet_value / (slot.packet_value.max() or 1.0)
    return {"worth": worth, "thrift": 1e-3 * worth / slot.battery}


@sweep.policy(start=start)
def max_rate(slot: "sweep.Slot", state: Any) -> None:
    slot.auction(state.worth, state.thrift)
