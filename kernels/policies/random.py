"""Baseline 1: slices take subchannels in turn, a UE is drawn within each, and all transmit at full power."""

from dataclasses import dataclass

import numpy as np

from kernels.compiler.jit import kernel
from kernels.compiler.lanes import SPAN, LaneTable, Record, shared_table, spans
from kernels.model.cell import Cell
from kernels.model.controller import Controller
from kernels.model.draws import below, uniform_pair
from kernels.model.network import Network


@dataclass(frozen=True, eq=False)
class Turns(Record):
    """The slices in a row, repeated for as long as a deal can last."""

    slices: int
    first_ue: LaneTable  # [turn]
    ues: LaneTable  # [turn]


@kernel
def allocate(cell: Cell, turns: Turns) -> None:
    key, slot = cell.policy_key[0], cell.clock[0]
    first_turn = below(uniform_pair(key, slot, 0)[1], turns.slices)
    for subchannel in spans(cell, cell.subchannels):
        turn, uniform = first_turn + subchannel, uniform_pair(key, slot, subchannel)[0]
        cell.owner[subchannel] = turns.first_ue[turn] + below(uniform, turns.ues[turn])


def start(cell: Cell, network: Network) -> Controller:
    cell.power[...] = cell.powers - 1
    ues = np.bincount(network.slice_of)
    slice_of_turn = np.arange(len(ues) + cell.subchannels + SPAN) % len(ues)
    first_ue = np.cumsum(ues) - ues
    tables = (shared_table(column[slice_of_turn], np.int32) for column in (first_ue, ues))
    return Controller(Turns(len(ues), *tables), allocate, least_power=cell.powers - 1)
