"""Traffic and harvest: their long-run means, and the cases at their edges."""

import numpy as np
import pytest
from scipy import stats

from tests.radio_scenarios import follow_the_twin, table_file
from tests.support import stepping

pytestmark = pytest.mark.quick

LANES = tuple(range(16))


def cell_of(ues=3, **keys):
    """Its slots last 1 ms, and its packets hold 100 bytes."""
    return {"slot_ms": 1, "subchannels": 1, "slices": {"embb": {"ues": ues, "packet_kbit": 0.8} | keys}}


def arrivals(scenario, slots, replications=(0,), warmup=0, field="arrived"):
    """[slot, ue, lane]"""
    with stepping("random", scenario, replications, warmup=warmup) as simulation:
        return np.array([simulation.advance(1) or np.array(getattr(simulation.cell, field)) for _ in range(slots)])


def means_of(scenario, total, slots=50_000):
    """[lane and ue] a slot."""
    with stepping("random", scenario, LANES) as simulation:
        simulation.advance(slots)
        return simulation.totals()[total].ravel() / slots


def trace_of(folder, times_ms, sizes=None, **keys):
    columns = {"at": times_ms} if sizes is None else {"at": times_ms, "bytes": sizes}
    keys |= {} if sizes is None else {"size": "bytes"}
    return {"model": "trace", "file": table_file(folder / "a.csv", **columns), "time": "at", "time_unit": "ms"} | keys


@pytest.mark.parametrize(
    ("kind", "total"), [("traffic", "packets_arrived"), ("harvest", "energy_harvested")], ids=["traffic", "harvest"]
)
@pytest.mark.parametrize(
    ("source", "mean"),
    [
        ({"model": "on-off", "on_ms": 3, "off_ms": 11.5}, 3),
        ({"model": "on-off", "on_ms": 1, "off_ms": 1}, 3),
        ({"model": "periodic", "period_ms": 2.7, "count": 2}, 2 / 2.7),
        ({"model": "periodic", "period_ms": 0.3, "jitter_ms": 4}, 1 / 0.3),
        ({"model": "profile", "interval_ms": 2.5, "values": [0, 1, 4, 2]}, 3 * 7 / 4),
        ({"model": "profile", "interval_ms": 0.2, "values": [0, 5], "aligned": False}, 3 * 5 / 2),
    ],
)
def test_a_source_keeps_its_mean(kind, total, source, mean):
    means = means_of(cell_of(**{kind: source}), total)
    assert abs(means.mean() - mean) < 4 * stats.sem(means) + 1e-4 < 0.015 * mean


@pytest.mark.parametrize("sizes", [None, [70, 0, 1234, 9, 55]])
def test_a_trace_keeps_its_mean(tmp_path, sizes):
    loop_slots = (21.5 - 3) * 5 / 4 / 2
    means = means_of(cell_of(traffic=trace_of(tmp_path, [3, 9, 4, 21.5, 9], sizes, speedup=2)), "packets_arrived")
    np.testing.assert_allclose(means, (sum(sizes) / 100 if sizes else 5) / loop_slots, rtol=1e-3)


def test_a_files_column_is_divided_by_its_mean(tmp_path):
    profile = {"model": "profile", "interval_ms": 3, "column": "watts"}
    from_file = profile | {"file": table_file(tmp_path / "a.csv", watts=[0, 200, 600, 0])}
    given = {"model": "profile", "interval_ms": 3, "values": [0, 1, 3, 0]}
    assert (arrivals(cell_of(traffic=from_file), 50) == arrivals(cell_of(traffic=given), 50)).all()


def test_on_off_starts_stationary_and_its_phases_have_their_lengths():
    scenario = cell_of(20, traffic={"model": "on-off", "on_ms": 4, "off_ms": 12})
    phases = arrivals(scenario, 400, LANES, field="phase").astype(bool)
    assert phases[0].mean() == pytest.approx(1 / 4, abs=0.08)
    assert 1 - phases[1:][phases[:-1]].mean() == pytest.approx(1 / 4, rel=0.04)
    assert phases[1:][~phases[:-1]].mean() == pytest.approx(1 / 12, rel=0.04)


