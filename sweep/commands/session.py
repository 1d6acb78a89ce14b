"""Running sweeps from start to end: what `sweep run` and `sweep.run` share."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sweep.commands.checks import check_limits, warnings_for
from sweep.engine.backends import Backend, choose_backend
from sweep.engine.corrections import recomputing_notice
from sweep.engine.demand import Workload, keys_of, workloads_of
from sweep.engine.progress import Reporter, counted
from sweep.engine.runner import complete
from sweep.policies.user import UserPolicy
from sweep.spec.definition import Sweep
from sweep.spec.sweepfile import Source, load_sweeps
from sweep.store import plans
from sweep.store.runs import Store
from sweep.support.errors import InputError, kind_of, located
from sweep.support.files import shipped

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_FILE = Path("sweeps.toml")
_MOST_CAUSES = 5
_DRAWN_EXTRAS = ("curves", "trace")


def resolve_source(source: Source | None, reporter: Reporter) -> Source:
    if source is None and not os.path.lexists(DEFAULT_FILE):
        reporter.say(f"There is no ./{DEFAULT_FILE}, so these are the paper's sweeps.")
        return shipped("sweeps.toml")
    return DEFAULT_FILE if source is None else source


def prepare(
    source: Source | None, only: str | Sequence[str], overrides: Mapping[str, Any] | None, reporter: Reporter
) -> list[Sweep]:
    """Validated, within the limits, and announced."""
    source = resolve_source(source, reporter)
    sweeps = load_sweeps(source, [only] if isinstance(only, str) else only, overrides)
    with nullcontext() if isinstance(source, Mapping) else located(source):
        for sweep in sweeps:
            check_limits(sweep)
    for sweep in sweeps:
        settings = sweep.settings
        replications = f"{settings.replications} to " * bool(settings.precision)
        replications += counted(settings.max_replications or settings.replications, "replication")
        reporter.say(
            f"{sweep.name}: {counted(len(sweep.points), 'point')} × {len(sweep.policies)} "
            f"{'policies' if len(sweep.policies) > 1 else 'policy'} × {replications}; slices {', '.join(sweep.slices)}"
        )
        for text in warnings_for(sweep):
            reporter.warn(text)
    return sweeps


class Session:
    """A store and a back end, which may serve several calls."""

    def __init__(self, out: Path | None, backend: Backend, reporter: Reporter, fresh: bool = False) -> None:
        self.out, self.backend, self.reporter, self.fresh = out, backend, reporter, fresh
        self.store = Store(out, reporter.warn)
        self._has_told_of_corrections = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.reporter.close()
        self.backend.close()

    def compute(self, sweeps: Sequence[Sweep]) -> tuple[list[list[Workload]], str]:
        """Gives each sweep's workloads, and a sentence on what was done."""
        self.store.prepare()
        workloads = [workloads_of(sweep) for sweep in sweeps]
        every_workload = [workload for each in workloads for workload in each]
        if self.fresh:
            for policy in (each for sweep in sweeps for each in sweep.policies.values()):
                if isinstance(policy, UserPolicy):
                    policy.code.forget_compiled()
        else:
            self.store.load(keys_of(every_workload))
            if not self._has_told_of_corrections and (notice := recomputing_notice(every_workload, self.store)):
                self._has_told_of_corrections = True
                self.reporter.warn(notice)
        tally = complete(every_workload, self.store, self.backend, self.reporter)
        self.reporter.close()
        self.store.tidy()
        return workloads, f"Computed {counted(tally.computed, 'run')}, and reused {counted(tally.reused, 'run')}."

    def run(self, sweeps: Sequence[Sweep], figures: bool) -> dict[str, xr.Dataset]:
        """A session's last call."""
        if self.out:
            self.store.prepare()
            plans.save(self.out, sweeps)
        workloads, sentence = self.compute(sweeps)
        self.backend.close()  # its memory, or its nodes, are not needed for building the results
        self.reporter.say(sentence)
        return publish(sweeps, workloads, self.store, self.out, figures, self.reporter)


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
            kept = f" The complete {sweep.name}.nc from before is kept." * (path.name != f"{sweep.name}.nc")
            reporter.say(f"Wrote {path}.{kept}")
            _remove_figures(path, reporter)
    for name, path in paths.items() if figures else ():
        _draw(datasets[name], path, reporter)
    return datasets


def _report_gaps(dataset: xr.Dataset, workloads: list[Workload], store: Store, reporter: Reporter) -> None:
    from sweep.engine.jobs import FAILURE
    from sweep.measurements.variables import Status
    from sweep.results.netcdf import count_status

    name = dataset.attrs["title"]
    if failed := count_status(dataset, Status.FAILED):
        reporter.warn(f"{name}: {counted(failed, 'run')} failed; the next call tries them again")
        causes: dict[str, str] = {}
        for workload in workloads:
            for case in workload.all_cases():
                failures, done = store.get(case.key, FAILURE), store.get(case.key, "main")
                for row in () if failures is None else failures:
                    if len(causes) < _MOST_CAUSES and (done is None or row["replication"] not in done["replication"]):
                        cause = row["cause"].decode(errors="ignore")
                        who = case.policy.name if case.policy else "the upper bound"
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
    for extra in (None, *_DRAWN_EXTRAS):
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
    extras = [extra for extra in _DRAWN_EXTRAS if extra in table["record"] and extra != table["plot"]["y"]]
    for extra in (None, *extras):
        try:
            figure = plot(dataset, extra)
        except InputError as error:
            reporter.warn(f"{path}: no figure was drawn: {error}")
            continue
        for file in _figure_files(path, extra):
            save(figure, file)


def run(
    source: Source | None = None,
    *,
    only: str | Sequence[str] = (),
    out: str | os.PathLike[str] | None = "results",
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    fresh: bool = False,
    client: Any = None,
    figures: bool = True,
    quiet: bool = False,
) -> dict[str, xr.Dataset]:
    """Run sweeps as the command `sweep run` does, and return a dict with each sweep's dataset under its name.

    `source` is a sweep file, or a dict of the same shape, whose lists of policies may also hold functions. The
    default is ./sweeps.toml, or the paper's sweeps if there is no such file. `only` names the sweeps to run, and
    `overrides` changes keys as `--set` does.

    The results and the run store go to the folder `out`; with `out=None`, nothing is stored or written. Stored runs
    are reused unless `fresh` is true. `figures=False` draws nothing, and `quiet=True` prints only warnings.

    `workers` is the number of worker processes. The default is one for each core, and 0 computes in this process.
    To compute on a Dask cluster instead, give a `dask.distributed.Client` as `client`.

    Bad input raises `InputError`, and a failed write raises `StorageError`. A run that fails raises nothing, but has
    a `status` and a `cause` in its dataset.

    >>> import sweep
    >>> quick = {"policies": ["random"], "axes": {"battery": [2, 6]}, "warmup": 100, "slots": 1000, "bound": False}
    >>> results = sweep.run({"sweeps": {"quick": quick}}, out=None, workers=0)
    >>> dict(results["quick"].weighted_rate.sizes)
    {'battery': 2, 'policy': 1, 'replication': 16}
    """
    reporter = Reporter(quiet)
    sweeps = prepare(source, only, overrides, reporter)
    with Session(
        None if out is None else Path(out),
        choose_backend(workers, client, figures and out is not None),
        reporter,
        fresh,
    ) as session:
        return session.run(sweeps, figures)
