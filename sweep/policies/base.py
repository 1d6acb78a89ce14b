"""What the engine asks of a policy. Nothing here loads Numba, so that planning stays quick."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from sweep.model.scenario import Scenario
from sweep.model.traffic import shifts_of
from sweep.policies import numerics
from sweep.support.settings import Settings

if TYPE_CHECKING:
    from kernels.model.cell import Cell
    from kernels.model.controller import Controller
    from kernels.model.network import Network
    from kernels.model.simulation import Observer, Simulation


class Setup(NamedTuple):
    """What a policy starts from."""

    scenario: Scenario
    network: Network  # of the first lane
    cell: Cell
    bound: np.void | None  # the stored upper bound, if the policy needs it
    observer: Observer | None


class Policy(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def kernel(self) -> str:
        """Policies with the same text here share their compiled code."""

    @property
    def in_lanes(self) -> bool:
        """Whether it can run 16 replications side by side."""

    @property
    def needs_bound(self) -> bool: ...

    @property
    def is_exact(self) -> bool:
        """Whether it is solved rather than simulated."""

    @property
    def parameters(self) -> dict[str, Any]: ...

    def with_parameters(self, changes: Mapping[str, Any], place: str) -> Policy: ...

    def identity(self, revision: int = numerics.REVISION) -> str:
        """Its code and its parameters, as a run's key holds them."""

    def parts(self, scenario: Scenario) -> tuple[str, ...]:
        """The parts of `sweep.policies.numerics` whose corrections can move its numbers there."""

    def slot_ns(self, scenario: Scenario) -> float:
        """A rough time for one slot of a single replication."""

    def table_bytes(self, scenario: Scenario) -> float:
        """Of one replication."""

    def too_large(self, scenario: Scenario) -> str | None:
        """Why it skips this point, if it does."""

    def simulation(self, setup: Setup) -> AbstractContextManager[Simulation]: ...


def table_sides(scenario: Scenario) -> tuple[int, int]:
    """The values of x and of y in a table of W; without printed dynamics, those of q and of e."""
    slices = [each for each in scenario.slices if each.ues]
    x_shift, y_shift = map(max, zip(*(shifts_of(scenario.radio, each) for each in slices), strict=True))
    return x_shift + max(each.buffer for each in slices) + 1, y_shift + max(each.battery for each in slices) + 1


@cache
def defaults_of(model: type[Settings]) -> dict[str, Any]:
    return {name: field.default for name, field in model.model_fields.items()}


class BuiltIn(Settings):
    """A policy with a module in `kernels.policies`. Its fields are its parameters."""

    name: ClassVar[str]
    kernel: ClassVar[str]
    in_lanes: ClassVar[bool] = True
    needs_bound: ClassVar[bool] = False
    is_exact: ClassVar[bool] = False
    ns_a_ue_and_a_link: ClassVar[tuple[float, float]]

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.__dict__)

    def with_parameters(self, changes: Mapping[str, Any], place: str) -> Self:
        return self.parse(self.parameters | dict(changes), place)

    def identity(self, revision: int = numerics.REVISION) -> str:
        return numerics.identity(self.name, self.parameters, defaults_of(type(self)), revision)

    def parts(self, scenario: Scenario) -> tuple[str, ...]:
        return (self.name, numerics.BOUND) if self.needs_bound else (self.name,)

    def slot_ns(self, scenario: Scenario) -> float:
        a_ue, a_link = self.ns_a_ue_and_a_link
        return scenario.ues * (a_ue + a_link * scenario.radio.subchannels)

    def table_bytes(self, scenario: Scenario) -> float:
        return 0

    def too_large(self, scenario: Scenario) -> str | None:
        return None

    def controller(self, setup: Setup) -> Controller:
        raise NotImplementedError(f"{self.name} is not simulated")

    @contextmanager
    def simulation(self, setup: Setup) -> Iterator[Simulation]:
        from kernels.model.simulation import Simulation

        yield Simulation(setup.cell, self.controller(setup), setup.observer)
