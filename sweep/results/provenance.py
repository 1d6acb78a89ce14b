"""Whether a result's numbers are still those that this release would give."""

import tomllib

import xarray as xr

from sweep.policies import numerics
from sweep.policies.builtin import BUILT_IN
from sweep.policies.catalog import is_users


def corrected_since(dataset: xr.Dataset) -> list[str]:
    """The labels of its policies, and its bound, that a later correction may move."""
    revision = int(dataset.attrs.get("numerics_version", numerics.REVISION))
    parts = {"the upper bound": [numerics.BOUND]} if "upper_bound" in dataset else {}
    for label, keys in tomllib.loads(dataset.attrs["sweep"])["policies"].items():
        if kind := BUILT_IN.get(keys["use"]):
            parts[label] = list(kind.all_parts())
        else:
            parts[label] = [numerics.SLOT] if is_users(keys["use"]) else [numerics.SLOT, keys["use"]]
    return [label for label, own in parts.items() if max(numerics.versions(own, numerics.REVISION).values()) > revision]
