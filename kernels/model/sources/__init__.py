"""Arrival processes, one module each. Each serves as traffic or as harvest. docs/extending.md shows how to add one.

A module has a function `start(recipes, slice_of, keys)`, which takes a recipe for each slice, each UE's slice and
each lane's keys, and returns a `Source` for all UEs.

Symbols: see `kernels/__init__.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from kernels.compiler.lanes import Lanes, LaneTable, Part, Span, dispatched, shared_table, where
from kernels.model.network import Keys
from kernels.model.recipes import SourceRecipe

if TYPE_CHECKING:
    from kernels.model.cell import Cell


class Source(Part):
    """Its fields hold all of its state."""

    def arrivals(self, cell: "Cell", ue: Span, uniform: Lanes) -> Lanes:
        """The packets or units that reach these UEs. It is called once in each slot, with a draw below 2³²."""
        raise NotImplementedError


arrivals = dispatched(Source.arrivals)


@dataclass(frozen=True, eq=False)
class _Either(Source):
    """A span can reach across slices, so both sources step for all UEs, and each UE takes its own."""

    takes_first: LaneTable  # [ue]
    first: Source
    second: Source

    def arrivals(self, cell: "Cell", ue: Span, uniform: Lanes) -> Lanes:
        first, second = arrivals(self.first, cell, ue, uniform), arrivals(self.second, cell, ue, uniform)
        return where(self.takes_first[ue] != 0, first, second)


def start_source(recipes: Sequence[SourceRecipe], slice_of: np.ndarray, keys: Sequence[Keys]) -> Source:
    """One source for all slices, whichever module each names. A module is given only recipes that name it."""

    def started(sample: SourceRecipe) -> Source:
        own = [each if each.module == sample.module else sample for each in recipes]
        return import_module(sample.module).start(own, slice_of, keys)

    first, *others = {each.module: each for each in recipes}.values()
    source = started(first)
    for sample in others:
        names_it = np.array([each.module == sample.module for each in recipes])
        source = _Either(shared_table(names_it[slice_of], np.int32), started(sample), source)
    return source
