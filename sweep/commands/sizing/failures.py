"""Which limits a policy fails at one point."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from sweep.analysis.estimates import summarize
from sweep.analysis.numbers import short
from sweep.analysis.verdicts import drops_fail, meets_limits
from sweep.measurements.variables import Status
from sweep.model.scenario import Scenario

ENDS = ("mean", "low", "high")
"""Drops go by one of them, so that no value stays undecided."""


class Failure(NamedTuple):
    kind: str
    text: str
    size: float  # from 0 for a near miss, to 1


def _in_runs(dataset: xr.Dataset) -> Iterator[Failure]:
    runs = dataset.sizes["replication"]
    if count := int((dataset["status"] == Status.INFEASIBLE).sum()):
        yield Failure("delay", f"delay limits impossible in {count} of {runs} runs", count / runs)
    for kind in (kind for kind in ("delay", "rate") if f"{kind}_met" in dataset.data_vars):
        for name in dataset["slice"].values:
            if count := int((dataset[f"{kind}_met"].sel(slice=name) == 0).sum()):
                yield Failure(kind, f"{kind} of {name} in {count} of {runs} runs", count / runs)


def _in_drops(dataset: xr.Dataset, drops: xr.DataArray, scenario: Scenario, target: float) -> Iterator[Failure]:
    for name, each in scenario.items():
        share, limit = drops.sel(slice=name).item(), each.max_drop or target
        if share > limit and (not each.max_drop or drops_fail(dataset)[drops.name].sel(slice=name)):
            yield Failure("drops", f"drops of {name} ({short(share)} against {short(limit)})", 1 - limit / share)


def failures_of(dataset: xr.Dataset, scenario: Scenario, drop: float) -> dict[str, list[Failure]]:
    """For each of `ENDS`. `drop` is the target of the slices that have no `max_drop`."""
    in_runs, drops = list(_in_runs(dataset)), summarize(dataset, "drop_probability")
    failures = {end: [*in_runs, *_in_drops(dataset, drops[end], scenario, drop)] for end in ENDS}
    unnamed = [Failure("other", "no run meets the limits", 1)]
    return {end: found or ([] if meets_limits(dataset, end) else unnamed) for end, found in failures.items()}


def has_a_target(scenario: Scenario, drop: float) -> bool:
    """One that a policy can miss."""
    slices = (slice_ for slice_ in scenario.slices if slice_.ues)
    return any(slice_.max_delay_ms or slice_.min_rate_mbps or (slice_.max_drop or drop) < 1 for slice_ in slices)


def failure_text(failures: list[Failure]) -> str:
    return ", ".join(each.text for each in failures)
