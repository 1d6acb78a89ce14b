"""An output folder's sweeps: their state, collecting them, and cancelling their jobs.

Runs are judged by the store alone, since SLURM soon forgets a job that has ended.
"""

from collections import Counter
from pathlib import Path

import xarray as xr

from sweep.cluster import queue
from sweep.cluster.claims import Claims
from sweep.cluster.submission import COLLECT_SUFFIX, queued_claims, submissions
from sweep.commands.publishing import publish
from sweep.engine.corrections import is_outdated, names_of
from sweep.engine.demand import Workload, demands_of, keys_of, missing, workloads_of
from sweep.engine.progress import Reporter
from sweep.policies.numerics import REVISION, outdated_notice
from sweep.policies.task import MAIN
from sweep.spec.definition import Sweep
from sweep.store import plans
from sweep.store.rows import FAILURE
from sweep.store.runs import Store
from sweep.support.errors import InputError, kind_of
from sweep.support.table import Table

_STATES = ("done", "running", "failed", "missing")


def _load(out: Path, reporter: Reporter) -> tuple[list[Sweep], list[list[Workload]], Store]:
    sweeps, store = plans.load(out), Store(out, reporter.warn)
    workloads = [workloads_of(sweep) for sweep in sweeps]
    store.load(keys_of(workload for own in workloads for workload in own))
    for sweep, own in zip(sweeps, workloads, strict=True):
        cases = (case for workload in own for case in workload.all_cases())
        if sweep.numerics < REVISION and (names := names_of(filter(is_outdated, cases))):
            reporter.warn(outdated_notice(sweep.name, names))
    return sweeps, workloads, store


def status(out: Path, reporter: Reporter) -> Table:
    try:
        queued = queued_claims(out)
    except InputError as error:
        reporter.warn(f"{error}; runs that are queued count as missing")
        queued = Claims()
    sweeps, workloads, store = _load(out, reporter)
    rows, causes = [], dict[str, str]()
    for sweep, own in zip(sweeps, workloads, strict=True):
        counts = {"runs": Counter[str](), "bounds": Counter[str]()}
        for key, demand in demands_of(own, store).items():
            count, lacking = counts["runs" if demand.case.task.is_policy else "bounds"], missing(demand, store)
            failures = store.get(key, FAILURE)
            failed = {} if failures is None else {int(row["replication"]): row["cause"] for row in failures}
            count["done"] += demand.counts[MAIN] - len(lacking)
            for each in lacking:
                if queued.covers(key, each):
                    count["running"] += 1
                elif each in failed:
                    count["failed"] += 1
                    cause = failed[each].decode(errors="ignore")
                    causes.setdefault(kind_of(cause), f"{sweep.name}: {cause}")
                else:
                    count["missing"] += 1
        rows += [[sweep.name, kind, *(f"{count[s]:,}" for s in _STATES)] for kind, count in counts.items() if count]
    notes = ["Running includes what waits in SLURM's queue.", *list(causes.values())[:5]]
    return Table(str(out), ["sweep", "of", *_STATES], rows, [False, False, *[True] * len(_STATES)], notes)


def collect(out: Path, figures: bool, reporter: Reporter) -> dict[str, xr.Dataset]:
    sweeps, workloads, store = _load(out, reporter)
    store.prepare()
    store.tidy()
    return publish(sweeps, workloads, store, out, figures, reporter)


def cancel(out: Path) -> int:
    """Gives the number of jobs and array tasks that it stopped."""
    if not (out / "plans").is_dir():
        raise InputError(f"{out}: no sweep was run or submitted into this folder")
    # The collecting jobs go first, or the end of their arrays would start them.
    names = [name + suffix for suffix in (COLLECT_SUFFIX, "") for name in submissions(out)]
    live = queue.live_tasks(names)
    for name in filter(live.__contains__, names):
        queue.cancel(name)
    return sum(map(len, live.values()))
