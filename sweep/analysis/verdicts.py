"""Whether a policy met its limits at a point. Tables, figures and `size` all go by this.

Each replication must meet the delay limits and `min_rate_mbps`. One replication seldom has the packets to judge a
`max_drop` such as 1e-5, so that is judged on all of them together, and can stay undecided.
"""

import json
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from sweep.analysis.ends import probability_ends
from sweep.analysis.selection import has_whole_slices, select, select_but
from sweep.measurements.variables import Status
from sweep.results.measures import is_over

# What `judged` adds, each [axes, policy]. No axis can have these names.
MET = "share met"
"""The share of the replications that met all limits; NaN if only too few packets keep it from 1."""
MISSED = {"delay": "missed delay", "rate": "missed rate", "drops": "missed drops"}
UNDECIDED = "too few packets"
"""Like those of `MISSED`, it holds the names of the slices as text."""

_PER_RUN = {"delay": "delay_met", "rate": "rate_met", "drops": "drop_met"}
_RUNS = "replication"


def has_limit(dataset: xr.Dataset, name: Literal["rate_limit", "drop_limit"]) -> bool:
    return name in dataset.data_vars and bool(dataset[name].notnull().any())


def can_pool_drops(dataset: xr.Dataset) -> bool:
    has_counts = {"packets_dropped", "packets_arrived"} <= set(dataset)
    return has_counts and has_limit(dataset, "drop_limit") and has_whole_slices(dataset)


def pooled_drops(dataset: xr.Dataset) -> xr.Dataset:
    """[axes, policy, slice] the drop probability's `mean`, and the `low` and `high` that judge a `max_drop`.

    What is solved is judged by its mean.
    """
    found, is_sampled = probability_ends(dataset, "drop_probability"), dataset["policy_is_exact"] == 0
    return xr.Dataset({name: each.where(is_sampled, found["mean"]) for name, each in found.items()})


def drops_fail(dataset: xr.Dataset) -> xr.Dataset:
    """[axes, policy, slice] whether `mean`, `low` and `high` are over the limit. With no limit or traffic, none is."""
    fails = is_over(pooled_drops(dataset), dataset["drop_limit"])
    # The flags of an exact optimum allow for its solver's rounding.
    return fails & ((dataset["policy_is_exact"] == 0) | _failed_runs(dataset, "drop_met").any(_RUNS))


def _failed_runs(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """A result of release 0.1.0 has only `delay_met`."""
    if name in dataset.data_vars:
        return dataset[name] == 0
    return xr.zeros_like(dataset["status"], bool).expand_dims(slice=dataset["slice"].values)


def _share_but_for_drops(dataset: xr.Dataset) -> xr.DataArray:
    """Of the replications, those that met every limit that is not pooled."""
    met = dataset["limits_met"]
    has_all_slices = dataset.sizes["slice"] == len(json.loads(dataset["ue_slice"].attrs["ues"]))
    if can_pool_drops(dataset) and has_all_slices and {"delay_met", "rate_met"} <= set(dataset):
        failed = ((dataset["delay_met"] == 0) | (dataset["rate_met"] == 0)).any("slice")
        met = (~failed & (dataset["status"] != Status.INFEASIBLE)).where(met.notnull())
    with np.errstate(invalid="ignore"):
        return met.sum(_RUNS) / met.notnull().sum(_RUNS)


def meets_limits(dataset: xr.Dataset, end: str) -> xr.DataArray:
    """[axes, policy] with no verdict left open: each `max_drop` goes by this `end` of `pooled_drops`."""
    met = _share_but_for_drops(dataset) == 1
    return met & ~drops_fail(dataset)[end].any("slice") if can_pool_drops(dataset) else met


def _slice_names(flags: xr.DataArray) -> xr.DataArray:
    flags = flags.transpose(..., "slice")
    names = xr.full_like(flags.isel(slice=0, drop=True), "", object)
    rows = flags.values[is_named := flags.values.any(axis=-1)]
    slices = flags["slice"].values
    names.values[is_named] = [" and ".join(slices[row]) for row in rows]
    return names


def judged(result: xr.Dataset, sel: Mapping[str, Any] | None) -> xr.Dataset:
    """The selection, with the verdicts on all slices, whichever it keeps. A dataset that has verdicts keeps them."""
    if MET in result:
        return select(result, sel)
    dataset = select_but(result, sel, "slice", "ue", "ue_slice")
    missed = {kind: _failed_runs(dataset, name).any(_RUNS) for kind, name in _PER_RUN.items()}
    share, undecided = _share_but_for_drops(dataset), xr.zeros_like(missed["drops"])
    if can_pool_drops(dataset):
        fails = drops_fail(dataset)
        missed["drops"], undecided = fails["low"], fails["high"] & ~fails["low"]
        share = share.where(~missed["drops"].any("slice"), 0.0)
        share = share.where((share < 1) | ~undecided.any("slice"))
    verdicts = {MISSED[kind]: _slice_names(flags) for kind, flags in missed.items()}
    verdicts |= {UNDECIDED: _slice_names(undecided), MET: share}
    return select(result, sel).assign({name: each.variable for name, each in verdicts.items()})
