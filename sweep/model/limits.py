"""The limits that a scenario sets, each as a linear cost. `kernels.model.limits` says what follows from one."""

import itertools

import numpy as np

from kernels.model.limits import Limit, Limits
from kernels.model.network import mean_of
from sweep.model.scenario import Radio, Scenario, Slice
from sweep.model.traffic import data_law


def delay_budget(radio: Radio, each: Slice) -> float:
    """b: the delay limit of one of the slice's groups, in slots."""
    return each.max_delay_ms / radio.slot_ms / (max(each.ues, 1) if radio.delay_rule == "sum" else 1)


def delay_limits(radio: Radio, each: Slice, ues: range) -> list[Limit]:
    """By Little's law, the mean delay is at most b if the mean of `Σ (q − b·s)` is at most 0."""
    budget, size = delay_budget(radio, each), len(ues) if radio.delay_rule == "slice" else 1
    # An excess is measured against the group's buffers, or less where the limit allows a shorter queue.
    allowed, buffers = np.cumsum(np.full(size, budget * mean_of(data_law(each))))[-1], size * each.buffer
    typical = min(max(allowed, buffers / 20), buffers)
    groups = (ues[first : first + size] for first in range(0, len(ues), size))
    return [Limit(group, scale=budget, typical=typical, queued=1.0, sent=-budget) for group in groups]


KINDS = (delay_limits,)
"""Each gives the limits of one slice, given the numbers of its UEs. The delay limits must stay first."""


def limits_of(scenario: Scenario) -> Limits:
    ends = itertools.accumulate(each.ues for each in scenario.slices)
    slices = [(each, range(end - each.ues, end)) for each, end in zip(scenario.slices, ends, strict=True) if each.ues]
    return Limits([limit for kind in KINDS for each, ues in slices for limit in kind(scenario.radio, each, ues)])
