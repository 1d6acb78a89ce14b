"""How large a sweep and its result are, and refusing one that no machine should be given."""

import math

import numpy as np

from sweep.measurements.extra import Extent
from sweep.measurements.extras import EXTRAS
from sweep.measurements.variables import USUAL_VARIABLES, Variable
from sweep.spec.definition import RunSettings, Sweep
from sweep.spec.keys import given_or_default
from sweep.support.errors import InputError

MOST_RUNS = 10_000_000
MOST_POINTS = 1_000_000
MOST_RESULT_BYTES = 8e9


def _largest(sweep: Sweep, key: str, owner: str | None) -> int:
    columns = {t.owner: values for t, values in sweep.columns.items() if t.key == key and t.kind != "policy"}
    return max(columns.get(owner) or columns.get(None) or [given_or_default(sweep.parts[owner].keys, key)])


def most_ues(sweep: Sweep) -> dict[str, int]:
    """By slice, over all points."""
    return {name: _largest(sweep, "ues", name) for name in sweep.slices}


def most_subchannels(sweep: Sweep) -> int:
    return _largest(sweep, "subchannels", None)


def extra_labels(settings: RunSettings, subchannels: int) -> dict[str, np.ndarray]:
    """Of the dimensions that a sweep's extras add, given its most subchannels."""
    extent = Extent(settings.warmup, settings.slots, subchannels)
    dimensions = {name: each for extra in settings.record for name, each in EXTRAS[extra].dimensions.items()}
    return {name: np.asarray(each.labels(extent)) for name, each in dimensions.items()}


def variables_of(settings: RunSettings) -> dict[str, Variable]:
    """Those that a sweep's result can hold."""
    recorded = [extra for name, extra in EXTRAS.items() if name in settings.record]
    return USUAL_VARIABLES | {name: each for extra in recorded for name, each in extra.variables.items()}


def result_size(sweep: Sweep) -> int:
    """In bytes."""
    variables, labels = variables_of(sweep.settings), extra_labels(sweep.settings, most_subchannels(sweep))
    lengths = {name: len(own) for name, own in labels.items()} | {
        "policy": len(sweep.policies),
        "replication": sweep.settings.max_replications or sweep.settings.replications,
        "slice": len(sweep.slices),
        "ue": sum(most_ues(sweep).values()),
    }
    sizes = (math.prod(lengths[name] for name in each.dimensions.split()) for each in variables.values())
    return 8 * math.prod(sweep.shape) * sum(sizes)


def check_counts(sweep: Sweep, points: int) -> None:
    """Quick, and needs of the sweep's axes only those of `ues` and `subchannels`."""
    place, known_points = f"sweeps.{sweep.name}", math.prod(sweep.shape)
    runs = sweep.most_runs // known_points * points
    if runs > MOST_RUNS or points > MOST_POINTS:
        raise InputError(
            f"{place}: {runs:,} runs at {points:,} points are past the limit of {MOST_RUNS:,} runs or "
            f"{MOST_POINTS:,} points; use fewer axis values, policies or replications"
        )
    if (size := result_size(sweep) // known_points * points) > MOST_RESULT_BYTES:
        raise InputError(
            f"{place}: its result would take {size / 1e9:,.0f} GB, past the limit of {MOST_RESULT_BYTES / 1e9:.0f} GB; "
            "use fewer runs or UEs, record less, or split the sweep"
        )
