"""The labels of a result's dimensions."""

import json
from typing import Any

import numpy as np
import xarray as xr

from sweep.commands.checks import most_subchannels, most_ues
from sweep.measurements.variables import CHECKPOINTS, COORDINATES, DELAY_EDGES, PERCENTILES, TRACE_SLOTS
from sweep.results.decimals import as_decimals
from sweep.spec.axes import Target
from sweep.spec.definition import Sweep

# A key that is not here has no unit, and its name serves as its label.
_KEY_LABELS = {
    "subchannel_bandwidth_mhz": ("MHz", "subchannel bandwidth"),
    "noise_dbm": ("dBm", "noise"),
    "radius_m": ("m", "cell radius"),
    "fading_mean_db": ("dB", "mean fading power"),
    "slot_ms": ("ms", "slot length"),
    "reference_gain_db": ("dB", "path gain at 1 m"),
    "energy_unit_uj": ("µJ", "energy unit"),
    "ues": ("1", "UEs"),
    "baseline_power_dbm": ("dBm", "baseline power"),
    "buffer": ("packets", "buffer"),
    "battery": ("energy units", "battery"),
    "packet_kbit": ("kbit", "packet size"),
    "max_delay_ms": ("ms", "delay limit"),
    "arrival_rate": ("packets/slot", "arrival rate"),
    "energy_rate": ("energy units/slot", "energy rate"),
}


def _axis_labels(target: Target) -> dict[str, str]:
    parameter, _, entry = target.key.partition(".")
    plain = ("1", parameter.replace("_", " ") + (f" ({entry})" if entry else ""))
    units, name = plain if target.kind == "policy" else _KEY_LABELS.get(target.key, plain)
    owner = f" of {target.owner}" if target.owner else " in each slice" * (target.path == "ues")
    return {"units": units, "long_name": name + owner}


def _as_array(values: Any) -> np.ndarray:
    array = np.array(values)
    return array if array.dtype.kind in "biuf" else np.array([str(value) for value in values], object)


def _axis_values(values: Any) -> np.ndarray:
    array = _as_array(values)
    return np.array(as_decimals(array.tolist())) if array.dtype.kind == "f" else array


def axis_coordinates(sweep: Sweep) -> dict[str, xr.Variable]:
    """Axes that move together lie along the first one's dimension."""
    return {
        target.dimension: xr.Variable(axis.dimension, _axis_values(values), _axis_labels(target))
        for axis in sweep.axes
        for target, values in zip(axis.targets, axis.values, strict=True)
    }


def own_coordinates(sweep: Sweep, replications: int) -> dict[str, xr.Variable]:
    """Of the dimensions that follow the axes. They span all points."""
    settings = sweep.settings
    ues = [(name, index) for name, count in most_ues(sweep).items() for index in range(count)]
    labels: dict[str, Any] = {
        "policy": list(sweep.policies),
        "policy_is_exact": [np.int8(policy.is_exact) for policy in sweep.policies.values()],
        "replication": np.arange(replications),
        "slice": list(sweep.slices),
        "ue": [f"{name}/{index}" for name, index in ues],
        "ue_slice": [name for name, _ in ues],
    }
    if "curves" in settings.record:
        labels["checkpoint"] = np.arange(CHECKPOINTS)
    if "tail" in settings.record:
        labels |= {"delay_bin": np.append(DELAY_EDGES, np.inf), "percentile": PERCENTILES}
    if "trace" in settings.record:
        labels["slot"] = settings.warmup + np.arange(min(TRACE_SLOTS, settings.slots))
        labels["subchannel"] = np.arange(most_subchannels(sweep))
    coordinates = {
        name: xr.Variable(COORDINATES[name].dimensions, _as_array(values), COORDINATES[name].labels)
        for name, values in labels.items()
    }
    # So that analysis can tell when a selection has taken UEs out of a slice.
    coordinates["ue_slice"].attrs["ues"] = json.dumps(most_ues(sweep))
    return coordinates
