"""Delays and deadlines count from an event, and a packet that expires has waited too."""

import numpy as np
import pandas as pd
import pytest

from tests.support import simulate

pytestmark = pytest.mark.quick

ROBOT = {"distances_m": [30], "packet_kbit": 1, "buffer": 4, "baseline_power_dbm": -70, "battery": "mains"}


def robot(traffic, warmup=200, **keys):
    """It sends all that it has in each slot of 5 ms."""
    scenario = {"subchannels": 1, "slices": {"robot": ROBOT | {"traffic": traffic} | keys}}
    options = {"replications": 1, "warmup": warmup, "slots": 200, "record": ["tail", "trace"], "bound": False}
    return simulate(scenario=scenario, **options).squeeze(["policy", "replication", "slice", "ue"])


@pytest.mark.parametrize("warmup", [0, 200])
def test_a_packet_on_a_boundary_goes_in_that_slot(warmup):
    run = robot({"model": "periodic", "period_ms": 20, "aligned": True}, warmup, deadline_ms=5)
    assert run.trace_sent.values[:5].tolist() == [1, 0, 0, 0, 1]
    assert (run.delay, run.drop_probability) == (5, 0)


# Packets come at 0, 11, 24 and 30 ms of each 40, and so are delivered after 5, 9, 6 and 5 ms.
CAPTURE = {"model": "trace", "file": pd.DataFrame({"at": [0, 11, 24, 30]}), "time_unit": "ms", "aligned": True}


@pytest.mark.parametrize(
    ("deadline_ms", "dropped", "delay"), [(9, 0, 25 / 4), (8.9, 1 / 4, (16 + 4) / 4), (5, 2 / 4, (10 + 4 + 1) / 4)]
)
def test_a_delay_and_a_deadline_count_from_the_event(deadline_ms, dropped, delay):
    run = robot(CAPTURE, deadline_ms=deadline_ms)
    assert (run.drop_probability.item(), run.delay.item()) == pytest.approx((dropped, delay))


@pytest.mark.parametrize(("limit", "late", "met"), [(6.25, 1 / 4, 1), (6.2, 1 / 4, 0), (5.5, 2 / 4, 0)])
def test_the_limit_and_the_tail_count_from_the_event(limit, late, met):
    run = robot(CAPTURE, max_delay_ms=limit)
    assert (run.late_or_dropped, run.delay_met) == (late, met)
    assert run.delay_histogram.values[:4].tolist() == [0, 50, 50, 0]


def test_events_at_any_time_wait_half_a_slot_more():
    assert robot({"model": "periodic", "period_ms": 5 / np.sqrt(2)}).delay == pytest.approx(7.5, rel=0.01)


def test_a_mean_delay_stays_under_the_deadline():
    scenario = {"subchannels": 1, "slices": {"embb": {"ues": 4, "deadline_ms": 10, "max_delay_ms": 20}}}
    result = simulate(scenario=scenario, bound=False)
    assert (result.expired_share > 0.5).all()
    assert ((result.delay > 9) & (result.delay <= 10)).all() and result.limits_met.all()


def test_a_limit_at_the_deadline_is_met_even_if_every_packet_expires():
    slices = {"embb": {"ues": 1, "deadline_ms": 50, "max_delay_ms": 50, "buffer": 99, "energy_rate": 0}}
    result = simulate(scenario={"slices": slices}, bound=False, replications=8)
    assert result.delay.max() > 50 and result.limits_met.all()  # more were under way at the end than at the start
