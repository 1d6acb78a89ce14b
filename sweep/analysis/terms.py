"""Each measure as a ratio of two sums over the replications."""

import xarray as xr

from sweep.measurements.catalog import ESTIMATES
from sweep.measurements.variables import COUNTS
from sweep.support.errors import InputError


def held(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """A variable, which an older result lacks, and which gives way to an axis of its name."""
    if name in dataset.coords:
        raise InputError(f"an axis is named {name}, so this result lacks the variable of that name")
    if name not in dataset:
        raise InputError(f"this result lacks {name}; sweep collect writes it anew, with all of today's variables")
    return dataset[name]


def measure(dataset: xr.Dataset, y: str) -> xr.DataArray:
    """For each run. A limit that is not there is never missed, and so is stored as met; here it is neither."""
    values, limit = held(dataset, y), y.removesuffix("_met") + "_limit"
    return values.where(dataset[limit].notnull()) if y.endswith("_met") and limit in dataset.data_vars else values


def _by_slice(dataset: xr.Dataset, name: str) -> xr.DataArray:
    counts, owners = held(dataset, name), dataset["ue_slice"].values
    pieces = [counts.isel(ue=owners == each).sum("ue") for each in dataset["slice"].values]
    total = xr.concat(pieces, dataset["slice"]).transpose(..., "slice")
    return total.where(dataset["weighted_rate"].notnull())


def terms(dataset: xr.Dataset, y: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The top and the bottom of its ratio, for each replication."""
    if y == "energy_per_bit":
        return (dataset[y] * dataset["rate"]).where(dataset["rate"] != 0, 0.0), dataset["rate"]
    if y == "percent_of_bound":
        return 100 * dataset["weighted_rate"], dataset["upper_bound"]
    variable = ESTIMATES[y].variable

    def read(name: str) -> xr.DataArray:
        is_summed = name in COUNTS and variable.dimensions.endswith("slice")
        return _by_slice(dataset, name) if is_summed else held(dataset, name)

    if variable.ratio:
        return variable.ratio(read)
    return measure(dataset, y), xr.ones_like(dataset[y])
