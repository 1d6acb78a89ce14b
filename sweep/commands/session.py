"""Running sweeps from start to end: what `sweep run` and `sweep.run` share."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sweep.commands.backend import choose_backend
from sweep.commands.checks import check_limits
from sweep.commands.publishing import publish
from sweep.commands.warnings import stale_starts, warnings_for
from sweep.engine.backends import Backend
from sweep.engine.corrections import recomputing_notice
from sweep.engine.demand import Shortfall, Workload, keys_of, workloads_of
from sweep.engine.progress import Reporter, counted
from sweep.engine.runner import complete
from sweep.spec.definition import Sweep
from sweep.spec.sweepfile import Source, load_sweeps
from sweep.store import plans
from sweep.store.runs import Store
from sweep.support.errors import located
from sweep.support.files import shipped

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_FILE = Path("sweeps.toml")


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
        replications = counted(settings.max_replications or settings.replications, "replication")
        if settings.precision:
            replications = f"{settings.replications} to {replications}"
        reporter.say(
            f"{sweep.name}: {counted(len(sweep.points), 'point')} × {len(sweep.policies)} "
            f"{'policies' if len(sweep.policies) > 1 else 'policy'} × {replications}; slices {', '.join(sweep.slices)}"
        )
        for text in warnings_for(sweep):
            reporter.warn(text)
    for text in stale_starts(sweeps):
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

    def compute(self, sweeps: Sequence[Sweep], is_last: bool = False) -> tuple[list[list[Workload]], str]:
        """Gives each sweep's workloads, and a sentence on what was done."""
        self.store.prepare()
        workloads = [workloads_of(sweep) for sweep in sweeps]
        every_workload = [workload for each in workloads for workload in each]
        if self.fresh:
            for policy in (each for sweep in sweeps for each in sweep.policies.values()):
                if policy.code:
                    policy.code.forget_compiled()
        else:
            self.store.load(keys_of(every_workload))
        tally = complete(
            every_workload, self.store, self.backend, self.reporter, on_first_look=self._tell_of_corrections
        )
        self.reporter.close()
        if is_last:
            self.backend.close()  # its memory, or its nodes, are not needed for what follows
        self.store.tidy()
        return workloads, f"Computed {counted(tally.computed, 'run')}, and reused {counted(tally.reused, 'run')}."

    def _tell_of_corrections(self, shortfall: Shortfall) -> None:
        if self.fresh or self._has_told_of_corrections:
            return
        if notice := recomputing_notice(shortfall, self.store):
            self._has_told_of_corrections = True
            self.reporter.warn(notice)

    def run(self, sweeps: Sequence[Sweep], figures: bool) -> dict[str, xr.Dataset]:
        """A session's last call."""
        if self.out:
            self.store.prepare()
            plans.save(self.out, sweeps)
        workloads, sentence = self.compute(sweeps, is_last=True)
        self.reporter.say(sentence)
        return publish(sweeps, workloads, self.store, self.out, figures, self.reporter)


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
