"""From the subchannels' owners to each UE's bundle: Step 3 of a slot."""

from kernels.compiler.jit import helper
from kernels.compiler.lanes import Lanes, as_int32, copy_row, maximum, spans, where
from kernels.model.cell import Cell
from kernels.model.links import carries_and_costs, terms


@helper
def rows_of_sums(cell: Cell) -> int:
    return cell.powers * terms(cell.link)


@helper
def count_held(cell: Cell, ue: Lanes) -> Lanes:
    """The subchannels that it owns now. Where only a link that ignores the count gets it, the compiler drops this."""
    held = as_int32(0)
    for subchannel in range(cell.subchannels):
        held += as_int32(cell.owner[subchannel] == ue)
    return held


@helper
def add_up_holdings(cell: Cell, least_power: int) -> None:
    """Sets `cell.held`, and `cell.sums` at every power that the policy may choose."""
    rows = rows_of_sums(cell)
    for ue in spans(cell, cell.ues):
        cell.held[ue] = count_held(cell, ue)
    for subchannel in spans(cell, cell.subchannels):
        owner = maximum(cell.owner[subchannel], 0)
        copy_row(cell.link.adds, (cell.level[owner, subchannel],), owner, rows, cell.added, subchannel)
    for ue in spans(cell, cell.ues):
        for row in range(least_power * terms(cell.link), rows):
            total = 0.0
            for subchannel in range(cell.subchannels):
                total += where(cell.owner[subchannel] == ue, cell.added[row, subchannel], 0.0)
            cell.sums[row, ue] = total


@helper
def own_link(cell: Cell, power: int, ue: Lanes) -> tuple[Lanes, Lanes]:
    """What the UE's subchannels carry and cost at this power, once they have been added up."""
    return carries_and_costs(cell.link, (cell.sums, ue), cell.held[ue], power, ue)
