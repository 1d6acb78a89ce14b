"""The state of a batch of replications: what policies read, what they decide, and what is counted.

Symbols: see `kernels/__init__.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernels.compiler.lanes import (
    SPAN,
    LaneTable,
    Record,
    arrays_in,
    lane_table,
    shared_table,
    stack_lanes,
)
from kernels.model.ages import Ages, start_ages
from kernels.model.first_waits import FirstWaits, start_first_waits
from kernels.model.laws import Laws, tabulate
from kernels.model.links import Link, empty_sums
from kernels.model.network import Keys, Network
from kernels.model.recipes import SourceRecipe
from kernels.model.sources import open_outlet

NOBODY = np.int32(-1)
SILENT = np.int32(-1)

Process = tuple[Callable[["Cell", Any], None], Record]
"""A compiled `step(cell, state)` and its state. It is no part of the cell's type, so no policy compiles anew for it."""


@dataclass(frozen=True, eq=False)
class Totals(Record):
    """Sums over all slots so far, each [ue]."""

    packets_arrived: LaneTable
    packets_sent: LaneTable
    packets_dropped: LaneTable
    packet_slots: LaneTable  # Σ q
    energy_harvested: LaneTable
    energy_used: LaneTable
    energy_wasted: LaneTable
    energy_overdraft: LaneTable
    subchannel_slots: LaneTable  # Σ subchannels held
    packets_expired: LaneTable
    transmissions: LaneTable
    transmissions_failed: LaneTable
    first_waits: LaneTable  # in slots; this and the next are no whole numbers
    mains_energy: LaneTable  # like `energy_used`, but only on mains, and not rounded


@dataclass(frozen=True, eq=False)
class Cell(Record):
    # The scenario; see `Network`.
    width: int
    ues: int
    subchannels: int
    levels: int
    powers: int
    printed: bool
    is_extended: bool  # whether it has a source, a deadline, failures or mains, which the slot loop otherwise skips
    buffer: LaneTable
    battery: LaneTable
    full_battery: LaneTable
    failure_draws: LaneTable  # [ue] bler·2⁶⁴
    link: Link
    fading_key: LaneTable
    arrivals_key: LaneTable
    policy_key: LaneTable  # [1]

    # What is drawn anew in each slot.
    traffic: Laws
    harvest: Laws
    odd_level: LaneTable  # [ue, subchannel] drawn ahead, since one hash serves an even slot and the odd one after it

    # What has a memory.
    channels: tuple[Process, ...]  # none or one
    sources: tuple[Process, ...]
    incoming_packets: LaneTable  # [ue] what the sources bring in this slot
    incoming_energy: LaneTable
    first_waits: FirstWaits
    ages: Ages

    begun: np.ndarray  # [1] slots so far
    finished: np.ndarray  # [1] the same, or one fewer while a slot waits for its decision

    # What a policy sees.
    clock: np.ndarray  # [1] the number of the slot that began last, from 0
    level: LaneTable  # [ue, subchannel]
    queue: LaneTable  # [ue] q
    energy: LaneTable  # [ue] e
    phase: LaneTable  # [ue] 0 while its traffic is off, else 1
    harvest_phase: LaneTable
    age: LaneTable  # [ue] slots that its oldest packet has waited, where `ages` follows it
    due: LaneTable  # [ue] packets for which this is the last decision
    due_in_two: LaneTable  # [ue] packets that have at most two decisions left, this one included
    due_in_three: LaneTable

    # What it decides.
    owner: LaneTable  # [subchannel] a UE or NOBODY
    power: LaneTable  # [ue] an index into the power factors, or SILENT

    # What follows from the owners.
    added: LaneTable  # [power, subchannel] what it adds to its owner's sums
    held: LaneTable  # [ue] subchannels
    sums: LaneTable  # [row, ue] of its bundle; see `kernels.model.links`

    # What came of the slot, each [ue].
    seen_queue: LaneTable  # q at the decision
    seen_energy: LaneTable  # e at the decision
    drained: LaneTable  # q − x, which printed dynamics let exceed q
    sent: LaneTable  # s
    spent: LaneTable  # u
    arrived: LaneTable
    first_wait: LaneTable  # summed over the arrivals that did not overflow
    dropped: LaneTable  # the expired too
    expired: LaneTable
    failed: LaneTable  # 1 if its transmission failed
    harvested: LaneTable
    totals: Totals


def _start_sources(
    recipes: Sequence[SourceRecipe],
    slice_of: np.ndarray,
    kind: str,
    keys: Sequence[Keys],
    warmup: int,
    *tables: LaneTable,
) -> Iterator[Process]:
    for index, recipe in enumerate(recipes):
        if recipe.process:
            ues = range(*np.searchsorted(slice_of, [index, index + 1]))
            yield recipe.process.start(open_outlet(kind, ues, keys, warmup, *tables))


