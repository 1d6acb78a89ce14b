"""Means over replications with 95% intervals, alone or as paired differences.

Every figure is a ratio `Σ top / Σ bottom` over replications: delay and drops of pooled counts, a plain mean with
1 below the line. The interval is Student's t on each replication's influence `(top − ratio·bottom) / mean bottom`,
which for a plain mean is the usual t interval.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from sweep.analysis.selection import find, has_whole_slices, select
from sweep.measurements.variables import ESTIMATES, PERCENTILES, SHARES
from sweep.results.measures import percentiles
from sweep.results.netcdf import open_result
from sweep.support.errors import InputError, fold, match

Result = str | os.PathLike[str] | xr.Dataset
_RUNS = "replication"


def _by_slice(dataset: xr.Dataset, name: str) -> xr.DataArray:
    pieces = [dataset[name].isel(ue=dataset["ue_slice"].values == each).sum("ue") for each in dataset["slice"].values]
    total = xr.concat(pieces, dataset["slice"]).transpose(..., "slice")
    return total.where(dataset["weighted_rate"].notnull())


def _terms(dataset: xr.Dataset, y: str) -> tuple[xr.DataArray, xr.DataArray]:
    match y:
        case "delay":
            return _by_slice(dataset, "packet_slots") * dataset["slot_length"], _by_slice(dataset, "packets_sent")
        case "drop_probability":
            return _by_slice(dataset, "packets_dropped"), _by_slice(dataset, "packets_arrived")
        case "ue_delay":
            return dataset["packet_slots"] * dataset["slot_length"], dataset["packets_sent"]
        case "ue_drop_probability":
            return dataset["packets_dropped"], dataset["packets_arrived"]
        case "energy_per_bit":
            return (dataset[y] * dataset["rate"]).where(dataset["rate"] != 0, 0.0), dataset["rate"]
        case "late_or_dropped":
            dropped = _by_slice(dataset, "packets_dropped")
            return dataset["packets_late"] + dropped, _by_slice(dataset, "packets_sent") + dropped
        case "percent_of_bound":
            return 100 * dataset["weighted_rate"], dataset["upper_bound"]
    return dataset[y], xr.ones_like(dataset[y])


def ratio_and_influence(top: xr.DataArray, bottom: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """(ratio, influence, count), over the replications that have both terms."""
    present = top.notnull() & bottom.notnull()
    top, bottom, count = top.where(present), bottom.where(present), present.sum(_RUNS)
    ratio = top.sum(_RUNS) / bottom.sum(_RUNS)
    return ratio, (top - ratio * bottom) / (bottom.sum(_RUNS) / count), count


def half_width(influence: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    freedom = (count - 1).where(count > 1)
    return stdtrit(freedom, 0.975) * np.sqrt((influence**2).sum(_RUNS, min_count=1) / freedom / count)


def known_figure(dataset: xr.Dataset, y: str) -> str:
    y = match("y", y, ESTIMATES)
    extra = ESTIMATES[y].extra
    if extra and {"bound": "upper_bound", "tail": "delay_histogram"}[extra] not in dataset:
        setting = "bound = true" if extra == "bound" else f'record = ["{extra}"]'
        raise InputError(f"{y} needs a sweep with {setting}")
    if y in dataset and "slice" in dataset[y].dims and not has_whole_slices(dataset):
        raise InputError(f"{y} belongs to a whole slice; for single UEs use ue_rate, ue_delay or ue_drop_probability")
    return y


def _share_met(met: xr.DataArray) -> xr.DataArray:
    return met.sum(_RUNS) / met.notnull().sum(_RUNS)


def _labelled(fields: dict[str, xr.DataArray], dataset: xr.Dataset, y: str) -> xr.Dataset:
    order = [name for name in (*dataset["status"].dims, ...) if name != _RUNS]
    labels = {"y": y, "units": ESTIMATES[y].units, "long_name": ESTIMATES[y].long_name}
    summary = xr.Dataset({name: each.drop_attrs(deep=False) for name, each in fields.items()}, attrs=labels)
    summary = summary.transpose(*order, missing_dims="ignore").drop_vars("policy_is_exact", errors="ignore")
    return summary.assign_coords({name: dataset[name].variable for name in summary.coords})


@np.errstate(divide="ignore", invalid="ignore")
def summarize(result: Result, y: str = "weighted_rate", sel: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Estimate the measure `y` over the replications, with its 95% interval.

    `result` is a dataset or the path of its file. `sel` keeps only some labels, as in `{"policy": ["qsi", "index"]}`.

    The dataset that it returns holds the `mean`, the interval from `low` to `high`, and the `count` of replications
    behind them. Its `met` is the share of replications that met all delay limits. One replication gives no interval.

    >>> import sweep
    >>> delays = sweep.summarize("results/load.nc", "delay", sel={"slice": "urllc"})
    >>> list(delays)
    ['mean', 'low', 'high', 'count', 'met']
    >>> delays["mean"].dims
    ('arrival_rate', 'battery', 'policy', 'slice')
    """
    dataset = select(open_result(result), sel)
    y = known_figure(dataset, y)
    if y == "delay_percentile":
        pooled = dataset["delay_histogram"].sum(_RUNS).transpose(..., "delay_bin")
        slots = xr.apply_ufunc(percentiles, pooled, input_core_dims=[["delay_bin"]], output_core_dims=[["percentile"]])
        mean = (
            slots.assign_coords(percentile=list(PERCENTILES)).sel(percentile=dataset["percentile"])
            * dataset["slot_length"]
        )
        margin, count = mean * np.nan, dataset["weighted_rate"].notnull().sum(_RUNS)
    else:
        mean, influence, count = ratio_and_influence(*_terms(dataset, y))
        margin = half_width(influence, count)
    high = (mean + margin).clip(max=1 if y in SHARES else np.inf)
    fields = {"mean": mean, "low": (mean - margin).clip(min=0), "high": high, "count": count}
    return _labelled(fields | ({} if y == "upper_bound" else {"met": _share_met(dataset["limits_met"])}), dataset, y)


