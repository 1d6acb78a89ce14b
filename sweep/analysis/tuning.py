"""The best setting of a policy whose parameters are axes."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analysis.numbers import estimate_text
from sweep.analysis.ranking import BEST, among_whom, is_best
from sweep.analysis.selection import place_text, telling_apart
from sweep.results.setup import axis_of, setup_of

BEST_SETTING = "best_setting"
_MOST_NOTES = 24


def tuned_axes(dataset: xr.Dataset) -> dict[str, list[str]]:
    """For each policy, the dimensions along which its parameters vary, and no key of the scenario moves with them."""
    setup = setup_of(dataset)
    axes = {t: axis.dims[0] for t in setup.columns if (axis := axis_of(dataset, t)) is not None and axis.size > 1}
    of_scenario = {dimension for target, dimension in axes.items() if target.kind != "policy"}
    tuned: dict[str, list[str]] = {}
    for target, dimension in axes.items():
        for label in setup.owners[target] if dimension not in of_scenario else ():
            tuned[label] = list(dict.fromkeys([*tuned.get(label, []), str(dimension)]))
    return tuned


def with_best_setting(dataset: xr.Dataset, summary: xr.Dataset) -> xr.Dataset:
    """The summary as it is, if nothing is tuned or its measure has no best."""
    if summary.attrs["y"] not in BEST or BEST_SETTING in summary.coords or not (tuned := tuned_axes(dataset)):
        return summary
    flags = xr.zeros_like(summary["mean"], bool)
    for label in tuned.keys() & set(summary["policy"].values):
        flags.loc[{"policy": label}] = is_best(summary.sel(policy=label), tuned[label])
    return summary.assign({BEST_SETTING: flags})


def _place(summary: xr.Dataset, at: dict[str, int]) -> str:
    names = (name for dimension in at for name in telling_apart(summary, dimension))
    return place_text({name: summary[name].values.item(at[str(summary[name].dims[0])]) for name in names})


def _note(label: str, place: str, settings: xr.Dataset) -> str:
    """`settings` has only the policy's own dimensions."""
    flags, where = settings[BEST_SETTING], f" at {place}" if place else ""
    if not flags.any():
        outcome = "meets" if (settings["met"] < 1).all() else "is shown to meet"
        return f"No setting of {label} {outcome} the limits{where}."
    first, *equals = np.argwhere(flags.values)
    at = dict(zip(map(str, flags.dims), first, strict=True))
    estimate = estimate_text(settings.attrs["y"], *(settings[name].isel(at).item() for name in ("mean", "low", "high")))
    note = f"Best setting of {label}{where}: {_place(settings, at)}, with {estimate}"
    if equals:
        return f"{note}; {len(equals) + 1} settings tie."
    for name, position in at.items():
        values = settings[name].values
        if values.dtype.kind in "iuf" and len(values) > 2 and values[position] in (values.min(), values.max()):
            return f"{note}; it is at an end of the axis {name}."
    return f"{note}."


def _notes(dataset: xr.Dataset, summary: xr.Dataset) -> Iterator[str]:
    tuned = tuned_axes(dataset)
    for label in (label for label in summary["policy"].values if label in tuned):
        others = {name: 0 for names in tuned.values() for name in names if name not in tuned[label]}  # all the same
        own = summary.sel(policy=label).isel(others)
        places = [str(name) for name in own["mean"].dims if name not in tuned[label]]
        for positions in np.ndindex(*(own.sizes[name] for name in places)):
            at = dict(zip(places, positions, strict=True))
            if (settings := own.isel(at))["mean"].notnull().any():
                yield _note(label, _place(own, at), settings)


def best_setting_notes(dataset: xr.Dataset, summary: xr.Dataset) -> list[str]:
    """A sentence for each tuned policy, at each point of the other axes."""
    if BEST_SETTING not in summary.data_vars:
        return []
    notes = list(itertools.islice(_notes(dataset, summary), _MOST_NOTES + 1))
    if len(notes) > _MOST_NOTES:
        notes[-1] = "The full table marks the best setting at the other points."
    rule = f"A best setting has the {BEST[summary.attrs['y']]} {summary.attrs['long_name']}{among_whom(summary)}."
    return [rule, *notes] if notes else []
