"""A user's functions as a policy: compiled into the slot loop, or called from Python between its slots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kernels.compiler.jit import kernel
from kernels.compiler.lanes import Record, call
from kernels.hosting.view import Slot, check_decision, clear_decision
from kernels.model.cell import Cell
from kernels.model.simulation import Observer, Simulation


@dataclass(frozen=True, eq=False)
class Guest(Record):
    """Addresses of the user's compiled functions and of their state."""

    slot: Slot
    decide: int
    learn: int
    state: int


@kernel
def allocate(cell: Cell, guest: Guest) -> None:
    clear_decision(guest.slot)
    call(guest.decide, guest.slot, guest.state)
    check_decision(guest.slot)


@kernel
def learn(cell: Cell, guest: Guest) -> None:
    call(guest.learn, guest.slot, guest.state)


class PythonSimulation(Simulation):
    def __init__(
        self,
        slot: Slot,
        decide: Callable[[], Any],
        learn: Callable[[], Any] | None,
        observer: Observer | None,
    ) -> None:
        super().__init__(slot._cell, None, observer)
        self._slot, self._decide, self._learn = slot, decide, learn

    def advance(self, slots: int) -> None:
        for _ in range(slots):
            self.begin_slot()
            clear_decision(self._slot)
            if self._decide() is not None:
                raise TypeError("it must not return a value; set slot.owner and slot.power")
            check_decision(self._slot)
            self.finish_slot()
            if self._learn:
                self._learn()
