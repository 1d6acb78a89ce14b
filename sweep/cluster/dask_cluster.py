"""Batches on a `dask.distributed` cluster. Its workers need slicesweep, but no shared file system."""

import os
import shlex
import shutil
import signal
import threading
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from sweep.cluster import queue
from sweep.cluster.site import SiteSettings, cache_line, log_pattern
from sweep.cluster.worker_jobs import NAME, WorkerJobs
from sweep.engine.backends import Death, Deliver, work
from sweep.engine.jobs import Failure, Job, Rows
from sweep.engine.progress import Reporter
from sweep.policies import numerics
from sweep.support.errors import InputError, StorageError
from sweep.support.files import writable_folder, write_bytes

_CONNECT_SECONDS = 10
_NEVER_PAUSE = "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"  # with nothing to spill, it would never resume


def checked_work(revision: int, batch: list[Job]) -> list[Rows | Failure]:
    if revision != numerics.REVISION:
        raise InputError(
            f"a Dask worker has version {numerics.REVISION} of the numerics, and this machine has "
            f"version {revision}; install the same slicesweep on both"
        )
    return work(batch)


class Remote:
    shares_cache = False

    def __init__(self, client: Any, owned: ExitStack | None = None, jobs: WorkerJobs | None = None) -> None:
        """`owned` closes what was opened for it; a caller's own client stays open."""
        if not hasattr(client, "nthreads"):
            raise InputError(f"client: should be a dask.distributed.Client; got {client!r}")
        self._client, self._owned, self._jobs = client, owned or ExitStack(), jobs
        self._had_workers = True

    @property
    def workers(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def run(self, batches: Sequence[list[Job]], deliver: Deliver) -> None:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        pending, running, some_ended = deque(batches), dict[Any, list[Job]](), threading.Event()
        try:
            while pending or running:
                # No more than there are threads, so that a dying worker takes no waiting batch with it.
                for _ in range(min(self.workers - len(running), len(pending))):
                    batch = pending.popleft()
                    future = self._client.submit(checked_work, numerics.REVISION, _Opaque(batch), pure=False)
                    future.add_done_callback(lambda _: some_ended.set())
                    running[future] = batch
                some_ended.wait(1)  # and then look whether more workers have joined
                some_ended.clear()
                has_progressed = False
                for future in [future for future in running if future.done()]:
                    try:
                        outcome = future.result()
                    except KilledWorker:
                        outcome = Death("a Dask worker died")
                    deliver(running.pop(future), outcome)
                    has_progressed = True
                self._watch_workers(has_progressed)
        except ImportError as error:
            raise InputError(f"the Dask cluster lacks a package that it needs: {error}") from None
        except (CancelledError, OSError) as error:
            raise StorageError(f"lost the Dask scheduler ({error}); run again to go on") from None
        finally:
            for future in running:
                future.release()

    def _watch_workers(self, has_progressed: bool) -> None:
        if self._jobs:
            self._jobs.tend(has_progressed)
            return
        has_workers = has_progressed or bool(self._client.nthreads())
        if self._had_workers and not has_workers:
            Reporter().warn("the Dask cluster has no worker; waiting for one")
        self._had_workers = has_workers

    def close(self) -> None:
        self._owned.close()


class _Opaque(list[Job]):
    """Dask would search a plain list for tasks."""


def connect(address: str) -> Remote:
    from distributed import Client

    owned = ExitStack()
    try:
        return Remote(owned.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)), owned)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot reach a Dask scheduler there: {error}") from None


def start_on_slurm(site: SiteSettings, jobs: int, out: Path, reporter: Reporter) -> Remote:
    """The jobs are sent once there is work for them."""
    if not shutil.which("sbatch"):
        raise InputError("sbatch was not found; --slurm needs a machine with SLURM, such as a login node")
    # Importing dask_jobqueue takes over Ctrl-C.
    handler = signal.getsignal(signal.SIGINT)
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    signal.signal(signal.SIGINT, handler)
    writable_folder(logs := (out / "jobs").absolute())
    owned = ExitStack()
    try:
        cluster = SLURMCluster(
            n_workers=0,
            cores=site.cpus,
            processes=site.cpus,
            memory=f"{site.job_bytes}B",
            job_mem="0",  # for a line that is skipped; left to itself, dask-jobqueue fails on a memory of 0
            python=shlex.quote(site.python),
            interface=site.interface,
            job_name=NAME,
            job_script_prologue=[*site.setup, cache_line(out), _NEVER_PAUSE],
            job_directives_skip=["-t ", "--mem=", "--cpus-per-task="],
            job_extra_directives=[*site.directives(), f"--output={log_pattern(logs, 'dask-%j.log')}"],
            scheduler_options={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        )
    except ValueError as error:
        raise InputError(f"--slurm: {error}") from None
    owned.enter_context(cluster)
    try:
        # A job's workers are named job-ID, or job-ID-0, job-ID-1 and so on.
        job = cluster.job_cls(cluster.scheduler_address, name="job-$SLURM_JOB_ID", **cluster.new_spec["options"])
        queue.test_script(job.job_script(), site)
        write_bytes(script := logs / f"dask-{uuid.uuid4().hex[:6]}.sh", os.fsencode(job.job_script()))

        def connected() -> set[str]:
            return {name.split("-")[1] for name in map(str, list(cluster.scheduler.aliases)) if name.startswith("job-")}

        worker_jobs = owned.enter_context(closing(WorkerJobs(script, site, jobs, connected, reporter)))
        return Remote(owned.enter_context(Client(cluster, set_as_default=False)), owned, worker_jobs)
    except BaseException:
        owned.close()
        raise
