"""Where a result came from: whether this release would still give its numbers, and the paths that it names."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.policies import numerics
from sweep.policies.builtin import BUILT_IN
from sweep.policies.catalog import is_users
from sweep.support.paths import without_paths

if TYPE_CHECKING:
    import xarray as xr


def for_others(content: Any, dataset: xr.Dataset) -> Any:
    """Plain data about a result, without the absolute paths that releases up to 0.2.0 left in it."""
    return without_paths(content, tomllib.loads(dataset.attrs["sweep"]), Path("/"))


def result_for_others(dataset: xr.Dataset) -> xr.Dataset:
    texts = {name: value for name, value in dataset.attrs.items() if isinstance(value, str)}
    labels = {name: own.values.tolist() for name, own in dataset.coords.items() if own.dtype.kind in "OU"}
    texts, short = for_others([texts, labels], dataset)
    changed = {name: dataset[name].variable.copy(data=short[name]) for name in labels if short[name] != labels[name]}
    return dataset.assign_attrs(texts).assign_coords(changed)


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
