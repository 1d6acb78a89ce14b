"""Fading: the gain that each level stands for, and the process that moves the levels."""

import math
from functools import lru_cache

import numpy as np

from kernels.model.recipes import INDEPENDENT_FADING, Recipe
from sweep.model.scenario import Scenario


@lru_cache(maxsize=16)
def fading_means(levels: int) -> np.ndarray:
    """[level] the mean of a unit exponential within each of `levels` equally likely intervals."""
    beyond = np.arange(levels, 0, -1)
    # L·E[g; g > t] = L·(1 + t)·exp(−t), at each interval's lower edge t.
    tails = np.append(beyond * (1 + np.array([math.log(levels / count) for count in beyond])), 0.0)
    return tails[:-1] - tails[1:]


def channel_of(scenario: Scenario) -> Recipe:
    return Recipe(INDEPENDENT_FADING)
