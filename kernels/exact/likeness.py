"""Which UEs and which delay limits are alike in all but their numbers.

A solver that meets several equally good answers takes the first, and so would favour the UEs that come first.
Averaging its answer over like UEs removes that, and costs nothing: the problems are convex and symmetric.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kernels.model.network import Network


class Kinds(NamedTuple):
    """Equal numbers for those that are alike. They follow from the contents alone, and rise as `w` falls."""

    of_ue: np.ndarray  # [ue] like UEs also fall under like limits
    of_group: np.ndarray  # [group]


def _ranks(keys: Sequence[Any]) -> np.ndarray:
    rank = {key: number for number, key in enumerate(sorted(set(keys)))}
    return np.array([rank[key] for key in keys])


def kinds_in(network: Network) -> Kinds:
    numbers = (-network.relative_weight, network.budget, network.buffer, network.battery)
    arrays = (network.data_pmf, network.energy_pmf, network.packets, network.slot_energy)
    columns: list[Any] = [*numbers, *([each.tobytes() for each in column] for column in arrays)]
    alone = _ranks(list(zip(*columns, strict=True)))
    members = np.split(alone, np.flatnonzero(np.diff(network.group_of)) + 1)
    of_group = _ranks([tuple(sorted(each)) for each in members])
    return Kinds(_ranks(list(zip(of_group[network.group_of], alone, strict=True))), of_group)


def evened_out(values: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Along the last axis, each value becomes the mean of its kind."""
    sums = np.zeros((*values.shape[:-1], kinds.max() + 1))
    np.add.at(sums.T, kinds, values.T)
    return (sums / np.bincount(kinds))[..., kinds].astype(values.dtype)


def in_order_of_kind(network: Network) -> tuple[Network, np.ndarray, np.ndarray]:
    """The same network however its UEs were numbered, with the new number of each UE and of each group."""
    kinds = kinds_in(network)
    new_group = np.argsort(np.argsort(kinds.of_group, kind="stable"))
    ues = np.lexsort((kinds.of_ue, new_group[network.group_of]))
    arrays = ("slice_of", "buffer", "battery", "weight", "budget", "packets", "slot_energy")
    renumbered = replace(
        network,
        group_of=new_group[network.group_of][ues],
        **{name: getattr(network, name)[ues] for name in arrays},
    )
    return renumbered, np.argsort(ues), new_group
