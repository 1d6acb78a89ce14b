"""What holds for every policy that we ship. A policy that joins the catalog is tested here without further ado."""

import copy

import numpy as np
import pytest

from sweep.policies.base import BuiltIn
from sweep.policies.builtin import Learning
from sweep.policies.catalog import NAMES, find_policy
from tests.support import ROOT, reference, simulate

STARTER = f"{ROOT}/sweep/cli/starters/my_policy.py:greedy"
POLICIES = [*NAMES, "starter", "tutorial"]
UE = {"baseline_power_dbm": -76, "buffer": 3, "battery": 2, "packet_kbit": 100, "max_delay_ms": 1000}


@pytest.fixture(scope="module", params=POLICIES)
def name(request, tmp_path_factory):
    """The examples that users copy count too."""
    if request.param != "tutorial":
        return STARTER if request.param == "starter" else request.param
    file = tmp_path_factory.mktemp("tutorial") / "urgent.py"
    file.write_text((ROOT / "docs" / "tutorial.md").read_text().split("```")[1].removeprefix("python"))
    return f"{file}:urgent"


def crowded_cell(policy, slices):
    """Value iteration gets the same slices in a cell that is small enough for it."""
    if not policy.is_exact:
        return {"subchannels": 3, "slices": slices}
    smaller = {name: keys | {"buffer": 1, "battery": 1} for name, keys in slices.items()}
    return {"subchannels": 1, "fading_levels": 2, "slices": smaller}


def rates_of(name, slices):
    """[..., replication, ue], and the share by which a mean may stray on top of its sampling error."""
    policy = find_policy(name, ROOT)
    keys = {"replications": 1, "warmup": 1000, "slots": 240_000 if name == "static" else 60_000}  # its UEs send seldom
    if isinstance(policy, Learning):  # a single run may lock in on one UE
        keys = {"replications": 320, "warmup": 300, "slots": 300, "axes": {"exploration": [0, 20]}}
    result = simulate([name], crowded_cell(policy, slices), bound=False, **keys)
    return result.ue_rate.squeeze("policy"), 1e-9 if policy.is_exact else 0.025


def assert_equal_means(first, second, tolerance):
    difference = first - second
    error = difference.std("replication") / np.sqrt(first.sizes["replication"])
    allowed = np.maximum(4 * error, tolerance * (first + second).mean("replication") / 2)
    assert (abs(difference.mean("replication")) <= allowed).all(), (
        first.mean("replication"),
        second.mean("replication"),
    )


def test_equal_ues_are_treated_equally(name):
    """Within a slice and across two, with other UEs numbered between them."""
    twin = UE | {"distances_m": [40, 40]}
    rates, tolerance = rates_of(name, {"a": twin, "b": UE | {"distances_m": [40], "packet_kbit": 250}, "c": twin})
    assert (rates.sel(ue="a/0").mean("replication") > 0.1).all()
    for other in ("a/1", "c/0", "c/1"):
        assert_equal_means(rates.sel(ue="a/0", drop=True), rates.sel(ue=other, drop=True), tolerance)


def test_no_slice_gains_from_its_name(name):
    slices = [UE | {"distances_m": [40] * ues, "arrival_rate": rate} for ues, rate in ((1, 3), (2, 2), (1, 1.5))]
    (forward, tolerance), (backward, _) = (
        rates_of(name, dict(zip(names, slices, strict=True))) for names in ("abc", "cba")
    )
    for before, after in (("a/0", "c/0"), ("b/0", "b/0"), ("c/0", "a/0")):
        assert_equal_means(forward.sel(ue=before, drop=True), backward.sel(ue=after, drop=True), tolerance)


def in_other_units(scenario, **factors):
    scenario = copy.deepcopy(scenario)
    for keys in (scenario, *scenario["slices"].values()):
        keys.update({key: keys[key] * factor for key, factor in factors.items() if key in keys})
    return scenario


def test_the_units_of_weight_data_and_time_change_no_decision(name):
    scenario = reference("binding") | {"slot_ms": 5, "subchannel_bandwidth_mhz": 8, "energy_unit_uj": 1.5}
    scenario["noise_dbm"] = -104  # a power, which these units leave alone
    for keys, packet_kbit in zip(scenario["slices"].values(), (100, 10), strict=True):
        keys.update({"weight": 1, "packet_kbit": packet_kbit, "max_delay_ms": keys.get("max_delay_ms", 100)})
    factors = {"weight": 2**-20, "packet_kbit": 16, "slot_ms": 4, "max_delay_ms": 4, "energy_unit_uj": 4}
    other = in_other_units(scenario, subchannel_bandwidth_mhz=16 / 4, **factors)
    before, after = (simulate([name], each, slots=2000, bound=False) for each in (scenario, other))
    assert (before.packets_sent > 0).all()
    for count in ("packets_sent", "packet_slots", "energy_used"):
        np.testing.assert_equal(after[count].values, before[count].values)


def cell_in_energy_units(fineness):
    """Queues stay full and a slot takes a whole number of the coarse units, so no cost is rounded in either unit."""

    def lattice(chances):
        return np.kron(chances, np.eye(1, fineness)[0])[: 1 - fineness or None].tolist()

    common = {"distances_m": [4], "baseline_power_dbm": -30, "buffer": 8, "arrival_pmf": [0] * 8 + [1]}
    slices = {
        "embb": common | {"packet_kbit": 60, "battery": 4 * fineness, "energy_pmf": lattice([0.4, 0.4, 0.2])},
        "mmtc": common | {"packet_kbit": 50, "battery": 3 * fineness, "energy_pmf": lattice([0.5, 0.3, 0.2])},
    }
    radio = {"subchannels": 2, "fading_levels": 3, "fpc": [0.75, 1], "reference_gain_db": 0, "noise_dbm": -48}
    return radio | {"energy_unit_uj": 0.04 / fineness, "slices": slices}


def test_the_unit_of_energy_changes_no_decision(name):
    policy = find_policy(name, ROOT)
    fineness = 4 if isinstance(policy, BuiltIn) else 4096  # their tables have an entry for each unit
    coarse, fine = (simulate([name], cell_in_energy_units(each), slots=3000, bound=False) for each in (1, fineness))
    assert (coarse.packets_sent > 100).all()
    tolerance = 1e-3 if policy.is_exact or policy.needs_bound else 0  # a solver stops a little short of the end
    np.testing.assert_allclose(fine.packets_sent, coarse.packets_sent, rtol=tolerance)
    np.testing.assert_allclose(fine.energy_used, fineness * coarse.energy_used, rtol=tolerance)
