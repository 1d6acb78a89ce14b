"""The shares that `static` reserves, for results and warnings. By default they follow the scenario."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from sweep.model.networks import build_networks
from sweep.model.scenario import Scenario
from sweep.policies.base import Policy
from sweep.policies.classics.static import reserved


def is_static(policy: Policy) -> bool:
    return policy.reference == "static"


def shares(policy: Policy, scenario: Scenario, placements: np.ndarray) -> np.ndarray:
    """[placement, slice], given the UEs' distances in each placement."""
    networks = build_networks(scenario, placements)
    # All that `reserved` reads of a slot. A real one would load Numba.
    slot: Any = SimpleNamespace(
        subchannels=scenario.radio.subchannels,
        slices=len(scenario.names),
        slice_names=scenario.names,
        slice_of=scenario.slice_of,
        mean_arrivals=networks[0].mean_arrivals,
    )
    rows = []
    for network in networks:
        slot.packets = network.packets
        rows.append(reserved(slot, policy.parameters["shares"]))
    return np.array(rows)
