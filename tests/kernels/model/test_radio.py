"""The slot with real traffic, channels and links, against the twin and against exact answers."""

import copy
from collections import Counter

import numpy as np
import pytest

import sweep
from sweep.gym import SlicingEnv
from tests.radio_scenarios import OUTCOMES, follow_the_twin, radio_scenario, twin_of
from tests.support import read, reference, simulate, stepping

pytestmark = pytest.mark.quick

EXPECTED = read("tests/reference/radio/expected.toml")
LANES = tuple(range(16))
SEEDS = range(36)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_twin_agrees_in_every_slot(seed, tmp_path):
    replications, lane = (LANES, 11) if seed // 4 % 2 else ((3,), 0)
    policy = "auction" if seed % 5 == 0 else "random"
    follow_the_twin(policy, radio_scenario(seed, tmp_path), replications, lane, seed, warmup=seed % 7 * 9, slots=50)


def test_the_generated_scenarios_put_every_rule_to_work(tmp_path):
    """Otherwise the twin could agree with the kernels that nothing happens."""
    scenarios_with, random = Counter(), np.random.default_rng(0)
    for seed in SEEDS:
        other, seen = twin_of(scenario := radio_scenario(seed, tmp_path), seed, 3), set()
        for _ in range(15):
            owners = random.integers(len(other.ues), size=scenario["subchannels"])
            for ue, counts in zip(other.ues, other.step(owners, [len(scenario["fpc"]) - 1] * 12), strict=True):
                seen |= {name for name, count in counts.items() if count}
                if counts["packets_sent"]:
                    seen |= {*ue.keys, *((kind, ue.keys[kind]["model"]) for kind in ("traffic", "harvest"))}
                    if ue.total_watts(1, -1) < ue.watts[-1]:
                        seen.add(("capped", scenario["power"]))
        scenarios_with.update(seen)
    sources = [(kind, model) for kind in ("traffic", "harvest") for model in ("on-off", "periodic", "profile")]
    rules = [*sources, ("traffic", "trace"), ("capped", "once"), ("capped", "per-subchannel")]
    rules += ["packets_expired", "transmissions_failed", "energy_wasted", "doppler_hz", "k_factor_db"]
    assert [rule for rule in rules if scenarios_with[rule] < 3] == []
    assert scenarios_with["packets_sent"] >= len(SEEDS) - 2


@pytest.mark.parametrize("seed", range(50, 56))
def test_gym_forecasts_what_the_twin_sends_and_a_copy_goes_on_alike(seed, tmp_path):
    """Unlike a policy, it also tries silence, unused subchannels and powers that a UE cannot pay for."""
    scenario, random = radio_scenario(seed, tmp_path), np.random.default_rng(seed)
    environment, other = SlicingEnv(scenario), twin_of(scenario, 0, 2)
    environment.reset(options={"replication": 2})
    for number in range(40):
        environment = copy.deepcopy(environment) if number == 20 else environment
        slot = environment.slot
        owners, powers = random.integers(-1, slot.ues, slot.subchannels), random.integers(-1, slot.powers, slot.ues)
        assert (slot.level.tolist(), slot.age.tolist()) == (other.levels(), other.ages())
        for index, ue in enumerate(other.ues):
            slot.start_bundle(index)
            for subchannel in np.flatnonzero(owners == index):
                slot.add_to_bundle(index, subchannel)
            state = len(other.queues[index]), other.energy[index], slot.level[index, owners == index]
            for power in range(slot.powers):
                assert slot.bundle_transmission(index, power) == ue.transmit(*state, power)
            assert not ue.is_on_mains or slot.energy[index] == slot.battery[index] > 0
        environment.step(np.append(owners, powers) + 1)
        counts = other.step(owners, powers)
        for field, name in OUTCOMES.items():
            assert getattr(slot, field).tolist() == [each[name] for each in counts], field


