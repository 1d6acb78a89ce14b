"""What the reader of a result must be told beside its numbers."""

import json

import xarray as xr

from sweep.policies.numerics import outdated_notice
from sweep.results.gaps import gaps_in
from sweep.results.provenance import corrected_since


def warnings_of(dataset: xr.Dataset, name: str) -> list[str]:
    """About missing runs, about its scenario, and about corrections since it was run."""
    warnings = [*gaps_in(dataset), *json.loads(dataset.attrs.get("warnings", "[]"))]
    if labels := corrected_since(dataset):
        warnings.append(outdated_notice(name, ", ".join(labels)))
    return warnings
