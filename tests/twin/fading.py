"""The levels of fading, and how they move."""

import functools
import itertools
import math

import numpy as np
from scipy import integrate, special, stats

from tests.twin.draws import uniforms

_NORMAL = stats.norm.ppf((np.arange(4096) + 0.5) / 4096)
_NORMAL /= math.sqrt(2) * _NORMAL.std()


@functools.cache
def fading_means(levels, k_factor_db=None):
    """The mean power within each of `levels` equally likely intervals."""
    k = 0 if k_factor_db is None else 10 ** (k_factor_db / 10)

    def density(g):
        """Rice's, of the power. `i0e(x)` is I0(x)·e^−x."""
        x = 2 * math.sqrt(k * (k + 1) * g)
        return (k + 1) * math.exp(x - k - (k + 1) * g) * special.i0e(x)

    edges = stats.rice.ppf(np.linspace(0, 1, levels + 1), math.sqrt(2 * k)) ** 2 / (2 * (k + 1))
    return [levels * integrate.quad(lambda g: g * density(g), *ends)[0] for ends in itertools.pairwise(edges)]


class Clarke:
    """One complex gain under a Doppler shift of `turns` periods a slot, as docs/radio.md builds it."""

    def __init__(self, stream, index, turns):
        self.stream, self.index, self.knots = stream, index, []
        self.knots_a_slot = min(8 * turns, 1)
        lags = abs(np.subtract.outer(range(9), range(9)))
        self.covariance = np.where(lags, (1 - 1e-5) * special.j0(2 * math.pi * max(turns, 1 / 8) * lags), 1)

    def draw_a_knot(self):
        """By its Gaussian law, given up to eight before it."""
        before = np.array(self.knots[:-9:-1], complex)
        shared = self.covariance[0, 1 : len(before) + 1]
        weights = np.linalg.solve(self.covariance[: len(before), : len(before)], shared)
        fresh = complex(*(_NORMAL[int(4096 * each)] for each in uniforms(self.stream, len(self.knots), self.index)))
        self.knots.append(weights @ before + math.sqrt(1 - weights @ shared) * fresh)

    def power(self, slot):
        first, part = divmod(slot * self.knots_a_slot, 1)
        while len(self.knots) < first + 4:
            self.draw_a_knot()
        weights = np.linalg.solve(np.vander([-1, 0, 1, 2]).T, np.vander([part], 4)[0])
        return abs(weights @ self.knots[int(first) : int(first) + 4]) ** 2 / (
            weights @ self.covariance[:4, :4] @ weights
        )
