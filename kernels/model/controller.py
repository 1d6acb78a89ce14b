"""What the slot loop needs of a policy.

A policy is one module in `kernels.policies` with a function `start(cell, network, **parameters)` that
returns a `Controller`. Its steps are compiled functions `step(cell, state)`, named after Algorithm 1:

- `allocate` sets every `cell.owner`;
- `set_power` sets every `cell.power`, and can ask `kernels.model.holdings.own_link` what each would carry and cost;
- `learn` sees the slot's outcome.

Steps write to nothing else in the cell. The loop does not clear the last slot's decision.

Symbols: see `kernels/__init__.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kernels.compiler.lanes import Record
from kernels.model.cell import Cell, Process

Step = Callable[[Cell, Any], None]


class Controller(NamedTuple):
    state: Record
    allocate: Step | None
    set_power: Step | None = None
    learn: Step | None = None
    multipliers: np.ndarray | None = None  # [limit, lane] μ, kept current by the steps
    q_factors: np.ndarray | None = None  # [..., lane] the learnt table, in units of max w
    visits: np.ndarray | None = None  # [..., lane] how often each of its entries was updated
    least_power: int = 0  # it never chooses a lower one, so the loop skips their sums
    amend: Process | None = None  # it follows `set_power`, and may change owners and powers if it adds them up anew
