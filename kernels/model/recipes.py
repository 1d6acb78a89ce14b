"""How a network names its processes and its link without loading Numba: by the module whose `start` builds each."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

INDEPENDENT_FADING = "kernels.model.channels.independent"
INDEPENDENT_ARRIVALS = "kernels.model.sources.independent"
SUMMED_LINK = "kernels.model.links.summed"


class Recipe(NamedTuple):
    module: str
    arguments: Mapping[str, Any] = {}

    def start(self, *given: Any) -> Any:
        return import_module(self.module).start(*given, **self.arguments)


class SourceRecipe(NamedTuple):
    """The traffic or the harvest of one slice."""

    module: str
    pmf: np.ndarray  # [a] the share of slots, in the long run, in which a packets or units arrive at a UE
    arguments: Mapping[str, Any] = {}
