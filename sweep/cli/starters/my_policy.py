"""A scheduler of your own. A sweep file names it as "my_policy.py:greedy"."""

import numpy as np

import sweep


def greedy(slot: "sweep.Slot") -> None:
    """Give each subchannel to the UE that would deliver the most with it, at full power."""
    full = slot.powers - 1
    carried = np.zeros(slot.ues)  # packets that each UE's subchannels carry so far
    for subchannel in range(slot.subchannels):
        best, owner = 0.0, -1
        for ue in range(slot.ues):
            useful = min(slot.capacity(ue, subchannel, full), slot.queue[ue] - carried[ue])
            urgency = 1 + 100 * slot.queue[ue] / slot.delay_budget[ue] ** 2
            score = useful * slot.packet_value[ue] ** 0.5 * urgency
            score *= 1 + 1e-9 * slot.random()  # settles ties by lot; otherwise the first UE would win them all
            if slot.energy[ue] > 0 and score > best:
                best, owner = score, ue
        if owner >= 0:
            slot.owner[subchannel] = owner
            slot.power[owner] = full
            carried[owner] += slot.capacity(owner, subchannel, full)
