"""How long each queue's packets have waited, for deadlines and for the policies that ask.

Each queue keeps the slots in which its packets came, oldest first, in a stretch of memory that it drifts along. When
it nears the end it moves back to the start. Slots are kept in 32 bits, since only their differences matter.
A packet whose first wait costs it a decision counts as one slot older.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kernels.compiler.jit import helper, kernel
from kernels.compiler.lanes import Record, in_memory
from kernels.model.first_waits import count_first_waits
from kernels.model.network import Network

if TYPE_CHECKING:
    from kernels.model.cell import Cell

_AT_ONCE = 8  # at least this many births are always written, which spares a branch that follows the draws
_DRIFT = 64  # on top of a buffer's length, so that moving back is rare


@dataclass(frozen=True, eq=False)
class Ages(Record):
    order: np.ndarray  # the UEs, those with a deadline or with events first
    followed: np.ndarray  # [1] how many of them are kept up to date
    deadline: np.ndarray  # [ue] D, or 0
    deadline_rest: np.ndarray  # [ue] see `Network`
    room: np.ndarray  # [ue] how far its queue's head may drift
    first: np.ndarray  # [ue·width + lane] its place in `born`
    head: np.ndarray  # [ue·width + lane] counted from there
    born: np.ndarray


def start_ages(network: Network, width: int) -> Ages:
    room = network.buffer.astype(np.int64) + _DRIFT
    lengths = np.repeat(room + network.buffer + _AT_ONCE, width)
    is_followed = (network.deadline > 0) | network.has_events
    return Ages(
        order=np.argsort(~is_followed, kind="stable"),
        followed=np.array([np.count_nonzero(is_followed)]),
        deadline=network.deadline,
        deadline_rest=np.where(network.deadline > 0, network.deadline_rest, np.inf),
        room=room,
        first=np.cumsum(lengths) - lengths,
        head=np.zeros(len(lengths), np.int64),
        born=np.full(lengths.sum(), -1, np.int32),
    )


def follow_all_queues(cell: "Cell") -> None:
    """Call it before the first slot."""
    cell.ages.followed[0] = cell.ues


@helper
def _at(place: int) -> np.uint64:
    return np.uint64(place)  # unsigned, which spares the checks for negative indices


@helper
def _note_births(born: np.ndarray, start: int, count: int, now: int) -> None:
    for place in range(_AT_ONCE):
        born[_at(start + place)] = now
    for place in range(_AT_ONCE, count):
        born[_at(start + place)] = now


@helper
def _note_first_waits(cell: "Cell", ue: int, own: int, start: int, count: int) -> None:
    first_waits = cell.first_waits
    for place in range(count):
        if first_waits.waits[_at(first_waits.first[own]) + _at(place)] > cell.ages.deadline_rest[_at(ue)]:
            cell.ages.born[_at(start + place)] -= 1
    count_first_waits(cell, own, count)


@helper
def _born_by(born: np.ndarray, oldest: int, queue: int, slot: int) -> int:
    """How many of a queue's packets came in this slot or before."""
    for count in range(queue):
        if np.int32(slot - born[_at(oldest + count)]) < 0:
            return count
    return queue


@kernel
def update_ages(cell: "Cell") -> None:
    """After a slot's arrivals: sets `cell.age`, and the counts of packets that are due, for the next decision."""
    ages, born, now = cell.ages, cell.ages.born, cell.clock[0]
    seen_queue, queue = in_memory(cell.seen_queue), in_memory(cell.queue)
    sent, expired, age = in_memory(cell.sent), in_memory(cell.expired), in_memory(cell.age)
    due = (in_memory(cell.due), in_memory(cell.due_in_two), in_memory(cell.due_in_three))
    for turn in range(ages.followed[0]):
        ue = ages.order[_at(turn)]
        for lane in range(cell.width):
            own = _at(ue * cell.width + lane)
            gone = min(sent[own] + expired[own], seen_queue[own])  # arrivals may leave at once too
            first, head, kept = ages.first[own], ages.head[own] + gone, seen_queue[own] - gone
            if head > ages.room[_at(ue)]:
                for place in range(kept):
                    born[_at(first + place)] = born[_at(first + head + place)]
                head = 0
            ages.head[own], oldest = head, first + head
            _note_births(born, oldest + kept, queue[own] - kept, now)
            if cell.first_waits.has_events[_at(ue)]:
                _note_first_waits(cell, ue, int(own), oldest + kept, queue[own] - kept)
            age[own] = np.int32(now + 1 - born[_at(oldest)]) if queue[own] > 0 else 0
            if ages.deadline[_at(ue)]:
                for later in range(len(due)):
                    due[later][own] = _born_by(born, oldest, queue[own], now + 1 + later - ages.deadline[_at(ue)])
