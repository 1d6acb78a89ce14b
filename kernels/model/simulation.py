"""A batch of replications under one policy, which can stop and go on at any slot."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from kernels.compiler.lanes import address_of
from kernels.model import slot
from kernels.model.cell import Cell, Process
from kernels.model.controller import Controller

Observer = Process

_SECONDS_A_CALL = 0.1  # Python handles signals only between calls


def addresses_of(cell: Cell, processes: Sequence[Process]) -> np.ndarray:
    """[process, 2] of its step and of its state."""
    pairs = [(address_of(step, cell, state), state._address) for step, state in processes]
    return np.array(pairs, np.int64).reshape(-1, 2)


class Simulation:
    def __init__(self, cell: Cell, controller: Controller | None, observer: Observer | None = None) -> None:
        """Without a controller, set `cell.owner` and `cell.power` between `begin_slot` and `finish_slot`."""
        self.cell, self.controller, self.observer = cell, controller, observer
        fields = {}
        if controller:
            fields["policy_state"] = controller.state._address
            fields["least_power"] = controller.least_power
            for name in ("allocate", "set_power", "learn"):
                if step := getattr(controller, name):
                    fields[name] = address_of(step, cell, controller.state)
            if controller.amend:
                fields["amend"], fields["amend_state"] = addresses_of(cell, [controller.amend])[0]
        if observer:
            fields["observe"], fields["observer_state"] = addresses_of(cell, [observer])[0]
        if cell.channels:
            fields["channel"], fields["channel_state"] = addresses_of(cell, cell.channels)[0]
        self._hooks = slot.Hooks(addresses_of(cell, cell.sources), **fields)
        self._slots_a_call = 16
        self.read_tables: Callable[[], dict[str, np.ndarray]] = dict  # what the policy has learnt, lane by lane

    @property
    def slot(self) -> int:
        """How many slots have finished, which is the number of the next."""
        return int(self.cell.finished[0])

    def begin_slot(self) -> None:
        """Put the next slot's fading in `cell.level`, for a caller that decides in Python."""
        slot.begin_slot(self.cell, self._hooks)

    def finish_slot(self) -> None:
        """Carry out the decision that stands in the cell."""
        slot.finish_slot(self.cell, self._hooks)

    def advance(self, slots: int) -> None:
        while slots > 0:
            now = min(slots, self._slots_a_call)
            began = time.perf_counter()
            slot.advance(self.cell, self._hooks, now)
            if now == self._slots_a_call and time.perf_counter() - began < _SECONDS_A_CALL / 4:
                self._slots_a_call *= 4
            slots -= now

    def totals(self) -> dict[str, np.ndarray]:
        """A copy of the sums over all slots so far, each [lane, ue]."""
        totals = self.cell.totals
        return {name: np.array(getattr(totals, name)).T for name in totals.__dataclass_fields__}
