"""Which estimate is the best. Where there are limits, only those that met them compete."""

import numpy as np
import xarray as xr

from sweep.analysis.verdicts import has_no_limit, may_compete

_MORE_IS_BETTER = (
    *("weighted_rate", "percent_of_bound", "rate", "ue_rate", "timeline_rate", "packets_sent"),
    *("fairness", "cell_fairness", "delay_met", "rate_met", "drop_met"),
)
_LESS_IS_BETTER = (
    *("delay", "ue_delay", "delay_percentile", "packet_slots", "timeline_queue"),
    *("drop_probability", "ue_drop_probability", "late_or_dropped", "timeline_dropped", "timeline_drop_probability"),
    *("expired_share", "failed_share", "packets_dropped", "packets_expired", "transmissions_failed"),
    *("energy_per_bit", "radiated_energy_per_bit", "mean_power", "largest_power"),
)
BEST = dict.fromkeys(_MORE_IS_BETTER, "highest") | dict.fromkeys(_LESS_IS_BETTER, "lowest")
"""A measure that is not here, such as a slice's share of the subchannels, has no best."""


def among_whom(summary: xr.Dataset) -> str:
    """To follow "the highest mean"."""
    return "" if has_no_limit(summary).all() else " of those that met all limits"


def is_best(summary: xr.Dataset, among: list[str]) -> xr.DataArray:
    """Along these dimensions of what `summarize` gives. Equal means are all the best."""
    mean, y = summary["mean"], summary.attrs["y"]
    if y not in BEST:
        return xr.zeros_like(mean, bool)
    score = (mean if BEST[y] == "highest" else -mean).where(may_compete(summary) & np.isfinite(mean), -np.inf)
    return (score > -np.inf) & (score == score.max(among))
