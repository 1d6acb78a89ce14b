"""Compute what is missing, on any back end, and store each batch as it arrives."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernels.compiler import cache
from sweep.engine.backends import Backend, Death, Outcome
from sweep.engine.demand import Workload, demands_of, in_batches, jobs_for, missing
from sweep.engine.jobs import MAIN, Case, Failure, Job, bound_case
from sweep.engine.progress import Reporter
from sweep.model.scenario import parse_scenario
from sweep.policies.user import UserPolicy
from sweep.spec.definition import RunSettings
from sweep.store.runs import Store
from sweep.support.errors import START_FAILED, InputError

_MOST_TRIALS = 100
_TINY = {"subchannels": 1, "fading_levels": 1, "slices": {"mmtc": {"distances_m": [10]}}}


class Tally(NamedTuple):
    """Of runs; bounds are not counted."""

    reused: int
    computed: int


def complete(
    workloads: Sequence[Workload],
    store: Store,
    backend: Backend,
    reporter: Reporter,
    is_ours: Callable[[str, int], bool] = lambda key, replication: True,
) -> Tally:
    """Goes round again for as long as points need more replications. A failed run is tried once a call."""
    tried: dict[str, set[int]] = {}
    computed = 0
    while True:
        demands, jobs = demands_of(workloads, store), list[Job]()
        for key, demand in demands.items():
            if todo := [r for r in missing(demand, store) if r not in tried.get(key, ()) and is_ours(key, r)]:
                jobs += jobs_for(demand, todo)
        computed += sum(len(job.replications) for job in jobs if job.case.policy)
        if jobs:
            compile_first(jobs, backend, reporter)
            reporter.expect(jobs)
            _run([job for job in jobs if not _needs_bound(job)], store, backend, reporter)
            _run(_with_bounds(filter(_needs_bound, jobs), store, reporter), store, backend, reporter)
        if not jobs or not any(workload.sweep.settings.precision for workload in workloads):
            wanted = sum(demand.counts[MAIN] for demand in demands.values() if demand.case.policy)
            return Tally(wanted - computed, computed)
        for job in jobs:
            tried.setdefault(job.case.key, set()).update(job.replications)


def _needs_bound(job: Job) -> bool:
    return job.case.policy is not None and job.case.policy.needs_bound


def _with_bounds(jobs: Iterable[Job], store: Store, reporter: Reporter) -> list[Job]:
    ready, failures = [], []
    for job in jobs:
        bound = bound_case(job.case.scenario, job.case.settings)
        found, rows = store.find(bound.key, MAIN, bound.stored_as(job.replications))
        lacking = [each for each, is_found in zip(job.replications, found, strict=True) if not is_found]
        failures += [Failure(job.case.key, each, "the upper bound that it needs failed") for each in lacking]
        if found.any():
            ready.append(replace(job, replications=tuple(r for r in job.replications if r not in lacking), bounds=rows))
    store.add(failures)
    return ready


def _run(jobs: list[Job], store: Store, backend: Backend, reporter: Reporter) -> None:
    """A batch whose worker dies is tried again run by run, so that a run which kills it costs no other."""
    again: list[list[Job]] = []

    def keep(batch: list[Job], outcome: Outcome) -> None:
        if isinstance(outcome, Death):
            reporter.warn(f"{outcome.cause}; its batch will be tried again, run by run")
            again.extend([run] for job in batch for run in job.single_runs())
        else:
            store.add(outcome)
            reporter.advance(batch)

    def keep_or_give_up(batch: list[Job], outcome: Outcome) -> None:
        if isinstance(outcome, Death):
            outcome = [Failure(batch[0].case.key, batch[0].replications[0], outcome.cause)]
        keep(batch, outcome)

    if jobs:
        backend.run(in_batches(jobs, backend.workers), keep)
    if again:
        backend.run(again, keep_or_give_up)


def _kernel_name(job: Job) -> str:
    kernel = job.case.policy.kernel if job.case.policy else "bound"
    return f"{kernel}-{job.width}{'-tail' * ('tail' in job.extras)}"


def _trial(job: Job) -> Job:
    """One slot that needs the same compiled code. A user's policy may need its own scenario, and gets it."""
    policy, settings = job.case.policy, RunSettings(warmup=0, slots=1)
    scenario = job.case.scenario if isinstance(policy, UserPolicy) else parse_scenario(_TINY)
    bounds = None
    if _needs_bound(job):
        bounds = np.zeros(1, [("multipliers", float, (1,)), ("afterstates", np.float32, (4, 4, 1))])
    return Job(Case(_kernel_name(job), scenario, policy, settings), (0,), job.width, job.extras & {"tail"}, 0, bounds)


def try_users_policies(workloads: Iterable[Workload], backend: Backend, reporter: Reporter) -> None:
    """For commands that run nothing themselves, but should refuse a policy that cannot start."""
    jobs = (Job(case, (0,), 1, frozenset(), 0) for workload in workloads for case in workload.runnable)
    compile_first((job for job in jobs if _may_not_start(job)), backend, reporter)


def _may_not_start(job: Job) -> bool:
    """A user's code may not compile, and only `start` can judge a parameter that is a table."""
    policy = job.case.policy
    if not isinstance(policy, UserPolicy):
        return False
    return bool(policy.code.digest) or any(not isinstance(v, float | None) for v in policy.parameters.values())


def _trial_name(job: Job) -> tuple[str, str]:
    return _kernel_name(job), job.case.policy.identity() if job.case.policy and _may_not_start(job) else ""


def compile_first(jobs: Iterable[Job], backend: Backend, reporter: Reporter) -> None:
    """Compile each kernel once, on all workers side by side, and try each user's policy before any work."""
    alike: dict[tuple[str, str], list[Job]] = {}
    for job in jobs:
        alike.setdefault(_trial_name(job), []).append(job)
    cold = {name for name, _ in alike if backend.shares_cache and not (cache.folder() / f"{name}.ready").exists()}
    trials = [group[0] for (name, own), group in alike.items() if own or name in cold]
    refusals: dict[tuple[str, str], str] = {}
    if cold:
        reporter.say("Compiling kernels for this machine. That happens once, and can take half a minute.")

    def note(batch: list[Job], outcome: Outcome) -> None:
        if isinstance(outcome, Death):
            return
        causes = [each.cause for each in outcome if isinstance(each, Failure) and each.is_bad_input]
        name = (batch[0].case.key, _trial_name(batch[0])[1])
        if len(causes) == len(outcome):
            refusals.setdefault(name, causes[0])
            if START_FAILED not in causes[0]:
                raise InputError(causes[0])
            return
        refusals.pop(name, None)
        if backend.shares_cache:
            with suppress(OSError):
                (cache.folder() / f"{batch[0].case.key}.ready").touch()

    if trials:
        # The slowest to compile go first.
        slowest = sorted(trials, key=lambda job: (not _needs_bound(job), job.case.policy is not None))
        backend.run([[_trial(job)] for job in slowest], note)
    # A policy that can start at some points is no bad input, and fails at the others alone.
    for name in list(refusals):
        others = list({job.case.key: job for job in alike[name]}.values())[:0:-1]
        if others:
            backend.run([[_trial(job) for job in others[:: -(-len(others) // _MOST_TRIALS)]]], note)
        if name in refusals:
            raise InputError(refusals[name])
