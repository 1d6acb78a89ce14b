"""A policy file with a helper, a data file and a parameter."""

import numpy as np
from picking import anyone

import sweep


def start(slot, files, bias=0.5):
    return {"served": np.loadtxt(files["served.txt"]), "bias": bias}


def learn(slot, state):
    state.served[:] += slot.sent


@sweep.policy(start=start, learn=learn, data=["served.txt"])
def dealer(slot, state):
    for subchannel in range(slot.subchannels):
        slot.owner[subchannel] = anyone(slot) if slot.random() < state.bias else state.served.argmin()
    slot.power[:] = slot.powers - 1
