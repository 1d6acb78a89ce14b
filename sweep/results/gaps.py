"""What a result lacks, or falls short of."""

from collections.abc import Iterator

import xarray as xr

from sweep.engine.progress import counted
from sweep.measurements.variables import Status
from sweep.results.netcdf import count_status
from sweep.results.stuck import stuck_notices


def gaps_in(dataset: xr.Dataset) -> Iterator[str]:
    if failed := count_status(dataset, Status.FAILED):
        yield f"{counted(failed, 'run')} failed; the next call tries them again"
    if pending := count_status(dataset, Status.PENDING):
        yield f"the result is partial, with {counted(pending, 'run')} still to come"
    if "precision_met" in dataset and (capped := int((dataset["precision_met"] == 0).sum())):
        yield f"max_replications was reached before the precision at {counted(capped, 'point')}"
    if "converged" in dataset and (dataset["converged"] == 0).any():
        yield "value iteration did not converge everywhere; see the variable `converged`"
    if unsettled := count_status(dataset, Status.UNSETTLED):
        yield (
            f"value iteration gives no optimum in {counted(unsettled, 'run')}: it solves the long run, and these "
            "queues are far from it while they are measured. Lengthen warmup and slots, or shorten the buffers"
        )
    yield from stuck_notices(dataset)