@np.errstate(divide="ignore", invalid="ignore")
def compare(
    result: Result, baseline: str, y: str = "weighted_rate", sel: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Subtract the policy `baseline` from each other policy, replication by replication, in the measure `y`.

    `result` and `sel` are as in `summarize`. The dataset that it returns holds the `mean` difference, its 95% interval
    from `low` to `high`, and the `count` of replications. `significant` says whether the interval leaves out 0.

    `met` and `baseline_met` are the shares of replications in which the policy and the baseline met all delay limits.
    Check them, because a higher rate that comes from missing a limit is no gain.

    >>> import sweep
    >>> gains = sweep.compare("results/load.nc", baseline="q-factor")
    >>> gains["policy"].values.tolist()
    ['proportional-fair', 'index']
    >>> is_better = gains["significant"] & (gains["mean"] > 0) & (gains["met"] == 1)
    """
    whole = select(open_result(result), None)
    y = known_figure(whole, y)
    if y in ("upper_bound", "delay_percentile"):
        raise InputError(f"{y} has no value for each policy and replication, so it cannot be paired")
    baseline = str(whole["policy"].values[find(whole["policy"], baseline)[0]])
    others = select(whole, sel).drop_sel(policy=baseline, errors="ignore")
    if not others.sizes["policy"]:
        raise InputError(f"there is no policy beside {baseline} to compare")
    base = select(whole, {key: value for key, value in (sel or {}).items() if fold(key) != "policy"})
    base = base.drop_vars("policy_is_exact").sel(policy=baseline, drop=True)
    terms = [*_terms(others, y), *_terms(base, y)]
    paired = sum(term.notnull() * 1 for term in terms) == len(terms)
    top, bottom, base_top, base_bottom = (term.where(paired) for term in terms)
    value, influence, count = ratio_and_influence(top, bottom)
    base_value, base_influence, _ = ratio_and_influence(base_top, base_bottom)
    mean, margin = value - base_value, half_width(influence - base_influence, count)
    fields = {"mean": mean, "low": mean - margin, "high": mean + margin, "count": count}
    fields |= {"significant": abs(mean) > margin, "met": _share_met(others["limits_met"])}
    fields["baseline_met"] = _share_met(base["limits_met"])
    return _labelled(fields, others, y).assign_attrs(baseline=baseline)
