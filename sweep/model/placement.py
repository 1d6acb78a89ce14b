"""What makes one replication differ from the next: the keys of its random streams, and where its UEs stand."""

import hashlib
import math

import numpy as np

from kernels.model.network import Keys
from sweep.model.scenario import Radio, Scenario, Slice


def stream_key(seed: int | str, replication: int, purpose: str, ue_label: str = "") -> int:
    text = f"{seed}/{replication}/{purpose}/{ue_label}"
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def stream_keys(scenario: Scenario, seed: int | str, replication: int) -> Keys:
    labels = scenario.ue_labels
    fading, arrivals = (
        np.array([stream_key(seed, replication, purpose, label) for label in labels], np.uint64)
        for purpose in ("fading", "arrivals")
    )
    return Keys(fading, arrivals, stream_key(seed, replication, "policy"))


def distances_m(scenario: Scenario, seed: int | str, replication: int) -> np.ndarray:
    """[ue] as given, or uniform over the disk from 1 m out."""
    ring = scenario.radio.radius_m * scenario.radio.radius_m - 1
    distances: list[float] = []
    for name, each in scenario.items():
        keys = (stream_key(seed, replication, "position", f"{name}/{index}") for index in range(each.ues))
        distances += each.distances_m or [math.sqrt(1 + ring * key / 2**64) for key in keys]
    return np.array(distances)


def farthest_m(radio: Radio, each: Slice) -> float:
    return max(each.distances_m or [radio.radius_m])
