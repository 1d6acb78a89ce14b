"""The state of a batch of replications: what policies read, what they decide, and what is counted.

Symbols: see `kernels/__init__.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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
from kernels.model.channels import Channel
from kernels.model.links import Link, empty_sums
from kernels.model.network import Keys, Network
from kernels.model.sources import Source, start_source

NOBODY = np.int32(-1)
SILENT = np.int32(-1)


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


@dataclass(frozen=True, eq=False)
class Cell(Record):
    # The scenario; see `Network`.
    width: int
    ues: int
    subchannels: int
    levels: int
    powers: int
    printed: bool
    buffer: LaneTable
    battery: LaneTable
    link: Link
    fading_key: LaneTable
    arrivals_key: LaneTable
    policy_key: LaneTable  # [1]

    # The processes, each with its own state.
    channel: Channel
    traffic: Source
    harvest: Source

    begun: np.ndarray  # [1] slots so far
    finished: np.ndarray  # [1] the same, or one fewer while a slot waits for its decision

    # What a policy sees.
    clock: np.ndarray  # [1] the number of the slot that began last, from 0
    level: LaneTable  # [ue, subchannel]
    queue: LaneTable  # [ue] q
    energy: LaneTable  # [ue] e

    # What it decides.
    owner: LaneTable  # [subchannel] a UE or NOBODY
    power: LaneTable  # [ue] an index into the power factors, or SILENT

    # What follows from the owners.
    added: LaneTable  # [row, subchannel] what it adds to its owner's sums
    held: LaneTable  # [ue] subchannels
    sums: LaneTable  # [row, ue] of its bundle; see `kernels.model.links`

    # What came of the slot, each [ue].
    seen_queue: LaneTable  # q at the decision
    seen_energy: LaneTable  # e at the decision
    drained: LaneTable  # q − x, which printed dynamics let exceed q
    sent: LaneTable  # s
    spent: LaneTable  # u
    arrived: LaneTable
    dropped: LaneTable
    harvested: LaneTable
    totals: Totals


def empty_cell(networks: Sequence[Network], keys: Sequence[Keys]) -> Cell:
    """One lane for each placement of the same scenario, with empty queues and batteries."""
    network, width = networks[0], len(networks)
    ues, levels, powers = network.packets.shape
    link = network.link.start(networks)

    def for_each_ue(fill: ArrayLike = 0) -> LaneTable:
        return lane_table([ues], np.int32, width, fill)

    return Cell(
        width=width,
        ues=ues,
        subchannels=network.subchannels,
        levels=levels,
        powers=powers,
        printed=network.printed,
        buffer=shared_table(network.buffer, np.int32),
        battery=shared_table(network.battery, np.int32),
        link=link,
        fading_key=stack_lanes([lane.fading for lane in keys], np.uint64),
        arrivals_key=stack_lanes([lane.arrivals for lane in keys], np.uint64),
        policy_key=stack_lanes([[lane.policy] for lane in keys], np.uint64),
        channel=network.channel.start(networks, keys),
        traffic=start_source(network.traffic, network.slice_of, keys),
        harvest=start_source(network.harvest, network.slice_of, keys),
        begun=np.zeros(1, np.int64),
        finished=np.zeros(1, np.int64),
        clock=np.zeros(1, np.int64),
        # Spans of UEs index its first axis too, so that needs padding as well.
        level=lane_table([ues + SPAN, network.subchannels], np.int32, width)[:ues].view(LaneTable),
        queue=for_each_ue(),
        energy=for_each_ue(),
        owner=lane_table([network.subchannels], np.int32, width, NOBODY),
        power=for_each_ue(SILENT),
        added=empty_sums(link, network.subchannels),
        held=for_each_ue(),
        sums=empty_sums(link, ues),
        seen_queue=for_each_ue(),
        seen_energy=for_each_ue(),
        drained=for_each_ue(),
        sent=for_each_ue(),
        spent=for_each_ue(),
        arrived=for_each_ue(),
        dropped=for_each_ue(),
        harvested=for_each_ue(),
        totals=Totals(*(lane_table([ues], np.int64, width) for _ in Totals.__dataclass_fields__)),
    )


def saved_state(cell: Cell) -> list[np.ndarray]:
    """A copy of all that the cell holds, its processes included, which can be pickled."""
    return [np.array(each) for each in arrays_in(cell)]


def restore_state(cell: Cell, state: Sequence[np.ndarray]) -> None:
    """Make a cell of the same networks go on as the saved one would."""
    for array, contents in zip(arrays_in(cell), state, strict=True):
        array[...] = contents
