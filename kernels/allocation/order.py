"""The order in which equal claims are served, so that no UE gains from its number or from its slice's name.

Items stand by falling merit, which for UEs is `w`. Those of equal merit form a run, and take turns within it. A run
of `k` items is shuffled every `2k` slots. In between it passes through all its rotations, forward and backward, so
each item takes each place twice, and stands ahead of each other item in half of the slots.

The order depends on the slot alone, so that all lanes can share it. That is why it is balanced: the luck of a fresh
shuffle in each slot would be the same in every replication, and no number of them would average it out.

Symbols: see `kernels/__init__.py`.
"""

from dataclasses import dataclass

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import LaneTable, Record, shared_table
from kernels.model.draws import below, uniform_pair
from kernels.model.network import Network

_EARLY_SLOTS, _SLOTS_A_TURN = 1024, 8


@dataclass(frozen=True, eq=False)
class Order(Record):
    items: np.ndarray  # [place]
    items_for_lanes: LaneTable  # the same memory, for a place that differs from lane to lane
    stream: int  # the key of its shuffles
    slot: np.ndarray  # [1] the slot that it stands at
    run_start: np.ndarray  # [run] of the runs of two or more
    run_end: np.ndarray  # [run]
    next_shuffle: np.ndarray  # [run] a slot


def order_by(merit: np.ndarray, stream: int = 0) -> Order:
    """Orders that one policy uses side by side take different streams."""
    items = shared_table(np.argsort(-merit, kind="stable"), np.int32)
    sizes = np.unique(-merit, return_counts=True)[1]
    ends, is_run = np.cumsum(sizes), sizes > 1
    return Order(
        items=np.asarray(items)[:, 0],
        items_for_lanes=items,
        stream=stream,
        slot=np.full(1, -1),
        run_start=(ends - sizes)[is_run],
        run_end=ends[is_run],
        next_shuffle=np.zeros(is_run.sum(), np.int64),
    )


def order_of_ues(network: Network) -> Order:
    return order_by(network.relative_weight)


@helper
def _shuffle(order: Order, start: int, end: int, slot: int) -> None:
    items = order.items
    for place in range(start + 1, end):
        other = start + below(uniform_pair(np.uint64(order.stream), slot, place)[0], place - start + 1)
        items[place], items[other] = items[other], items[place]


@helper
def _reverse(items: np.ndarray, start: int, end: int) -> None:
    low, high = np.uint64(start), np.uint64(end - 1)  # unsigned, which spares the checks for negative indices
    while low < high:
        items[low], items[high] = items[high], items[low]
        low, high = low + np.uint64(1), high - np.uint64(1)


@helper
def slowed(slot: int) -> int:
    """A clock for policies so quick that a new order in every slot would take a twentieth of their time.

    It keeps pace through the early slots, in which a lasting order could decide whom a learner settles on.
    """
    return min(slot, _EARLY_SLOTS + (slot - _EARLY_SLOTS) // _SLOTS_A_TURN)


@helper
def bring_to(order: Order, now: int) -> None:
    """Make `order.items` the order of this slot."""
    while order.slot[0] < now:
        order.slot[0] = slot = order.slot[0] + 1
        for run in range(len(order.run_start)):
            start, end = order.run_start[run], order.run_end[run]
            if slot == order.next_shuffle[run]:
                order.next_shuffle[run] += 2 * (end - start)
                _shuffle(order, start, end, slot)
            else:  # these two reversals, one after the other, rotate the run by one place
                _reverse(order.items, start + 1 - (slot & 1), end)
