"""Block fading: all levels are equally likely, and each is drawn anew for each UE, subchannel and slot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.compiler.lanes import LaneTable, lane_table, spans
from kernels.model.cell import Cell
from kernels.model.channels import Channel
from kernels.model.draws import below, uniform_pair
from kernels.model.network import Keys, Network


@dataclass(frozen=True, eq=False)
class IndependentFading(Channel):
    odd_level: LaneTable  # [ue, subchannel] drawn ahead, since one hash serves an even slot and the odd one after it

    def draw_levels(self, cell: Cell) -> None:
        pair, is_odd = cell.clock[0] >> 1, cell.clock[0] & 1
        for ue in range(cell.ues):
            for subchannel in spans(cell, cell.subchannels):
                if is_odd:
                    cell.level[ue, subchannel] = self.odd_level[ue, subchannel]
                else:
                    for_even, for_odd = uniform_pair(cell.fading_key[ue], pair, subchannel)
                    cell.level[ue, subchannel] = below(for_even, cell.levels)
                    self.odd_level[ue, subchannel] = below(for_odd, cell.levels)


def start(networks: Sequence[Network], keys: Sequence[Keys]) -> IndependentFading:
    return IndependentFading(lane_table([networks[0].ues, networks[0].subchannels], np.int32, len(networks)))
