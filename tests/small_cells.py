"""Random cells that are small enough for `tests.linear_program`, with chosen features of docs/radio.md."""

from tests.radio_scenarios import Dice
from tests.support import complete

PROVED = (
    "path-loss",
    "rician",
    "coherent",
    "power",
    "link",
    "failures",
    "mains",
    "guarantees",
    "bursts",
    "sunny-spells",
)
WITH_A_MEMORY = ("deadline", "periodic", "profile")
_SLOT_MS = 5


def _on_off(dice):
    return {"model": "on-off", "on_ms": _SLOT_MS * dice.uniform(1, 6), "off_ms": _SLOT_MS * dice.uniform(1, 6)}


def _slice(dice, features, size):
    """`size` is the most that its buffer and its battery hold."""
    rate = dice.uniform(0.2, 0.8 * size)
    keys = {
        "distances_m": [dice.uniform(30, 80)],
        "baseline_power_dbm": dice.uniform(-78, -72),
        "packet_kbit": dice.one_of(40, 100, 150),
        "weight": dice.uniform(0.3, 2),
        "buffer": dice.whole(max(size - 1, 1), size),
        "battery": dice.whole(max(size - 1, 1), size),
        "arrival_rate": rate,
        "energy_rate": dice.uniform(0.5, size),
        "max_delay_ms": _SLOT_MS * dice.one_of(100, 100, dice.uniform(1.2, 4)),
    }
    share = dice.uniform(0.2, 0.7)
    guarantee = dice.one_of({"max_drop": 1 - share}, {"min_rate_mbps": share * rate * keys["packet_kbit"] / _SLOT_MS})
    by_feature = {
        "rician": {"k_factor_db": dice.uniform(-3, 10)},
        "power": dice.maybe(0.7, max_power_dbm=dice.uniform(-8, 0)) | dice.maybe(circuit_mw=dice.uniform(0.02, 0.3)),
        "failures": {"bler": dice.uniform(0.01, 0.45)},
        "guarantees": guarantee,
        "bursts": {"traffic": _on_off(dice)},
        "sunny-spells": {"harvest": _on_off(dice)},
        "mains": {"battery": "mains"},
        "doppler": {"doppler_hz": dice.uniform(3, 40)},
        "deadline": {"deadline_ms": _SLOT_MS * dice.whole(1, 3)},
        "profile": {"traffic": {"model": "profile", "interval_ms": _SLOT_MS, "values": [0.2, 0.5, dice.uniform(1, 3)]}},
        "periodic": {
            "traffic": {"model": "periodic", "period_ms": _SLOT_MS * dice.whole(2, 3), "count": dice.whole(1, 2)}
        },
    }
    for feature, more in by_feature.items():
        keys |= dice.maybe(0.75, **more) if feature in features else {}
    if keys["battery"] == "mains":
        keys = {key: value for key, value in keys.items() if key not in ("harvest", "energy_rate")}
    if keys.get("traffic", {}).get("model") == "periodic":
        del keys["arrival_rate"]
        keys["traffic"]["aligned"] = True
    return keys


def small_cell(seed, features, ues=2, subchannels=2, size=2, levels=2):
    """With every key written out. Each UE is a slice, and has each of the features by chance."""
    dice = Dice(seed)
    radio = {"subchannels": subchannels, "fading_levels": levels, "fpc": [0.85, 1.0], "slot_ms": _SLOT_MS}
    by_feature = {
        "path-loss": {"path_loss": {"model": dice.one_of("uma", "umi", "inh")}, "energy_unit_uj": 100},
        "coherent": {"coherent_subchannels": 2},
        "power": {"power": dice.one_of("once", "per-subchannel", "per-subchannel")},
        "link": {"link": {"model": dice.one_of("short-packet", "nr"), "gap_db": dice.uniform(0, 2)}},
    }
    for feature, more in by_feature.items():
        radio |= more if feature in features else {}
    return complete(radio | {"slices": {f"slice{ue}": _slice(dice, features, size) for ue in range(ues)}})


def fragile(**keys):
    """A cell whose UE at 90 m is stuck for good once 7 packets wait, since they cost more than a full battery."""
    radio = {"slot_ms": 1, "subchannels": 4, "subchannel_bandwidth_mhz": 0.36, "noise_dbm": -110, "fading_mean_db": 0}
    radio |= {"path_loss_exponent": 3.5, "fpc": [1.0], "energy_unit_uj": 2, "link": "nr"}
    own = {"distances_m": [20, 90], "baseline_power_dbm": -95, "buffer": 8, "battery": 6, "packet_kbit": 0.2}
    return radio | {"slices": {"a": own | {"arrival_rate": 0.05, "max_delay_ms": 1000} | keys}}
