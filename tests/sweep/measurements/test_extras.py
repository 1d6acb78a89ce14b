"""The extras, each against a count by hand from the trace."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.measurements.extras.timeline import window_starts
from sweep.spec.sweepfile import load_sweeps
from tests.support import document, same_numbers, simulate

pytestmark = pytest.mark.quick

WARMUP, SLOTS = 30, 200
FPC = np.array([0.8, 1.0])
PHONES = {"baseline_power_dbm": -76, "buffer": 9, "packet_kbit": 150, "battery": "mains", "arrival_rate": 1.2}
ROBOTS = {"baseline_power_dbm": -73, "buffer": 8, "packet_kbit": 200, "battery": 60, "energy_rate": 60, "ues": 1}
CELL = {
    "fading_levels": 1,
    "fpc": FPC.tolist(),
    "slices": {
        "idle": ROBOTS | {"ues": 0, "max_drop": 0.1},
        "phones": PHONES | {"distances_m": [20, 60, 100], "max_power_dbm": 1, "bler": 0.3, "deadline_ms": 20},
        "robots": ROBOTS | {"distances_m": [50], "max_delay_ms": 10, "deadline_ms": 15, "circuit_mw": 2, "bler": 0.4},
    },
}
EXTRAS = ["power", "tail", "timeline", "trace"]


@pytest.fixture(scope="module")
def result():
    keys = {"warmup": WARMUP, "slots": SLOTS, "record": EXTRAS, "axes": {"power": ["once", "per-subchannel"]}}
    return simulate(["random", "q-factor"], CELL, bound=False, **keys)


def first_run(result, name, **labels):
    return result.sel(replication=0, slice=name, ue=result.ue_slice == name, **labels)


@pytest.mark.parametrize("policy", ["random", "q-factor"])
@pytest.mark.parametrize("rule", ["once", "per-subchannel"])
@pytest.mark.parametrize("name", ["phones", "robots"])
def test_radiated_power_follows_from_the_link_budget(result, name, rule, policy):
    run, keys = first_run(result, name, power=rule, policy=policy), CELL["slices"][name]
    positions = np.flatnonzero(result.ue_slice == name)
    held = (run.trace_owner.values[..., None] == positions).sum(axis=1)
    gain, chosen = 10**-3.85 / np.square(keys["distances_m"]), run.trace_power.values.astype(int)
    wanted = 10 ** (keys["baseline_power_dbm"] / 10) * gain ** -FPC[chosen]
    most = 10 ** (keys.get("max_power_dbm", np.inf) / 10) / np.maximum(held, 1)
    on_each, queue = np.minimum(wanted, most), run.trace_queue.values
    capacity = held * 8 * 5 * np.log2(1 + on_each * gain * 0.1 / 10**-10.4) / keys["packet_kbit"]
    happens = (chosen >= 0) & (queue > 0) & (capacity >= 1)
    assert happens.sum() == run.transmissions.sum() > 20

    radiated, airtime = (held * on_each)[happens], np.minimum(queue[happens] / capacity[happens], 1)
    bits = run.packets_sent.sum().item() * keys["packet_kbit"] * 1e3
    expected = {
        "mean_power": radiated.mean(),
        "peak_power": radiated.max(),
        "capped_share": (wanted > most)[happens].mean(),
        "radiated_energy_per_bit": (radiated * 1e-3 * airtime * 5e-3).sum() / bits * 1e12,
    }
    assert {key: run[key].item() for key in expected} == pytest.approx(expected, rel=1e-9)


def test_no_ue_passes_its_cap(result):
    largest = result.largest_power.sel(policy="random")
    assert largest.sel(power="per-subchannel", slice="phones") == pytest.approx(1)
    assert largest.sel(power="once", slice="phones") == pytest.approx(1)
    assert largest.sel(slice="idle").isnull().all()
    assert "The largest of any transmission" in sweep.export(result, "markdown", "largest_power")


def test_the_extras_have_the_same_bits_in_lanes_and_alone():
    scenario = {"power": "per-subchannel", "slices": {"phones": PHONES | {"max_power_dbm": 1, "deadline_ms": 20}}}
    keys = {"slots": 50, "bound": False, "record": ["power", "tail", "timeline"]}
    alone, in_lanes = (simulate(scenario=scenario, replications=count, **keys) for count in (2, 16))
    names = [name for name, each in alone.items() if "replication" in each.dims]
    same_numbers(alone[names], in_lanes[names].isel(replication=[0, 1]))


def test_the_tail_leaves_out_the_packets_that_expired():
    run = simulate(scenario=CELL, warmup=0, slots=SLOTS, replications=1, bound=False, record=EXTRAS).sel(
        policy="random"
    )
    for name, decisions, limit in (("phones", 4, np.inf), ("robots", 3, 2)):
        own, delays = first_run(run, name), []
        for ue in own.ue:
            waiting, one = [], own.sel(ue=ue)
            for slot, (queue, sent) in enumerate(zip(one.trace_queue.values, one.trace_sent.values, strict=True)):
                waiting += [slot - 1] * (int(queue) - len(waiting))
                delays += [slot - born for born in waiting[: int(sent)]]
                waiting = [born for born in waiting[int(sent) :] if slot - born < decisions]
        assert own.packets_expired.sum() > 5
        assert own.delay_histogram.values.tolist() == np.bincount(delays, minlength=run.delay_bin.size).tolist()
        assert own.packets_late == np.sum(np.array(delays) > limit)
    assert own.packets_late > 0


def test_a_timeline_of_single_slots_is_the_trace(result):
    run = first_run(result, "phones", power="once", policy="random")
    np.testing.assert_allclose(run.timeline_rate, run.trace_sent.sum("ue") * 150 / 5)
    np.testing.assert_allclose(run.timeline_queue, run.trace_queue.mean("ue"))
    np.testing.assert_allclose(run.timeline_subchannel_use, run.trace_owner.isin([0, 1, 2]).mean("subchannel"))
    growth = (run.timeline_offered - run.timeline_rate - run.timeline_dropped)[:-1] * 5 / 150
    np.testing.assert_allclose(growth, np.diff(run.trace_queue.sum("ue")), atol=1e-9)


def test_a_timeline_shows_a_surge_when_it_happens(tmp_path):
    surge = {"model": "profile", "values": [1, 3, 1], "interval_ms": 1000}
    slices = {"phones": PHONES | {"traffic": surge, "ues": 20, "max_delay_ms": 50}}
    result = simulate(scenario={"slices": slices}, slots=600, record=["timeline"], plot={"y": "timeline"}, bound=False)
    assert result.window_start.values.tolist() == list(range(0, 600, 3))
    xr.testing.assert_allclose(result.timeline_rate.mean("window_start"), result.rate)
    offered = sweep.summarize(result, "timeline_offered")["mean"].squeeze()
    thirds = [offered.sel(window_start=slice(start, start + 197)).mean() for start in (0, 200, 400)]
    np.testing.assert_allclose(thirds, np.array([1, 3, 1]) * 20 * 1.2 * 150 / 5, rtol=0.04)

    figure = sweep.plot(result, to=tmp_path / "surge.svg")
    times, rates = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(times[[0, -1]], [0.0075, 2.9925])
    np.testing.assert_allclose(rates, result.timeline_rate.mean("replication").squeeze())
    assert figure.axes[-1].get_xlabel() == "Time (s)"


@pytest.mark.parametrize(
    ("slots", "count", "length"), [(1, 1, 1), (199, 199, 1), (300, 150, 2), (50_000, 200, 250), (10_007, 196, 51)]
)
def test_windows_are_equal_and_leave_out_less_than_one(slots, count, length):
    assert list(window_starts(slots)) == [length * window for window in range(count)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("y", ["timeline", "trace", "capped_share", "largest_power"])
def test_an_empty_slice_and_mains_can_be_drawn(result, y):
    figure = sweep.plot(result, y)
    if y == "trace":
        assert figure.axes[2].images[0].get_clim() == (0, 60)


def test_an_axis_may_have_the_name_of_what_is_not_recorded():
    @sweep.policy(start=lambda slot, window=1, window_start=1, mean_power=1: None)
    def mine(slot, state):
        pass

    content = document([mine], axes={"window": [1, 2]}, record=["timeline"])
    assert load_sweeps(content)
    content["sweeps"]["case"]["axes"] |= {"window_start": [1], "mean_power": [1]}
    with pytest.raises(sweep.InputError, match="already has something named window_start"):
        load_sweeps(content)
    content["sweeps"]["case"]["record"] = ["tail", "trace", "curves"]
    assert load_sweeps(content)