@pytest.mark.parametrize("rate", [0, 0.4, 3, 80, 5000])
@pytest.mark.parametrize("interval_ms", [0.3, 7])
def test_a_flat_profile_is_poisson(rate, interval_ms):
    keys = {"arrival_rate": rate, "energy_rate": rate, "arrival_probability": 0.7}
    flat = {"model": "profile", "interval_ms": interval_ms, "values": [1]}
    for field in ("arrived", "harvested"):
        plain = arrivals(cell_of(**keys), 60, LANES, field=field)
        assert (arrivals(cell_of(traffic=flat, harvest=flat, **keys), 60, LANES, field=field) == plain).all()


@pytest.mark.parametrize("replications", [(5,), LANES])
def test_large_rates_of_a_profile_are_still_poisson(replications):
    profile = {"model": "profile", "interval_ms": 1, "values": [1e-3, 0.07, 0.8, 5, 99]}
    scenario = cell_of(arrival_rate=1000, harvest=profile, energy_rate=1000, traffic=profile, buffer=1)
    follow_the_twin("random", scenario, replications, slots=10)


def test_aligned_periods_arrive_as_the_slot_before_their_time_ends():
    # 0.3 · j / 0.1 falls just under a whole number for most j.
    scenario = cell_of(1, traffic={"model": "periodic", "period_ms": 0.3, "aligned": True}) | {"slot_ms": 0.1}
    assert arrivals(scenario, 302, warmup=2).ravel().tolist() == [0, 1] + [0, 0, 1] * 100


def test_the_warm_up_plays_the_end_of_a_trace_and_leftover_bytes_carry_over(tmp_path):
    # The loop lasts 6 slots and brings 2.5 packets.
    trace = trace_of(tmp_path, [100, 101, 104], [60, 60, 130], aligned=True)
    played = arrivals(cell_of(1, traffic=trace), 15, warmup=3).ravel().tolist()
    assert played == [2, 0, 0, *[1, 0, 0, 1, 0, 1], *[0, 0, 0, 2, 0, 0]]


def test_the_warm_up_plays_the_end_of_a_profile():
    scenario = cell_of(1, arrival_rate=50, traffic={"model": "profile", "interval_ms": 2, "values": [1, 0, 0, 1, 0]})
    assert (arrivals(scenario, 9, warmup=3).ravel() > 0).tolist() == [1, 0, 0, 1, 1, 0, 0, 0, 0]


def test_unaligned_ues_start_at_offsets_spread_over_the_period():
    first = arrivals(cell_of(40, traffic={"model": "periodic", "period_ms": 8}), 8, LANES)
    assert (first.sum(0) == 1).all()
    assert stats.chisquare(first.sum((1, 2))).pvalue > 1e-3


EDGES = {
    "a dense trace": lambda folder: trace_of(folder, np.arange(20_000) ** 1.5 / 1e5, np.arange(20_000) % 77),
    "a trace of one burst": lambda folder: trace_of(folder, [0] * 998 + [1, 17]),
    "a trace shorter than a slot": lambda folder: trace_of(folder, [0, 0.01, 0.07], [30, 200, 11]),
    "an aligned one": lambda folder: trace_of(folder, [0, 0.1], aligned=True),
    "a profile shorter than a slot": lambda _: {"model": "profile", "interval_ms": 0.07, "values": [0, 9, 1]},
    "jitter far above the period": lambda _: {"model": "periodic", "period_ms": 0.4, "jitter_ms": 25, "count": 2},
    "many periods in a slot": lambda _: {"model": "periodic", "period_ms": 0.013, "jitter_ms": 0.02},
    "phases of one slot": lambda _: {"model": "on-off", "on_ms": 1, "off_ms": 1},
}


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.parametrize(("replications", "warmup"), [((2,), 13), (LANES, 10**6)], ids=["alone", "lanes"])
def test_the_twin_agrees_at_the_edges(tmp_path, name, replications, warmup):
    scenario = cell_of(2, traffic=EDGES[name](tmp_path), deadline_ms=3)
    assert follow_the_twin("random", scenario, replications, -1, warmup=warmup, slots=30)["packets_arrived"] > 0
