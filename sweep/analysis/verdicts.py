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
"""The share of the replications that met all limits; NaN with no limit, or if only an undecided one is left."""
MISSED = {"delay": "missed delay", "rate": "missed rate", "drops": "missed drops"}
UNDECIDED = "too few packets"
"""Like those of `MISSED`, it holds the names of the slices as text."""
NO_LIMIT, UNLIMITED = "no limit", "slices with no limit"
"""Each [axes]: whether there is nothing to meet, and the names of the slices that set no limit."""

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


def _has_all_slices(dataset: xr.Dataset) -> bool:
    return dataset.sizes["slice"] == len(json.loads(dataset["ue_slice"].attrs["ues"]))


def _limits_set(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """`NO_LIMIT` and `UNLIMITED`. A deadline is no limit, since it only says which packets count as dropped."""
    unset = xr.full_like(dataset["status"].isel(policy=0, replication=0, drop=True), np.nan, float)
    delay, rate, drop = (dataset.data_vars.get(f"{kind}_limit", unset) for kind in ("delay", "rate", "drop"))
    has_ues = xr.ones_like(dataset["slice"], bool)
    if "distance" in dataset.data_vars and has_whole_slices(dataset):
        has_ues = (dataset["distance"].notnull() & (dataset["ue_slice"] == dataset["slice"])).any([_RUNS, "ue"])
    can_miss = (((delay > 0) | (rate > 0) | (drop < 1)) & has_ues).any("slice")
    is_known = "delay_limit" in dataset.data_vars and _has_all_slices(dataset)
    is_unlimited = delay.isnull() & rate.isnull() & drop.isnull() & has_ues & is_known
    return {NO_LIMIT: ~can_miss & is_known, UNLIMITED: _slice_names(is_unlimited)}


def has_no_limit(summary: xr.Dataset) -> xr.DataArray:
    """For each `met` of what `summarize` or `compare` gives."""
    return xr.zeros_like(summary["met"], bool) | summary.get(NO_LIMIT, False)


def may_compete(summary: xr.Dataset) -> xr.DataArray:
    return (summary["met"] == 1) | has_no_limit(summary)


def _share_but_for_drops(dataset: xr.Dataset) -> xr.DataArray:
    """Of the replications, those that met every limit that is not pooled."""
    met = dataset["limits_met"]
    if can_pool_drops(dataset) and _has_all_slices(dataset) and {"delay_met", "rate_met"} <= set(dataset):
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
    verdicts = _limits_set(dataset) | {MISSED[kind]: _slice_names(flags) for kind, flags in missed.items()}
    verdicts |= {UNDECIDED: _slice_names(undecided), MET: share.where(~verdicts[NO_LIMIT])}
    return select(result, sel).assign({name: each.variable for name, each in verdicts.items()})
