"""How a network names its processes and its link without loading Numba: by the module whose `start` builds each."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

SUMMED_LINK = "kernels.model.links.summed"
ON_OFF = "kernels.model.sources.on_off"
_WITH_EVENTS = ("kernels.model.sources.periodic", "kernels.model.sources.trace")


class Recipe(NamedTuple):
    module: str
    arguments: Mapping[str, Any] = {}
    by_ue: Mapping[str, np.ndarray] = {}  # each [ue, ...]; they differ between placements, so `start` looks them up

    def start(self, *given: Any) -> Any:
        return import_module(self.module).start(*given, **self.arguments)


class SourceRecipe(NamedTuple):
    """The traffic or the harvest of one slice. A UE gets a draw from `pmf`, and whatever the process brings."""

    mean: float  # of both together, for one UE in one slot
    pmf: np.ndarray = np.ones(1)  # [a] the chance of a packets or units, drawn anew in each slot
    process: Recipe | None = None
    window: int | None = None  # the measured slots that `mean` is taken over, if it is not that of the long run

    @property
    def has_phases(self) -> bool:
        return self.process is not None and self.process.module == ON_OFF

    @property
    def has_events(self) -> bool:
        return self.process is not None and self.process.module in _WITH_EVENTS
