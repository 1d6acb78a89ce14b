"""Counter-based randomness: a draw is a pure function of a stream's key, the slot and an index.

The bits are SplitMix64's output function (Steele, Lea and Flood, 2014, with Stafford's constants) applied
to `key + slot·γ₁ + index·γ₂`. Each half of the 64 bits serves as one uniform number.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import Lanes, LaneTable, Record, Span, any_lane, as_int32, as_uint64, shared_table

_SLOT_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_INDEX_STRIDE = np.uint64(0xD1B54A32D192ED03)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)
_LOW_HALF = np.uint64(2**32 - 1)
_HALF = np.uint64(32)
_BLOCK = 12


@helper
def uniform_pair(key: Lanes, slot: int, index: Lanes) -> tuple[Lanes, Lanes]:
    """Two independent integers, uniform below 2³²."""
    z = key + np.uint64(slot) * _SLOT_STRIDE + as_uint64(index) * _INDEX_STRIDE
    z = (z ^ (z >> np.uint64(30))) * _FIRST_MIX
    z = (z ^ (z >> np.uint64(27))) * _SECOND_MIX
    z ^= z >> np.uint64(31)
    return z >> _HALF, z & _LOW_HALF


@helper
def below(uniform: Lanes, count: Lanes) -> Lanes:
    """One of `count` equally likely outcomes, rising with `uniform`."""
    return as_int32((uniform * (as_uint64(count) & _LOW_HALF)) >> _HALF)


@dataclass(frozen=True, eq=False)
class Laws(Record):
    """Each UE's law of arrivals, as the steps of its CDF."""

    least: LaneTable  # [ue] the least outcome that a draw can give
    steps: LaneTable  # [outcome − least, ue] the largest uniform, less 2³¹, that gives this outcome or less


def tabulate(pmfs: Sequence[np.ndarray], law_of: np.ndarray) -> Laws:
    cdfs = [np.minimum(np.rint(np.cumsum(pmf[:-1]) * 2.0**32), 2.0**32) for pmf in pmfs]
    least = np.array([np.count_nonzero(cdf == 0) for cdf in cdfs])
    longest = max(len(cdf) - skipped for cdf, skipped in zip(cdfs, least, strict=True))
    steps = np.full(((longest // _BLOCK + 1) * _BLOCK, len(pmfs)), 2.0**32)
    for column, cdf, skipped in zip(steps.T, cdfs, least, strict=True):
        column[: len(cdf) - skipped] = cdf[skipped:]
    # Shifted into signed range, because every instruction set compares signed 32-bit integers.
    return Laws(shared_table(least[law_of], np.int32), shared_table(steps[:, law_of] - 1 - 2.0**31, np.int32))


@helper
def quantile(laws: Laws, ue: Span, uniform: Lanes) -> Lanes:
    """The inverse CDF. Counting steps a block at a time is cheaper than a search with its branches."""
    signed = as_int32(uniform - np.uint64(2**31))
    outcome, start = laws.least[ue], 0
    while True:
        for step in range(_BLOCK):
            outcome += as_int32(signed > laws.steps[start + step, ue])
        start += _BLOCK
        if not any_lane(signed > laws.steps[start - 1, ue]):
            return outcome
