"""From a UE's distance to what one subchannel carries for it, and what a slot of airtime costs it."""

import numpy as np

from kernels.model.recipes import SUMMED_LINK, Recipe
from sweep.model.fading import fading_means
from sweep.model.path_loss import path_gain_db
from sweep.model.placement import farthest_m
from sweep.model.scenario import Radio, Scenario, Slice


def _rounded(values: np.ndarray) -> np.ndarray:
    # Processors differ in the last bit of exp and log; 40 bits hide that.
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2.0**40), exponent - 40)


def link_budget(radio: Radio, each: Slice, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean SNR and energy units for a whole slot, each [ue, power]: equation [1]."""
    gain_db = path_gain_db(radio, distances)[:, None]
    power_dbm = each.baseline_power_dbm - np.array(radio.fpc) * gain_db
    mean_snr = 10 ** ((power_dbm + gain_db + radio.fading_mean_db - radio.noise_dbm) / 10)
    return mean_snr, _rounded(10 ** (power_dbm / 10) * radio.slot_ms / radio.energy_unit_uj)  # mW·ms = µJ


def subchannel_packets(radio: Radio, each: Slice, mean_snr: np.ndarray) -> np.ndarray:
    """[ue, level, power] packets that one subchannel carries in a slot: equation [3]."""
    bits_per_hz = np.log2(1 + mean_snr[:, None, :] * fading_means(radio.fading_levels)[:, None])
    return _rounded(radio.subchannel_bandwidth_mhz * radio.slot_ms * bits_per_hz / each.packet_kbit)


def link_of(scenario: Scenario) -> Recipe:
    """The link that says what several subchannels carry and cost together."""
    return Recipe(SUMMED_LINK)


def edge_link(radio: Radio, each: Slice) -> tuple[float, np.ndarray, np.ndarray]:
    """For the slice's farthest UE: mean SNR at full power, packets [level, power], and units a slot [power]."""
    mean_snr, slot_energy = link_budget(radio, each, np.array([farthest_m(radio, each)]))
    return mean_snr[0, -1], subchannel_packets(radio, each, mean_snr)[0], slot_energy[0]
