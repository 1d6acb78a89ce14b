"""From a scenario and a replication to the kernels' arrays: positions, link budgets, laws and random keys."""

import hashlib
import math
from functools import lru_cache

import numpy as np

from kernels.model.network import Keys, Network
from sweep.model.scenario import Radio, Scenario, Slice

_NEGLIGIBLE = 1e-11  # a Poisson tail this small is cut; draws resolve 2⁻³², which is coarser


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


def _rounded(values: np.ndarray) -> np.ndarray:
    # Processors differ in the last bit of exp and log; 40 bits hide that.
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2.0**40), exponent - 40)


@lru_cache(maxsize=16)
def fading_means(levels: int) -> np.ndarray:
    """[level] the mean of a unit exponential within each of `levels` equally likely intervals."""
    beyond = np.arange(levels, 0, -1)
    # L·E[g; g > t] = L·(1 + t)·exp(−t), at each interval's lower edge t.
    tails = np.append(beyond * (1 + np.array([math.log(levels / count) for count in beyond])), 0.0)
    return tails[:-1] - tails[1:]


def link_budget(radio: Radio, each: Slice, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean SNR and energy units for a whole slot, each [ue, power]: equation [1]."""
    gain_db = radio.reference_gain_db - 10 * radio.path_loss_exponent * np.log10(distances)[:, None]
    power_dbm = each.baseline_power_dbm - np.array(radio.fpc) * gain_db
    mean_snr = 10 ** ((power_dbm + gain_db + radio.fading_mean_db - radio.noise_dbm) / 10)
    return mean_snr, _rounded(10 ** (power_dbm / 10) * radio.slot_ms / radio.energy_unit_uj)  # mW·ms = µJ


def subchannel_packets(radio: Radio, each: Slice, mean_snr: np.ndarray) -> np.ndarray:
    """[ue, level, power] packets that one subchannel carries in a slot: equation [3]."""
    bits_per_hz = np.log2(1 + mean_snr[:, None, :] * fading_means(radio.fading_levels)[:, None])
    return _rounded(radio.subchannel_bandwidth_mhz * radio.slot_ms * bits_per_hz / each.packet_kbit)


@lru_cache(maxsize=256)
def _law(rate: float, pmf: tuple[float, ...] | None, probability: float = 1.0) -> np.ndarray:
    if pmf is None:
        # Ratios outward from the mode need no exp, so all processors agree to the bit.
        mode, reach = int(rate), int(8 * math.sqrt(rate)) + 30
        below = np.cumprod(np.arange(mode, 0, -1) / rate)[::-1]
        weights = np.concatenate([below, [1.0], np.cumprod(rate / np.arange(mode + 1, mode + reach))])
        tail = np.cumsum(weights[::-1])[::-1]
        weights = weights[tail > _NEGLIGIBLE * tail[0]]
    else:
        weights = np.array(pmf)
    law = weights / math.fsum(weights) * probability
    law[0] += 1 - probability
    return np.trim_zeros(law, "b")


def data_law(each: Slice) -> np.ndarray:
    return _law(each.arrival_rate, each.arrival_pmf, each.arrival_probability)


def energy_law(each: Slice) -> np.ndarray:
    return _law(each.energy_rate, each.energy_pmf)


def delay_budget(radio: Radio, each: Slice) -> float:
    """b: the delay limit of one of the slice's groups, in slots."""
    return each.max_delay_ms / radio.slot_ms / (max(each.ues, 1) if radio.delay_rule == "sum" else 1)


def farthest_m(radio: Radio, each: Slice) -> float:
    return max(each.distances_m or [radio.radius_m])


def edge_link(radio: Radio, each: Slice) -> tuple[float, np.ndarray, np.ndarray]:
    """For the slice's farthest UE: mean SNR at full power, packets [level, power], and units a slot [power]."""
    mean_snr, slot_energy = link_budget(radio, each, np.array([farthest_m(radio, each)]))
    return mean_snr[0, -1], subchannel_packets(radio, each, mean_snr)[0], slot_energy[0]


def build_networks(scenario: Scenario, placements: np.ndarray) -> list[Network]:
    """One network for each row of distances."""
    radio = scenario.radio
    slices = [each for each in scenario.slices if each.ues]
    sizes = [each.ues for each in slices]
    packets, slot_energy = [], []
    for each, distances in zip(slices, np.split(placements, np.cumsum(sizes)[:-1], axis=1), strict=True):
        mean_snr, energy = link_budget(radio, each, distances.ravel())
        packets.append(subchannel_packets(radio, each, mean_snr).reshape(*distances.shape, -1, len(radio.fpc)))
        slot_energy.append(energy.reshape(*distances.shape, -1))
    slice_of = np.repeat(np.arange(len(slices)), sizes)
    data_laws, energy_laws = list(map(data_law, slices)), list(map(energy_law, slices))
    shared = (
        radio.subchannels,
        radio.dynamics == "printed",
        slice_of,
        slice_of if radio.delay_rule == "slice" else np.arange(len(slice_of)),
        np.repeat([each.buffer for each in slices], sizes),
        np.repeat([each.battery for each in slices], sizes),
        np.repeat([each.weight * each.packet_kbit / radio.slot_ms for each in slices], sizes),
        np.repeat([delay_budget(radio, each) for each in slices], sizes),
        tuple(data_laws[index] for index in slice_of),
        tuple(energy_laws[index] for index in slice_of),
    )
    links = zip(np.concatenate(packets, axis=1), np.concatenate(slot_energy, axis=1), strict=True)
    return [Network(*shared, *link) for link in links]


def build_network(scenario: Scenario, seed: int | str = 0, replication: int = 0) -> Network:
    return build_networks(scenario, distances_m(scenario, seed, replication)[None])[0]
