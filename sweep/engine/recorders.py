"""Measurements of a simulation. Each stops it at some slots and reads it, so none can change a number."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from kernels.model import delays
from kernels.model.cell import Cell
from kernels.model.network import Network
from kernels.model.simulation import Simulation
from sweep.engine.jobs import Case
from sweep.measurements.variables import CHECKPOINTS, DELAY_EDGES, TRACE_SLOTS
from sweep.model.scenario import Scenario
from sweep.policies.builtin import Learning
from sweep.spec.definition import RunSettings

Fields = dict[str, np.ndarray]
"""Each with the lane on its first axis."""


class Recorder(Protocol):
    def watchers(self) -> list[Iterator[int]]:
        """Each yields the slot before which it wants to look next, and is resumed there."""

    def fields(self) -> Fields: ...


def run(simulation: Simulation, recorders: list[Recorder]) -> None:
    wanted = {watcher: next(watcher, None) for recorder in recorders for watcher in recorder.watchers()}
    while slots := [slot for slot in wanted.values() if slot is not None]:
        simulation.advance(min(slots) - simulation.slot)
        wanted = {w: next(w, None) if slot == min(slots) else slot for w, slot in wanted.items()}


def in_units(network: Network, multipliers: np.ndarray) -> np.ndarray:
    """μ [group, lane] as η [lane, ue]."""
    return np.asarray(multipliers, np.float64)[network.group_of].T * network.reward_unit / network.budget


def slice_means(scenario: Scenario, values: np.ndarray) -> np.ndarray:
    """[lane, ue] to [lane, slice]."""
    pieces = np.split(values, np.cumsum([each.ues for each in scenario.slices])[:-1], axis=1)
    return np.column_stack([_row_sums(p) / p.shape[1] if p.size else np.full(len(values), np.nan) for p in pieces])


def _row_sums(values: np.ndarray) -> np.ndarray:
    # `sum` would add in an order that depends on how many lanes there are.
    return np.cumsum(values, axis=1, dtype=np.float64)[:, -1]


def _multipliers(simulation: Simulation, network: Network) -> np.ndarray:
    if simulation.controller is None or simulation.controller.multipliers is None:
        return np.full((simulation.cell.width, network.ues), np.nan)
    return in_units(network, simulation.controller.multipliers)


class Counts:
    def __init__(self, simulation: Simulation, network: Network, settings: RunSettings) -> None:
        self._simulation, self._network, self._settings, self._fields = (
            simulation,
            network,
            settings,
            Fields(),
        )

    def watchers(self) -> list[Iterator[int]]:
        return [self._watch()]

    def _held(self, when: str) -> Fields:
        cell = self._simulation.cell
        return {f"queue_at_{when}": np.array(cell.queue).T, f"energy_at_{when}": np.array(cell.energy).T}

    def _watch(self) -> Iterator[int]:
        yield self._settings.warmup
        before, self._fields = self._simulation.totals(), self._held("start")
        yield self._settings.warmup + self._settings.slots
        self._fields |= {name: total - before[name] for name, total in self._simulation.totals().items()}
        self._fields |= self._held("end") | {"multiplier": _multipliers(self._simulation, self._network)}

    def fields(self) -> Fields:
        return self._fields


class Tail:
    def __init__(self, scenario: Scenario, cell: Cell, warmup: int) -> None:
        self._warmup = warmup
        slice_of = scenario.slice_of
        deadline = np.array([each.max_delay_ms / scenario.radio.slot_ms + 1e-9 for each in scenario.slices])
        self._delays = delays.watch_delays(cell, slice_of, deadline, DELAY_EDGES)
        self.observer = (delays.observe, self._delays)

    def watchers(self) -> list[Iterator[int]]:
        return [self._watch()]

    def _watch(self) -> Iterator[int]:
        yield self._warmup
        self._delays.histogram[:], self._delays.late[:] = 0, 0

    def fields(self) -> Fields:
        return {"delay_histogram": self._delays.histogram, "packets_late": self._delays.late}


class Trace:
    def __init__(self, simulation: Simulation, settings: RunSettings) -> None:
        self._cell, self._settings = simulation.cell, settings
        self._slots: list[Fields] = []

    def watchers(self) -> list[Iterator[int]]:
        return [self._watch()]

    def _watch(self) -> Iterator[int]:
        cell = self._cell
        tables = {
            "queue": cell.seen_queue,
            "energy": cell.seen_energy,
            "sent": cell.sent,
            "power": cell.power,
            "owner": cell.owner,
        }
        for slot in range(min(TRACE_SLOTS, self._settings.slots)):
            yield self._settings.warmup + slot + 1
            self._slots.append({f"trace_{name}": np.array(table[:, 0]) for name, table in tables.items()})

    def fields(self) -> Fields:
        """Of the first lane only."""
        return {name: np.array([[slot[name] for slot in self._slots]]) for name in self._slots[0]}


def blank_curves(lanes: int, slices: int) -> Fields:
    shapes = dict.fromkeys(("curve_step", "curve_rate", "curve_q_factor"), (CHECKPOINTS,))
    others = {"curve_multiplier": (CHECKPOINTS, slices), "stop_slot": ()}
    return {name: np.full((lanes, *shape), np.nan) for name, shape in (shapes | others).items()}


def _checkpoints(end: int) -> list[int]:
    """Evenly spaced on a log scale from slot 16, where the run is long enough."""
    first = min(16, end)
    spaced = (round(first * (end / first) ** (k / (CHECKPOINTS - 1))) for k in range(CHECKPOINTS))
    return sorted(set(spaced))


class Curves:
    def __init__(self, simulation: Simulation, network: Network, case: Case) -> None:
        self._simulation, self._network, self._case = simulation, network, case
        self._end = case.settings.warmup + case.settings.slots
        self._fields = blank_curves(simulation.cell.width, len(case.scenario.slices))

    def watchers(self) -> list[Iterator[int]]:
        policy = self._case.policy
        return [
            self._watch_curves(),
            *([self._watch_stopping(policy)] if isinstance(policy, Learning) else []),
        ]

    def _table(self, name: str) -> np.ndarray:
        """A copy, as [lane, entry]."""
        table = np.asarray(getattr(self._simulation.controller, name))
        return table.reshape(-1, table.shape[-1]).T.astype(np.float64)

    def _watch_curves(self) -> Iterator[int]:
        simulation, network, fields = self._simulation, self._network, self._fields
        last_slot, last_sent = 0, np.zeros(1)
        for index, slot in enumerate(_checkpoints(self._end)):
            yield slot
            sent = simulation.totals()["packets_sent"]
            fields["curve_step"][:, index] = slot
            fields["curve_rate"][:, index] = _row_sums((sent - last_sent) * network.weight) / (slot - last_slot)
            fields["curve_multiplier"][:, index] = slice_means(self._case.scenario, _multipliers(simulation, network))
            if isinstance(self._case.policy, Learning):
                visits = self._table("visits")
                mean = _row_sums(self._table("q_factors") * visits) / _row_sums(visits)
                fields["curve_q_factor"][:, index] = mean * network.reward_unit
            last_slot, last_sent = slot, sent

    def _watch_stopping(self, policy: Learning) -> Iterator[int]:
        """Step 5 of Algorithm 1, over a window. Entries count by their visits, since most are never visited."""
        stop_slot = self._fields["stop_slot"]
        factors, multipliers = self._table("q_factors"), self._table("multipliers")
        for slot in range(policy.stop_window, self._end + 1, policy.stop_window):
            yield slot
            earlier_factors, earlier_multipliers = factors, multipliers
            factors, multipliers, visits = (
                self._table("q_factors"),
                self._table("multipliers"),
                self._table("visits"),
            )
            change = _row_sums(np.abs(factors - earlier_factors) * visits)
            holds = change <= policy.stop_factor_change * _row_sums(visits)
            holds &= np.abs(multipliers - earlier_multipliers).max(axis=1) <= policy.stop_multiplier_change
            stop_slot[holds & np.isnan(stop_slot)] = slot
            if not np.isnan(stop_slot).any():
                return

    def fields(self) -> Fields:
        return self._fields