def empty_cell(networks: Sequence[Network], keys: Sequence[Keys], warmup: int = 0) -> Cell:
    """One lane for each placement of the same scenario, with empty queues and batteries.

    Sources that follow a clock reach their time 0 after `warmup` slots. With no warm-up, what they bring at that very
    time is there from the start.
    """
    network, width = networks[0], len(networks)
    ues, levels, powers = network.packets.shape
    link = network.link.start(networks)

    def for_each_ue(fill: ArrayLike = 0) -> LaneTable:
        return lane_table([ues], np.int32, width, fill)

    incoming_packets, incoming_energy, phase, harvest_phase = map(for_each_ue, (0, 0, 1, 1))
    sources = (
        *_start_sources(network.traffic, network.slice_of, "traffic", keys, warmup, incoming_packets, phase),
        *_start_sources(network.harvest, network.slice_of, "harvest", keys, warmup, incoming_energy, harvest_phase),
    )
    full_battery = stack_lanes([lane.full_battery for lane in networks], np.int32)
    queue, deadline = np.minimum(incoming_packets, network.buffer[:, None]), network.deadline[:, None]
    due, due_in_two, due_in_three = (for_each_ue(queue * ((deadline > 0) & (deadline <= left))) for left in (1, 2, 3))
    totals = dict.fromkeys(Totals.__dataclass_fields__, np.int64) | {
        "first_waits": np.float64,
        "mains_energy": np.float64,
    }
    return Cell(
        width=width,
        ues=ues,
        subchannels=network.subchannels,
        levels=levels,
        powers=powers,
        printed=network.printed,
        is_extended=bool(sources or network.deadline.any() or network.bler.any() or network.on_mains.any()),
        buffer=shared_table(network.buffer, np.int32),
        battery=shared_table(network.battery, np.int32),
        full_battery=full_battery,
        failure_draws=shared_table(network.bler * 2.0**64, np.uint64),
        link=link,
        fading_key=stack_lanes([lane.fading for lane in keys], np.uint64),
        arrivals_key=stack_lanes([lane.arrivals for lane in keys], np.uint64),
        policy_key=stack_lanes([[lane.policy] for lane in keys], np.uint64),
        traffic=tabulate([each.pmf for each in network.traffic], network.slice_of),
        harvest=tabulate([each.pmf for each in network.harvest], network.slice_of),
        odd_level=lane_table([1 if network.channel else ues, network.subchannels], np.int32, width),
        channels=(network.channel.start(network, keys),) if network.channel else (),
        sources=sources,
        incoming_packets=incoming_packets,
        incoming_energy=incoming_energy,
        first_waits=start_first_waits(network, width),
        ages=start_ages(network, width),
        begun=np.zeros(1, np.int64),
        finished=np.zeros(1, np.int64),
        clock=np.zeros(1, np.int64),
        # Spans of UEs index its first axis too, so that needs padding as well.
        level=lane_table([ues + SPAN, network.subchannels], np.int32, width)[:ues].view(LaneTable),
        queue=for_each_ue(queue),
        energy=for_each_ue(
            np.where(network.on_mains[:, None], full_battery, np.minimum(incoming_energy, full_battery))
        ),
        phase=phase,
        harvest_phase=harvest_phase,
        age=for_each_ue(queue > 0),
        due=due,
        due_in_two=due_in_two,
        due_in_three=due_in_three,
        owner=lane_table([network.subchannels], np.int32, width, NOBODY),
        power=for_each_ue(SILENT),
        added=lane_table([powers, network.subchannels], np.float64, width),
        held=for_each_ue(),
        sums=empty_sums(link, ues),
        seen_queue=for_each_ue(),
        seen_energy=for_each_ue(),
        drained=for_each_ue(),
        sent=for_each_ue(),
        spent=for_each_ue(),
        arrived=for_each_ue(),
        first_wait=lane_table([ues], np.float32, width),
        dropped=for_each_ue(),
        expired=for_each_ue(),
        failed=for_each_ue(),
        harvested=for_each_ue(),
        totals=Totals(**{name: lane_table([ues], kind, width) for name, kind in totals.items()}),
    )


def _all_arrays(cell: Cell) -> list[np.ndarray]:
    return [
        array for record in (cell, *(state for _, state in cell.channels + cell.sources)) for array in arrays_in(record)
    ]


def saved_state(cell: Cell) -> list[np.ndarray]:
    """A copy of all that the cell holds, its processes included, which can be pickled."""
    return [np.array(each) for each in _all_arrays(cell)]


def restore_state(cell: Cell, state: Sequence[np.ndarray]) -> None:
    """Make a cell of the same networks go on as the saved one would."""
    for array, contents in zip(_all_arrays(cell), state, strict=True):
        array[...] = contents
