"""Arrivals that are drawn anew in each slot from one law, such as Poisson's, by inverting its CDF."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.compiler.lanes import Lanes, LaneTable, Span, any_lane, as_int32, shared_table
from kernels.model.cell import Cell
from kernels.model.network import Keys
from kernels.model.recipes import SourceRecipe
from kernels.model.sources import Source

_BLOCK = 12


@dataclass(frozen=True, eq=False)
class IndependentArrivals(Source):
    least: LaneTable  # [ue] the least outcome that a draw can give
    steps: LaneTable  # [outcome − least, ue] the largest uniform, less 2³¹, that gives this outcome or less

    def arrivals(self, cell: Cell, ue: Span, uniform: Lanes) -> Lanes:
        # Counting the CDF's steps a block at a time is cheaper than a search with its branches.
        signed = as_int32(uniform - np.uint64(2**31))
        outcome, row = self.least[ue], 0
        while True:
            for step in range(_BLOCK):
                outcome += as_int32(signed > self.steps[row + step, ue])
            row += _BLOCK
            if not any_lane(signed > self.steps[row - 1, ue]):
                return outcome


def start(recipes: Sequence[SourceRecipe], slice_of: np.ndarray, keys: Sequence[Keys]) -> IndependentArrivals:
    cdfs = [np.minimum(np.rint(np.cumsum(each.pmf[:-1]) * 2.0**32), 2.0**32) for each in recipes]
    least = np.array([np.count_nonzero(cdf == 0) for cdf in cdfs])
    longest = max(len(cdf) - skipped for cdf, skipped in zip(cdfs, least, strict=True))
    steps = np.full(((longest // _BLOCK + 1) * _BLOCK, len(recipes)), 2.0**32)
    for column, cdf, skipped in zip(steps.T, cdfs, least, strict=True):
        column[: len(cdf) - skipped] = cdf[skipped:]
    # Shifted into signed range, because every instruction set compares signed 32-bit integers.
    signed = steps[:, slice_of] - 1 - 2.0**31
    return IndependentArrivals(shared_table(least[slice_of], np.int32), shared_table(signed, np.int32))
