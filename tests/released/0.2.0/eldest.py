"""A policy file with a helper, a data file, a parameter and an array that is kept."""

import numpy as np
from waiting import urgency

import sweep


def start(slot, files, patience=1):
    slot.unit_worth[:] = np.loadtxt(files["price.txt"]) / slot.battery
    return {"patience": patience, "served": np.zeros(slot.ues)}


def learn(slot, state):
    state.served[:] += slot.sent


@sweep.policy(start=start, learn=learn, data=["price.txt"], auction=True, learnt={"served": "ue"})
def eldest(slot, state):
    for ue in range(slot.ues):
        slot.packet_worth[ue] = urgency(slot.age[ue], state.patience)
