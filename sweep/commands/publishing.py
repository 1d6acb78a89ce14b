"""From the store to results and their figures, with a word on whatever is missing from them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.engine.demand import Workload
from sweep.engine.progress import Reporter, counted
from sweep.measurements.catalog import DRAWN
from sweep.measurements.variables import Status
from sweep.policies.task import MAIN
from sweep.spec.definition import Sweep
from sweep.store.rows import FAILURE
from sweep.store.runs import Store
from sweep.support.errors import InputError, kind_of

if TYPE_CHECKING:
    import xarray as xr

_MOST_CAUSES = 5


def publish(
    sweeps: Sequence[Sweep],
    workloads: Sequence[list[Workload]],
    store: Store,
    out: Path | None,
    figures: bool,
    reporter: Reporter,
) -> dict[str, xr.Dataset]:
    """Build the datasets, write them and then their figures, and name the causes of any failures."""
    from sweep.results.dataset import build_dataset
    from sweep.results.netcdf import write_result

    datasets, paths = {}, {}
    for sweep, own_workloads in zip(sweeps, workloads, strict=True):
        datasets[sweep.name] = dataset = build_dataset(sweep, own_workloads, store)
        _report_gaps(dataset, own_workloads, store, reporter)
        if out:
            paths[sweep.name] = path = write_result(dataset, out)
            if path.name == f"{sweep.name}.nc":
                reporter.say(f"Wrote {path}.")
            else:
                reporter.say(f"Wrote {path}. The complete {sweep.name}.nc from before is kept.")
            _remove_figures(path, reporter)
    for name, path in paths.items() if figures else ():
        _draw(datasets[name], path, reporter)
    return datasets


def _report_gaps(dataset: xr.Dataset, workloads: list[Workload], store: Store, reporter: Reporter) -> None:
    from sweep.results.netcdf import count_status

    name = dataset.attrs["title"]
    if failed := count_status(dataset, Status.FAILED):
        reporter.warn(f"{name}: {counted(failed, 'run')} failed; the next call tries them again")
        causes: dict[str, str] = {}
        for workload in workloads:
            for case in workload.all_cases():
                failures, done = store.get(case.key, FAILURE), store.get(case.key, MAIN)
                for row in () if failures is None else failures:
                    if len(causes) < _MOST_CAUSES and (done is None or row["replication"] not in done["replication"]):
                        cause = row["cause"].decode(errors="ignore")
                        who = case.task.name
                        place = (
                            f"{workload.sweep.describe(workload.point.number)}: {who}, replication {row['replication']}"
                        )
                        causes.setdefault(who + kind_of(cause), f"{place}: {cause}")
        for text in causes.values():
            reporter.warn(text)
    if pending := count_status(dataset, Status.PENDING):
        reporter.warn(f"{name}: the result is partial, with {counted(pending, 'run')} still to come")
    if "precision_met" in dataset and (capped := int((dataset["precision_met"] == 0).sum())):
        reporter.warn(f"{name}: max_replications was reached before the precision at {counted(capped, 'point')}")
    if "converged" in dataset and (dataset["converged"] == 0).any():
        reporter.warn(f"{name}: value iteration did not converge everywhere; see the variable `converged`")


def _figure_files(result: Path, extra: str | None) -> list[Path]:
    stem = f"{result.stem}.{extra}" if extra else result.stem
    return [result.with_name(stem + suffix) for suffix in (".png", ".pdf")]


def _remove_figures(result: Path, reporter: Reporter) -> None:
    """They show an earlier result."""
    for extra in (None, *DRAWN):
        for file in _figure_files(result, extra):
            if extra and file.with_suffix(".nc").exists():  # it is another sweep's
                continue
            try:
                file.unlink(missing_ok=True)
            except OSError as error:
                reporter.warn(f"{file} does not show the new result, and cannot be removed: {error.strerror}")


def _draw(dataset: xr.Dataset, path: Path, reporter: Reporter) -> None:
    from sweep.analysis.figures import plot, save
    from sweep.results.netcdf import sweep_table

    table = sweep_table(dataset)
    extras = [extra for extra in DRAWN if extra in table["record"] and extra != table["plot"]["y"]]
    for extra in (None, *extras):
        try:
            figure = plot(dataset, extra)
        except InputError as error:
            reporter.warn(f"{path}: no figure was drawn: {error}")
            continue
        for file in _figure_files(path, extra):
            save(figure, file)
