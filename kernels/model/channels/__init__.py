"""Fading processes, one module each. docs/extending.md shows how to add one.

A module has a function `start(networks, keys, **arguments)`, which takes one network and its keys for each lane,
and returns a `Channel`.
"""

from typing import TYPE_CHECKING

from kernels.compiler.lanes import Part, dispatched

if TYPE_CHECKING:
    from kernels.model.cell import Cell


class Channel(Part):
    """Its fields hold all of its state."""

    def draw_levels(self, cell: "Cell") -> None:
        """Set every `cell.level`. It is called once in each slot, and finds the last slot's levels there."""
        raise NotImplementedError


draw_levels = dispatched(Channel.draw_levels)
