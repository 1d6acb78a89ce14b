"""Serve the UEs in turn, blind to whose channel is best (Hahne, "Round-robin scheduling for max-min fairness in data
networks", IEEE JSAC, 1991). A turn lasts until the subchannels taken deliver one more packet. A UE is passed over
if its queue is served, or if all that is left would deliver nothing more.

A UE's place in the circle matters, as it gets what the one before it leaves. So the circle is drawn at random, and
anew every `ROUNDS` rounds.
"""

from typing import Any

import numpy as np

import sweep

ROUNDS = 16


def start(slot: "sweep.Slot") -> dict[str, Any]:
    is_done, worth, thrift = np.zeros(slot.ues, bool), np.ones(slot.ues), 1e-3 / slot.battery
    circle, turn, rounds = np.arange(slot.ues), np.zeros(1, np.int64), np.zeros(1, np.int64)
    return {"circle": circle, "turn": turn, "rounds": rounds, "is_done": is_done, "worth": worth, "thrift": thrift}


def shuffle(slot: "sweep.Slot", circle: np.ndarray) -> None:
    for place in range(1, slot.ues):
        other = int(slot.random() * (place + 1))
        circle[place], circle[other] = circle[other], circle[place]


def deliverable(slot: "sweep.Slot", ue: int) -> int:
    most = 0
    for power in range(slot.powers):
        most = max(most, slot.bundle_transmission(ue, power)[0])
    return most


@sweep.policy(start=start)
def round_robin(slot: "sweep.Slot", state: Any) -> None:
    for ue in range(slot.ues):
        slot.start_bundle(ue)
        state.is_done[ue] = False
    first_free, done, turn = 0, 0, state.turn[0]
    while first_free < slot.subchannels and done < slot.ues:
        if turn == 0:
            if state.rounds[0] % ROUNDS == 0:
                shuffle(slot, state.circle)
            state.rounds[0] += 1
        ue, turn = state.circle[turn], turn + 1 if turn + 1 < slot.ues else 0
        if state.is_done[ue]:
            continue
        was_free = first_free
        if slot.queue[ue] > 0 and slot.energy[ue] > 0:
            before = deliverable(slot, ue)
            for last in range(first_free, slot.subchannels if before < slot.queue[ue] else 0):
                slot.add_to_bundle(ue, last)
                if deliverable(slot, ue) > before:
                    slot.owner[first_free : last + 1] = ue
                    first_free = last + 1
                    break
        if first_free == was_free:
            state.is_done[ue] = True
            done += 1
    state.turn[0] = turn
    slot.choose_powers(state.worth, state.thrift)