@pytest.mark.parametrize("seed", range(100, 112))
def test_lanes_and_a_lone_replication_have_the_same_bits(seed, tmp_path):
    scenario, policy, lane = radio_scenario(seed, tmp_path), ("random", "auction")[seed // 4 % 2], seed % 16
    totals = []
    for replications, own in ((LANES, lane), ((lane,), 0)):
        with stepping(policy, scenario, replications, seed, warmup=200) as simulation:
            simulation.advance(2000)
            totals.append({name: values[own].tolist() for name, values in simulation.totals().items()})
    assert totals[0] == totals[1]


@pytest.mark.parametrize("name", EXPECTED)
def test_random_agrees_with_its_exact_chain(name):
    result = simulate(["random"], reference(f"radio/{name}"), replications=64, warmup=200, slots=100_000, bound=False)
    for y in ("rate", "drop_probability", "delay"):
        summary = sweep.summarize(result, y).sel(policy="random")
        for each, exact in EXPECTED[name]["random"].items():
            mean, high = (summary[field].sel(slice=each).item() for field in ("mean", "high"))
            assert abs(mean - exact[y]) < 2 * (high - mean) + 1e-6 < 0.01 * exact[y], (y, each)


def test_one_packet_a_slot_loses_what_an_m_d_1_queue_does():
    keys = {"distances_m": [10], "battery": "mains", "buffer": 5, "arrival_rate": 0.9, "packet_kbit": 150}
    scenario = {"subchannels": 1, "fading_levels": 1, "slices": {"embb": keys}}
    result = simulate(["random"], scenario, replications=64, slots=200_000, bound=False)
    lost = 0.9 * (result.packets_dropped.sum() / result.packets_arrived.sum()).item()
    assert lost / (1 + lost) == pytest.approx(0.0472033059, rel=0.01)


@pytest.mark.parametrize("seed", range(200, 212))
def test_packets_and_energy_balance_exactly(seed, tmp_path):
    r = simulate(["random", "auction"], radio_scenario(seed, tmp_path), bound=False)
    assert (r.status == 0).all()
    assert (r.queue_at_start + r.packets_arrived == r.packets_sent + r.packets_dropped + r.queue_at_end).all()
    assert (r.energy_at_start + r.energy_harvested == r.energy_used + r.energy_wasted + r.energy_at_end).all()
    assert not r.energy_overdraft.any()


def test_a_deadline_of_three_slots_gives_three_decisions():
    # 0.3 / 0.1 is just under 3 in binary. No packet fits in a slot, so each waits for as long as it may.
    keys = {"ues": 1, "arrival_pmf": [0, 1], "packet_kbit": 1e6, "deadline_ms": 0.3}
    counts = follow_the_twin("random", {"slot_ms": 0.1, "slices": {"embb": keys}}, slots=10)
    assert (counts["packets_expired"], counts["packet_slots"]) == (7, 0 + 1 + 2 + 7 * 3)


def draws_with(radio, keys):
    """[kind of draw][slot, ue, …], where embb's two UEs have `keys`."""
    always_sending = {"buffer": 500, "arrival_rate": 30, "bler": 0.3, "battery": 50, "packet_kbit": 20}
    slices = {"embb": always_sending | keys, "urllc": always_sending}
    slices["embb"] = {name: value for name, value in slices["embb"].items() if value is not None}
    draws = {name: [] for name in ("level", "arrived", "harvested", "owner", "failed", "spent")}
    with stepping("random", radio | {"slices": slices}) as simulation:
        for _ in range(60):
            simulation.advance(1)
            for name, values in draws.items():
                values.append(np.array(getattr(simulation.cell, name)[..., 0]))
    return {name: np.array(values) for name, values in draws.items()}


ON_OFF = {"model": "on-off", "on_ms": 10, "off_ms": 20}
PERIODIC = {"model": "periodic", "period_ms": 3, "jitter_ms": 4}
PROFILE = {"model": "profile", "interval_ms": 12, "values": [0.5, 2], "aligned": False}


@pytest.mark.parametrize(
    ("radio", "keys", "moved"),
    [
        ({}, {"traffic": ON_OFF}, "arrived"),
        ({}, {"traffic": PERIODIC, "arrival_rate": None}, "arrived"),
        ({}, {"traffic": PROFILE}, "arrived"),
        ({}, {"harvest": ON_OFF}, "harvested"),
        ({}, {"harvest": PERIODIC}, "harvested"),
        ({}, {"harvest": PROFILE}, "harvested"),
        ({}, {"battery": "mains"}, "harvested"),
        ({}, {"doppler_hz": 10}, "level"),
        ({}, {"k_factor_db": 6, "max_power_dbm": -3, "circuit_mw": 0.2, "deadline_ms": 10}, None),
        ({"power": "per-subchannel", "link": {"model": "nr"}}, {}, None),
        ({"path_loss": {"model": "inh"}, "energy_unit_uj": 100}, {}, None),
    ],
)
def test_a_feature_moves_no_draws_but_its_own(radio, keys, moved):
    plain, changed = draws_with({}, {}), draws_with(radio, keys)
    assert (plain["owner"] == changed["owner"]).all()
    for name in ("level", "arrived", "harvested"):
        assert (plain[name][:, :2] == changed[name][:, :2]).all() == (name != moved), name
        assert (plain[name][:, 2:] == changed[name][:, 2:]).all(), name
    both_sent = (plain["spent"] > 0) & (changed["spent"] > 0)
    assert plain["failed"][both_sent].sum() > 10
    assert (plain["failed"] == changed["failed"])[both_sent].all()


def test_a_coherent_run_shares_the_level_of_its_first_subchannel():
    plain, coherent = draws_with({}, {}), draws_with({"coherent_subchannels": 4}, {})
    assert (coherent["level"] == plain["level"][..., [0, 0, 0, 0, 4, 4]]).all()
    assert (coherent["arrived"] == plain["arrived"]).all()


@pytest.mark.parametrize("seed", range(300, 308))
def test_a_sweep_measures_what_the_twin_does_after_its_warm_up(seed, tmp_path):
    # The draws of `random` depend on nothing that happens, so a run without a warm-up tells its decisions.
    scenario, other_keys = radio_scenario(seed, tmp_path), {"replications": 1, "bound": False}
    decisions = simulate(["random"], scenario, warmup=0, slots=70, record=["trace"], **other_keys).isel(
        policy=0, replication=0
    )
    run = simulate(["random"], scenario, warmup=23, slots=47, **other_keys).isel(policy=0, replication=0)
    other, powers = twin_of(scenario, 0, 0, warmup=23), [len(scenario["fpc"]) - 1] * run.ue.size
    counts = [other.step(owners, powers) for owners in decisions.trace_owner.values][23:]
    totals = {name: np.sum([[ue[name] for ue in slot] for slot in counts], 0) for name in counts[0][0]}
    totals["packet_slots"] = totals["packet_slots"] + totals.pop("first_waits")
    drawn = totals.pop("mains_energy") * 1.5 / scenario["energy_unit_uj"]
    for name in ("energy_used", "energy_harvested"):
        totals[name] = np.where([ue.is_on_mains for ue in other.ues], drawn, totals[name])
    for name, total in totals.items():
        np.testing.assert_allclose(run[name], total, rtol=0, atol=1e-6, err_msg=name)
    np.testing.assert_allclose(run.path_loss, [-10 * np.log10(ue.gain) for ue in other.ues])


@pytest.mark.parametrize("seed", range(400, 406))
def test_packet_delays_are_the_twins_when_packets_fail_and_expire(seed, tmp_path):
    scenario = radio_scenario(seed, tmp_path)
    for keys in scenario["slices"].values():
        keys |= {"bler": 0.3, "deadline_ms": 4 * scenario["slot_ms"]}
    result = simulate(["random"], scenario, replications=1, warmup=0, slots=100, record=["tail", "trace"], bound=False)
    run, other = result.isel(policy=0, replication=0), twin_of(scenario, 0, 0)
    for owners, powers in zip(run.trace_owner.values, run.trace_power.values.astype(int), strict=True):
        other.step(owners, powers)
    for name in run.slice.values:
        delays = [d for ue, own in zip(other.ues, other.delays, strict=True) if ue.name == name for d in own]
        expected = np.bincount(np.searchsorted(run.delay_bin + 1e-9, delays), minlength=run.delay_bin.size)
        assert (run.delay_histogram.sel(slice=name) == expected).all()
