"""A UE on mains takes only the subchannels that it needs, and its energy is exact."""

import math

import numpy as np
import pytest

import sweep
from sweep.policies.catalog import CLASSICS
from tests import twin
from tests.support import complete, simulate, stepping

CONTROL = {"ues": 10, "packet_kbit": 0.256, "arrival_rate": 0.25, "buffer": 8, "battery": "mains"}
CONTROL |= {"baseline_power_dbm": -100, "bler": 0.001, "deadline_ms": 2}
CELL = {"subchannels": 51, "subchannel_bandwidth_mhz": 0.36, "slot_ms": 0.5, "noise_dbm": -113.4, "fading_mean_db": 8}
CELL |= {"radius_m": 167, "path_loss": "uma", "link": {"model": "nr", "mcs_table": 2}, "fpc": [1.0]}
CELL |= {"slices": {"control": CONTROL}}
UNITS = {"energy_unit_uj": [0.015, 1.5, 1500]}


@sweep.policy(compile=False)
def thrifty(slot):
    """It goes by the very units that it is shown."""
    slot.auction(1 / (1 + slot.spent + slot.slot_energy[:, 0]), 1e-3 / slot.battery)


def test_no_figure_depends_on_the_energy_unit():
    result = simulate(["proportional-fair", "drift-plus-penalty", thrifty], CELL, axes=UNITS, bound=False)
    for name in ("rate", "delay", "subchannel_use", "energy_per_bit"):
        np.testing.assert_allclose(result[name] / result[name][0], 1, rtol=1e-12)
    # One subchannel nearly always carries all that came in a slot.
    np.testing.assert_allclose(result.subchannel_use.mean("replication"), 10 * (1 - math.exp(-0.25)) / 51, rtol=0.06)


@pytest.mark.parametrize("policy", ["max-weight", "value-iteration"])
def test_the_energy_a_bit_is_the_power_over_the_bit_rate(policy):
    keys = {"distances_m": [10], "buffer": 1, "battery": "mains", "packet_kbit": 1, "circuit_mw": 0.01, "bler": 0.2}
    scenario = {"subchannels": 1, "fading_levels": 1, "fpc": [1.0], "slices": {"embb": keys}}
    result = simulate([policy], scenario, axes=UNITS, bound=False)
    watts, bits_a_second = 10 ** ((-76 + 58.5) / 10) / 1e3 + 1e-5, 8e6 * math.log2(1 + 10**1.8)
    delivered = 0.8 if policy == "value-iteration" else 1 - result.failed_share
    np.testing.assert_allclose(result.energy_per_bit * delivered, 1e12 * watts / bits_a_second, rtol=1e-6)
    np.testing.assert_array_equal(result.energy_used, result.energy_harvested)


@pytest.mark.parametrize("policy", [*(name for name in CLASSICS if name != "round-robin"), "index", "auction"])
def test_no_ue_could_send_as_much_without_its_worst_subchannel(policy):
    scenario = CELL | {"subchannels": 12, "slices": {"control": CONTROL | {"ues": 4, "packet_kbit": 1.5}}}
    ues, several = twin.place(complete(scenario)), 0
    with stepping(policy, scenario) as simulation:
        cell = simulation.cell
        for _ in range(300):
            simulation.advance(1)
            for index in np.flatnonzero(cell.held[:, 0]):
                levels = sorted(cell.level[index, :, 0][cell.owner[:, 0] == index])
                sent = [ues[index].transmit(cell.seen_queue[index, 0], 0, own, 0)[0] for own in (levels[1:], levels)]
                assert sent[0] < sent[1]
                several += len(levels) > 1
    assert several > 50
