"""What a bundle of subchannels carries and costs. Each link is a module; docs/extending.md shows how to add one.

All that builds bundles does so one subchannel at a time, and keeps only some running sums. The link says what a
subchannel adds to each sum, and what follows from the sums and the count. With a sum for each fading level, that
covers any function of the bundle. A module has a function `start(networks, **arguments)`, which returns a `Link`.

The auction, the search and the bound rely on two rules. A higher level never carries less than a lower one. And the
cost of a slot does not fall with the count, nor with the power.

Symbols: see `kernels/__init__.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import (
    Lanes,
    LaneTable,
    Part,
    Record,
    RowTable,
    dispatched,
    lane_table,
    row_table,
    stack_lanes,
)
from kernels.model.network import Network

Bundle: TypeAlias = tuple[LaneTable, Lanes]
"""Where a bundle's sums are kept: a table [row, column], and the column."""


@dataclass(frozen=True, eq=False)
class Link(Part):
    adds: RowTable  # [level, row, ue] what a subchannel adds to a sum; the row is power·terms + term
    slot_energy: LaneTable  # [power, ue] units that a whole slot of airtime takes on one subchannel

    more_never_hurts = False  # True if one more subchannel never carries less and never costs more

    @classmethod
    def of(cls, networks: Sequence[Network], adds: Sequence[np.ndarray], **fields: object) -> Self:
        """`adds` has one array [ue, level, row] for each lane."""
        by_lane = np.array(adds).transpose(2, 3, 1, 0)
        table = row_table(by_lane.shape[:-1], np.float64, len(networks), by_lane)
        return cls(table, stack_lanes([lane.slot_energy.T for lane in networks], np.float64), **fields)

    def terms(self) -> int:
        """How many sums it needs for each power."""
        return 1

    def carries(self, bundle: Bundle, count: Lanes, power: int, ue: Lanes) -> Lanes:
        """c: the packets, with their fraction, that this bundle of `count` subchannels carries. 0 if it is empty."""
        raise NotImplementedError

    def costs(self, on_one: Lanes, count: Lanes, power: int, ue: Lanes) -> Lanes:
        """The units that a whole slot of airtime takes on `count` subchannels, given `slot_energy[power, ue]`."""
        raise NotImplementedError


terms = dispatched(Link.terms)
carries = dispatched(Link.carries)
costs = dispatched(Link.costs)


def empty_sums(link: Link, columns: int) -> LaneTable:
    _, rows, _, width = link.adds.shape
    return lane_table([rows, columns], np.float64, width)


@dataclass(frozen=True, eq=False)
class Workbench(Record):
    """A link and room for some bundles, for solvers, which have no cell."""

    link: Link
    powers: int
    sums: LaneTable  # [row, column]


def start_workbench(network: Network, columns: int) -> Workbench:
    link = network.link.start([network])
    return Workbench(link, len(link.slot_energy), empty_sums(link, columns))


@helper
def row_of(link: Link, power: int, term: int) -> int:
    return power * terms(link) + term


@helper
def sum_of(link: Link, bundle: Bundle, power: int, term: int) -> Lanes:
    sums, column = bundle
    return sums[row_of(link, power, term), column]


@helper
def add_subchannel(link: Link, bundle: Bundle, level: Lanes, power: int, ue: Lanes, result: Bundle) -> None:
    """At this power, `result` becomes `bundle` with one more subchannel. The two may be the same."""
    sums, column = result
    for term in range(terms(link)):
        row = row_of(link, power, term)
        sums[row, column] = sum_of(link, bundle, power, term) + link.adds[level, row, ue]


@helper
def carries_and_costs(link: Link, bundle: Bundle, count: Lanes, power: int, ue: Lanes) -> tuple[Lanes, Lanes]:
    """The capacity and the slot's energy that `kernels.model.transmission.attempt` takes."""
    return carries(link, bundle, count, power, ue), costs(link, link.slot_energy[power, ue], count, power, ue)
