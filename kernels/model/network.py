"""One placement of one scenario, as plain arrays. Everything in `kernels` starts from this."""

import math
from typing import NamedTuple

import numpy as np


def mean_of(pmf: np.ndarray) -> float:
    return math.fsum(pmf * np.arange(len(pmf)))


class Network(NamedTuple):
    """UEs are numbered slice by slice. Slices without UEs are left out. Powers and levels rise."""

    subchannels: int
    printed: bool  # dynamics: the paper's [4], [6] and [8] to the letter
    slice_of: np.ndarray  # [ue]
    group_of: np.ndarray  # [ue] the delay limit that it falls under
    buffer: np.ndarray  # [ue] packets
    battery: np.ndarray  # [ue] units
    weight: np.ndarray  # [ue] w: the weighted Mbit/s that one packet a slot earns
    budget: np.ndarray  # [ue] b: its group's delay limit, in slots
    data_pmf: tuple[np.ndarray, ...]  # [ue][a] chance that a packets arrive in a slot, β included
    energy_pmf: tuple[np.ndarray, ...]  # [ue][a] chance that a units arrive in a slot
    packets: np.ndarray  # [ue, level, power] capacity of one subchannel, in packets a slot
    slot_energy: np.ndarray  # [ue, power] units that a whole slot of airtime takes, not yet rounded

    @property
    def ues(self) -> int:
        return len(self.slice_of)

    @property
    def groups(self) -> int:
        return int(self.group_of[-1]) + 1

    @property
    def mean_arrivals(self) -> np.ndarray:
        return np.array([mean_of(pmf) for pmf in self.data_pmf])

    @property
    def reward_unit(self) -> float:
        """Learning works in units of the largest `w`, so that the weights' own unit changes no decision."""
        return float(self.weight.max()) or 1.0

    @property
    def relative_weight(self) -> np.ndarray:
        """[ue] w / max w, in the precision of learning."""
        return (self.weight / self.reward_unit).astype(np.float32)

    @property
    def shifts(self) -> tuple[int, int]:
        """How far below 0 printed dynamics' x and y still differ: by the most that can arrive in a slot."""
        if not self.printed:
            return 0, 0
        return max(map(len, self.data_pmf)) - 1, max(map(len, self.energy_pmf)) - 1

    def reachable_shifts(self) -> np.ndarray:
        """[ue, 2] like `shifts`, but no further than each UE's own transmissions go."""
        deepest = np.column_stack([self.packets[:, -1, -1] * self.subchannels, self.slot_energy[:, -1]])
        return np.minimum(np.floor(deepest) + 1, self.shifts).astype(np.int64)


class Keys(NamedTuple):
    """The 64-bit keys of one replication's random streams."""

    fading: np.ndarray  # [ue]
    arrivals: np.ndarray  # [ue]
    policy: int
