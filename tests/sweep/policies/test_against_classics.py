"""In random small cells with all the radio keys, `index` and `auction` keep up with the classics."""

import numpy as np
import pytest

from tests.radio_scenarios import Dice, radio_scenario
from tests.support import simulate

RUN = {"replications": 1, "warmup": 20_000, "slots": 20_000, "bound": False}
BLIND_TO_LIMITS = ["max-weight", "proportional-fair", "max-rate"]
OURS = ["index", "auction"]


def cell_with_room_to_spare(seed, folder):
    """Each slice gets a limit of some kind, a little looser than what one of the classics gives it."""
    scenario, dice = radio_scenario(seed, folder), Dice([seed, 1])
    scenario |= {"subchannels": dice.whole(1, 8), "delay_rule": "slice"}
    for keys in scenario["slices"].values():
        keys.pop("min_rate_mbps", None)
        keys.pop("max_drop", None)
        keys["max_delay_ms"] = False
    pilot = simulate([dice.one_of(*BLIND_TO_LIMITS)], scenario, **RUN)
    for name, keys in scenario["slices"].items():
        given = pilot.sel(slice=name)
        if given.rate.item() > 0:
            keys |= dice.one_of(
                {"max_delay_ms": 1.25 * given.delay.item()},
                {"min_rate_mbps": 0.85 * given.rate.item()},
                {"max_drop": min(1.25 * given.drop_probability.item() + 0.005, 1)},
                {},
            )
    return scenario


@pytest.mark.parametrize("seed", range(8))
def test_our_policies_meet_the_limits_and_are_not_far_behind(seed, tmp_path):
    result = simulate([*BLIND_TO_LIMITS, *OURS], cell_with_room_to_spare(seed, tmp_path), **RUN)
    fair_rates = result.weighted_rate.where(result.limits_met == 1).squeeze("replication")
    best_classic = fair_rates.sel(policy=BLIND_TO_LIMITS).max().item()
    assert np.all(fair_rates.sel(policy=OURS).values >= np.multiply([0.95, 0.9], best_classic)), fair_rates.values
