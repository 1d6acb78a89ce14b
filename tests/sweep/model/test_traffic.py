"""What planning knows of a slice's traffic without building its law."""

import pytest

from sweep.model.scenario import parse_scenario
from sweep.model.traffic import longest_law, offered_mbps, traffic_of

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("rate", [0, 0.01, 0.7, 3, 40, 900])
def test_the_shortcuts_for_poisson_traffic_agree_with_its_law(rate):
    keys = {"ues": 5, "arrival_rate": rate, "arrival_probability": 0.4, "packet_kbit": 3, "battery": "mains"}
    scenario = parse_scenario({"slot_ms": 2, "slices": {"mmtc": keys}})
    radio, (each,) = scenario.radio, scenario.slices
    law = traffic_of(radio, each).pmf
    assert offered_mbps(radio, each) == pytest.approx(5 * (law @ range(len(law))) * 3 / 2)
    assert longest_law(radio, each) == pytest.approx(len(law), rel=0.02, abs=8)
