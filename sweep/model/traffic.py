"""A slice's traffic and harvest: the law of a slot's arrivals, and the process that draws them."""

import math
from functools import lru_cache

import numpy as np

from kernels.model.network import shift_of
from kernels.model.recipes import INDEPENDENT_ARRIVALS, SourceRecipe
from sweep.model.scenario import Radio, Slice

_NEGLIGIBLE = 1e-11  # a Poisson tail this small is cut; draws resolve 2⁻³², which is coarser


@lru_cache(maxsize=256)
def _law(rate: float, pmf: tuple[float, ...] | None, probability: float = 1.0) -> np.ndarray:
    if pmf is None:
        # Ratios outward from the mode need no exp, so all processors agree to the bit.
        mode, reach = int(rate), int(8 * math.sqrt(rate)) + 30
        below = np.cumprod(np.arange(mode, 0, -1) / rate)[::-1]
        weights = np.concatenate([below, [1.0], np.cumprod(rate / np.arange(mode + 1, mode + reach))])
        tail = np.cumsum(weights[::-1])[::-1]
        weights = weights[tail > _NEGLIGIBLE * tail[0]]
    else:
        weights = np.array(pmf)
    law = weights / math.fsum(weights) * probability
    law[0] += 1 - probability
    return np.trim_zeros(law, "b")


def data_law(each: Slice) -> np.ndarray:
    return _law(each.arrival_rate, each.arrival_pmf, each.arrival_probability)


def energy_law(each: Slice) -> np.ndarray:
    return _law(each.energy_rate, each.energy_pmf)


def traffic_of(radio: Radio, each: Slice) -> SourceRecipe:
    return SourceRecipe(INDEPENDENT_ARRIVALS, data_law(each))


def harvest_of(radio: Radio, each: Slice) -> SourceRecipe:
    return SourceRecipe(INDEPENDENT_ARRIVALS, energy_law(each))


def shifts_of(radio: Radio, each: Slice) -> tuple[int, int]:
    """How far below 0 a table must follow the slice's x and y."""
    printed = radio.dynamics == "printed"
    return shift_of(data_law(each), printed), shift_of(energy_law(each), printed)
