"""Whether a result's numbers are still those that this release would give."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sweep.policies import numerics
from sweep.policies.builtin import BUILT_IN
from sweep.policies.catalog import is_users

if TYPE_CHECKING:
    import xarray as xr


def corrected_since(dataset: xr.Dataset) -> list[str]:
    revision = int(dataset.attrs.get("numerics_version", numerics.REVISION))
    return corrected(tomllib.loads(dataset.attrs["sweep"]), revision, "upper_bound" in dataset)


def corrected(table: Mapping[str, Any], revision: int, has_bound: bool) -> list[str]:
    """The labels of a sweep file's policies, and its bound, that a correction after this revision may move."""
    parts = {"the upper bound": [numerics.BOUND]} if has_bound else {}
    for label, keys in table["policies"].items():
        if kind := BUILT_IN.get(keys["use"]):
            parts[label] = list(kind.all_parts())
        else:
            parts[label] = [numerics.SLOT] if is_users(keys["use"]) else [numerics.SLOT, keys["use"]]
    return [label for label, own in parts.items() if max(numerics.versions(own, numerics.REVISION).values()) > revision]
