"""Step sizes and chances that die away like `k^-decay`.

They follow `x ← x·k / (k + decay)`, which needs no `pow` and so gives the same bits on every processor.

Symbols: see `kernels/__init__.py`.
"""

from functools import lru_cache

import numpy as np

from kernels.compiler.jit import helper
from kernels.compiler.lanes import LaneTable, shared_table

MOST_VISITS = 2**16 - 1
"""Past this many visits an entry's step stays constant, so it can still follow the multipliers."""


@lru_cache(maxsize=16)
def step_table(decay: float) -> LaneTable:
    """[visits so far] the step of a table entry, from 1 down."""
    visits = np.arange(1.0, MOST_VISITS + 1)
    return shared_table(np.concatenate([[1.0], np.cumprod(visits / (visits + decay))]), np.float32)


@helper
def decayed(value: float, slot: int, decay: float) -> float:
    """The value for the slot after this one."""
    return value * ((slot + 1) / (slot + 1 + decay))
