"""The wait from an event of a periodic source or a trace until the next slot starts, which is under one slot.

It counts toward the packet's delay, and may cost it the last decision before its deadline. A source notes the waits of
a slot's arrivals here, and those who follow the queues read them. Packets that come at a boundary have none.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import Record, in_memory
from kernels.model.network import Network

if TYPE_CHECKING:
    from kernels.model.cell import Cell


@dataclass(frozen=True, eq=False)
class FirstWaits(Record):
    """A queue is numbered `ue·width + lane`."""

    has_events: np.ndarray  # [ue]
    buffer: np.ndarray  # [ue]
    longest: np.ndarray  # [ue] with a longer wait, no slot ends by the deadline
    first: np.ndarray  # [queue] its place in `waits`. Queues without events share a stretch of zeros
    noted: np.ndarray  # [queue] in this slot, and at most a buffer's
    hopeless: np.ndarray  # [queue] the summed waits of this slot's packets that expire as they come
    waits: np.ndarray  # in slots, the longest first


def start_first_waits(network: Network, width: int) -> FirstWaits:
    has_events, room = network.has_events, network.buffer.astype(np.int64) + 1
    lengths = np.repeat(room * has_events, width)
    return FirstWaits(
        has_events=has_events,
        buffer=network.buffer.astype(np.int64),
        longest=np.where(network.deadline == 1, network.deadline_rest, np.inf),
        first=np.where(lengths, room.max() + np.cumsum(lengths) - lengths, 0),
        noted=np.zeros(len(lengths), np.int64),
        hopeless=np.zeros(len(lengths)),
        waits=np.zeros(room.max() + lengths.sum()),
    )


@helper
def note_arrivals(cell: "Cell", ue: int, queue: int, wait: float, count: int) -> None:
    """In any order. Only the earliest can find room in the buffer, so only they are kept."""
    own, wait = cell.first_waits, min(max(wait, 0.0), 1.0)
    if wait > own.longest[ue]:
        in_memory(cell.due)[queue] += count  # all that it holds is due too, so the slot loop lets these expire with it
        own.hopeless[queue] += wait * count
        return
    first = own.first[queue]
    for _ in range(min(count, own.buffer[ue])):
        place = first + own.noted[queue]
        while place > first and own.waits[place - 1] < wait:
            own.waits[place] = own.waits[place - 1]
            place -= 1
        own.waits[place] = wait
        own.noted[queue] = min(own.noted[queue] + 1, own.buffer[ue])


@helper
def has_room_for(cell: "Cell", ue: int, queue: int, wait: float) -> bool:
    """Whether a packet with this wait could be among the earliest."""
    own = cell.first_waits
    return own.noted[queue] < own.buffer[ue] or own.waits[own.first[queue] + own.buffer[ue] - 1] < wait


@helper
def count_first_waits(cell: "Cell", queue: int, admitted: int) -> None:
    """Once the slot has ended, and so many of its arrivals have joined the queue."""
    own = cell.first_waits
    total = own.hopeless[queue]
    for place in range(own.first[queue], own.first[queue] + admitted):
        total += own.waits[place]
    own.noted[queue], own.hopeless[queue] = 0, 0.0
    in_memory(cell.first_wait)[queue] = total
    in_memory(cell.totals.first_waits)[queue] += total
