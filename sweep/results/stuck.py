"""UEs that a run leaves stuck for good. A longer queue takes more airtime, and so can cost more than a full battery."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from sweep.engine.progress import counted
from sweep.model.link import LinkBudget
from sweep.model.quantities import FORGIVEN
from sweep.model.scenario import Scenario

_MOST_NAMED = 5


def _longest_affordable_queue(budget: LinkBudget) -> np.ndarray:
    """[ue] from a full battery, on any number of subchannels at their best. 0 if it cannot send at all."""
    longest, battery = np.zeros(len(budget.wanted_dbm)), budget.slice.stored_units + FORGIVEN
    for count in budget.counts_to_try:
        packets, energy = budget.packets(count, slice(-1, None))[:, 0], budget.slot_energy(count)
        affordable = np.where(energy <= battery, np.inf, packets * battery / np.maximum(energy, battery))
        longest = np.maximum(longest, np.where(packets >= 1 - FORGIVEN, affordable, 0).max(axis=1))
        if (longest >= budget.slice.buffer).all():
            break
    return np.floor(longest)


def stuck_ues(arrays: Mapping[str, np.ndarray], scenarios: Sequence[Scenario], slice_of: np.ndarray) -> np.ndarray:
    """[point, policy, replication, ue] 1 or 0, and NaN where there is no run."""
    queues = arrays["queue_at_end"]
    stuck = queues * 0
    for index in np.unique(slice_of):
        has_queue = (queues > 1) & (slice_of == index)
        for point in np.flatnonzero(has_queue.any(axis=(1, 2, 3))).tolist():
            radio, slice_ = scenarios[point].radio, scenarios[point].slices[index]
            if not slice_.is_on_mains and slice_.deadline_ms is None:
                runs, ues = has_queue[point].any(axis=0).nonzero()
                longest = _longest_affordable_queue(LinkBudget(radio, slice_, -arrays["path_loss"][point, runs, ues]))
                stuck[point][:, runs, ues] += (longest > 0) & (queues[point][:, runs, ues] > longest)
    return stuck


def stuck_notices(dataset: xr.Dataset) -> Iterator[str]:
    if "stuck" not in dataset.data_vars or not (stuck := dataset["stuck"] == 1).any():
        return
    ues, policies = (dataset[name].values[stuck.any(set(stuck.dims) - {name})].tolist() for name in ("ue", "policy"))
    named = ", ".join(ues[:_MOST_NAMED]) + (f" and {len(ues) - _MOST_NAMED} more" if len(ues) > _MOST_NAMED else "")
    runs = counted(int(stuck.any("ue").sum()), "run")
    yield (
        f"{named} got stuck for good in {runs} of {', '.join(policies)}: the queue grew so long that sending from it "
        "costs more than a full battery. A larger battery, a shorter buffer or a deadline_ms prevents that; "
        "the variable `stuck` says where it happened"
    )
