"""95% intervals over replications.

Every measure is a ratio `Σ top / Σ bottom` over replications: delay and drops of pooled counts, a plain mean with
1 below the line. The interval is Student's t on each replication's influence `(top − ratio·bottom) / mean bottom`,
which for a plain mean is the usual t interval. Probabilities and percentiles have theirs in `rare_events.py`.
"""

import numpy as np
import scipy  # which loads `special` at its first use
import xarray as xr

from sweep.measurements.rare_events import clopper_pearson

_RUNS = "replication"


def ratio_and_influence(top: xr.DataArray, bottom: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """(ratio, influence, count), over the replications that have both terms."""
    present = top.notnull() & bottom.notnull()
    top, bottom, count = top.where(present), bottom.where(present), present.sum(_RUNS)
    ratio = top.sum(_RUNS) / bottom.sum(_RUNS)
    return ratio, (top - ratio * bottom) / (bottom.sum(_RUNS) / count), count


def half_width(influence: xr.DataArray, count: xr.DataArray) -> xr.DataArray:
    freedom = (count - 1).where(count > 1)
    return scipy.special.stdtrit(freedom, 0.975) * np.sqrt((influence**2).sum(_RUNS, min_count=1) / freedom / count)


def binomial_interval(events: xr.DataArray, trials: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Clopper and Pearson's exact interval for independent trials; NaN if there are none."""
    share = (events / trials.where(trials > 0)).clip(max=1)
    _, low, high = xr.apply_ufunc(clopper_pearson, share, trials, output_core_dims=[[]] * 3)
    return low, high
