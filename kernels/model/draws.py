"""Counter-based randomness: a draw is a pure function of a stream's key, the slot and an index.

The bits are SplitMix64's output function (Steele, Lea and Flood, 2014, with Stafford's constants) applied
to `key + slot·γ₁ + index·γ₂`. Each half of the 64 bits serves as one uniform number.
"""

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import Lanes, as_int32, as_uint64

_SLOT_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_INDEX_STRIDE = np.uint64(0xD1B54A32D192ED03)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)
_LOW_HALF = np.uint64(2**32 - 1)
_HALF = np.uint64(32)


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
