"""A scenario and its placements as the kernels' networks."""

from functools import partial

import numpy as np

from kernels.model.network import Network
from sweep.model.fading import channel_of
from sweep.model.limits import limits_of
from sweep.model.link import link_budget, link_of, subchannel_packets
from sweep.model.placement import distances_m
from sweep.model.scenario import Scenario
from sweep.model.traffic import harvest_of, traffic_of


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
    placed = partial(
        Network,
        subchannels=radio.subchannels,
        printed=radio.dynamics == "printed",
        slice_of=np.repeat(np.arange(len(slices)), sizes),
        buffer=np.repeat([each.buffer for each in slices], sizes),
        battery=np.repeat([each.battery for each in slices], sizes),
        weight=np.repeat([each.weight * each.packet_kbit / radio.slot_ms for each in slices], sizes),
        limits=limits_of(scenario),
        traffic=tuple(traffic_of(radio, each) for each in slices),
        harvest=tuple(harvest_of(radio, each) for each in slices),
        channel=channel_of(scenario),
        link=link_of(scenario),
    )
    tables = zip(np.concatenate(packets, axis=1), np.concatenate(slot_energy, axis=1), strict=True)
    return [placed(packets=carried, slot_energy=cost) for carried, cost in tables]


def build_network(scenario: Scenario, seed: int | str = 0, replication: int = 0) -> Network:
    return build_networks(scenario, distances_m(scenario, seed, replication)[None])[0]
