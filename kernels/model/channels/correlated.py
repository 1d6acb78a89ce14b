"""Fading that is alike on neighbouring subchannels, or from slot to slot, or both.

Each run of subchannels takes the draws that its first would have had alone. A UE without a Doppler shift turns a draw
into a level as usual. A UE with one has a gain from `clarke`, and the level is the interval that holds its power.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kernels.compiler.jit import helper, kernel
from kernels.compiler.lanes import (
    SPAN,
    Lanes,
    LaneTable,
    Record,
    Span,
    any_lane,
    as_int32,
    first,
    lane_table,
    minimum,
    permuted,
    shared_table,
    shifted,
    spans,
    where,
)
from kernels.model.cell import Cell, Process
from kernels.model.channels.clarke import Clarke, draw_knots, gain_now, move_to, start_clarke
from kernels.model.draws import below, uniform_pair
from kernels.model.network import Keys, Network
from kernels.model.rounding import rounded

DRAWN_ANEW = -1


@dataclass(frozen=True, eq=False)
class Correlated(Record):
    run_length: int
    runs: int
    covered: int  # the subchannels that a span of runs covers
    run_within: LaneTable  # [place among those] its run, counted from the span's first
    group_of: np.ndarray  # [ue] in `clarke`, or DRAWN_ANEW
    clarke: Clarke
    first_stride: int  # of the search among the edges
    edge: LaneTable  # [level] its least power, and then infinite
    level: LaneTable  # [ue, run]
    lower_edge: LaneTable  # [ue, run] of its level. Most levels stay, which then takes no search.
    upper_edge: LaneTable


@helper
def _find_level(channel: Correlated, ue: int, run: Span, power: Lanes) -> None:
    level, stride = as_int32(power < 0.0), channel.first_stride  # 0, in as many lanes as `power` has
    while stride > 0:
        level += where(power >= channel.edge[level + as_int32(stride)], as_int32(stride), 0)
        stride >>= 1
    channel.level[ue, run] = level
    channel.lower_edge[ue, run], channel.upper_edge[ue, run] = channel.edge[level], channel.edge[level + 1]


@helper
def _spread(cell: Cell, channel: Correlated, ue: int, run: Span) -> None:
    """Give these runs' subchannels their levels."""
    start, level = first(run) * channel.run_length, channel.level[ue, run]
    for place in spans(cell, min(channel.covered, cell.subchannels - start)):
        cell.level[ue, shifted(place, start)] = permuted(level, channel.run_within[place])


@kernel
def step(cell: Cell, channel: Correlated) -> None:
    slot, clarke = cell.clock[0], channel.clarke
    for group in range(len(clarke.drawn)):
        move_to(clarke, group, slot)
    for ue in range(cell.ues):
        group = channel.group_of[ue]
        for run in spans(cell, channel.runs):
            first_subchannel = minimum(run, as_int32(channel.runs - 1)) * as_int32(channel.run_length)
            if group == DRAWN_ANEW:
                for_even, for_odd = uniform_pair(cell.fading_key[ue], slot >> 1, first_subchannel)
                channel.level[ue, run] = below(for_odd if slot & 1 else for_even, cell.levels)
            else:
                draw_knots(clarke, group, ue, run, cell.fading_key[ue], first_subchannel)
                real, imaginary = gain_now(clarke, group, ue, run)
                power = real * real + imaginary * imaginary
                if not any_lane((power < channel.lower_edge[ue, run]) | (power >= channel.upper_edge[ue, run])):
                    continue
                _find_level(channel, ue, run, power)
            _spread(cell, channel, ue, run)


def start(network: Network, keys: Sequence[Keys], run_length: int, doppler_shifts: Sequence[float | None]) -> Process:
    """`doppler_shifts` has each slice's, in periods a slot, or None if its levels are drawn anew."""
    is_moving, levels = np.array([shift is not None for shift in doppler_shifts]), network.packets.shape[1]
    row_length = 1 << (levels - 1).bit_length()
    edges = np.full(row_length + 1, np.inf)
    edges[:levels] = rounded(-np.log1p(-np.arange(levels) / levels))
    covered = run_length * (SPAN if len(keys) == 1 else 1)
    runs, width = -(-network.subchannels // run_length), len(keys)
    for_each_run = partial(lane_table, [network.ues, runs], width=width)
    shifts = [shift for shift in doppler_shifts if shift is not None]
    return step, Correlated(
        run_length=run_length,
        runs=runs,
        covered=covered,
        run_within=shared_table(np.arange(covered) // run_length, np.int32),
        group_of=np.where(is_moving, np.cumsum(is_moving) - 1, DRAWN_ANEW)[network.slice_of],
        clarke=start_clarke(shifts or [0.0], network.ues if shifts else 1, runs, width),
        first_stride=row_length // 2,
        edge=shared_table(edges, np.float32),
        level=for_each_run(np.int32),
        lower_edge=for_each_run(np.float32),
        upper_edge=for_each_run(np.float32),
    )
