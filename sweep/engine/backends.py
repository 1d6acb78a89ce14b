"""Where batches run on this machine: in this process, or in a process for each worker.

Dask schedules the batches on a cluster (`sweep.engine.remote`), but not here. Batches depend on nothing and are already
in their best order, so it would have nothing to decide. Its local scheduler also loses every batch when one process
dies, and its distributed one opens ports and takes seconds to start.

This module imports little, so that a worker can start while the command still loads the rest.
"""

from __future__ import annotations

import os
import queue
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from kernels.compiler import cache
from sweep.support.garbage import collect_garbage_rarely

if TYPE_CHECKING:
    from sweep.engine.jobs import Job
    from sweep.store.rows import Failure, Rows

_FEW_BATCHES = 50


class Death(NamedTuple):
    cause: str


Outcome: TypeAlias = "list[Rows | Failure] | Death"
Deliver: TypeAlias = "Callable[[list[Job], Outcome], None]"


class Backend(Protocol):
    shares_cache: bool  # its workers use this machine's compiled kernels

    @property
    def workers(self) -> int: ...

    def run(self, batches: Sequence[list[Job]], deliver: Deliver) -> None:
        """Calls `deliver` once for each batch, never two at once."""

    def close(self) -> None: ...


def usable_cores() -> int:
    """`os.cpu_count` would see the whole of a shared node."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(cores, int(granted)) if granted.isdigit() else cores


def work(batch: list[Job]) -> list[Rows | Failure]:
    """What every worker runs. Only workers load Numba."""
    from sweep.engine.execute import execute_batch

    return execute_batch(batch)


def _load_numba() -> None:
    import_module("sweep.engine.execute")
    import_module("kernels.model.simulation")
    import_module("kernels.compiler.jit").load_runtime()


class InProcess:
    """For a debugger."""

    workers, shares_cache = 1, True

    def run(self, batches: Sequence[list[Job]], deliver: Deliver) -> None:
        for batch in batches:
            deliver(batch, work(batch))

    def close(self) -> None:
        pass


def _start_worker(parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    collect_garbage_rarely()
    threading.Thread(target=follow_parent, daemon=True).start()


class _Worker:
    """A pool of one, so that a death breaks no other worker's batch.

    Unlike `multiprocessing`, loky does not run the user's script again in each worker.
    """

    def __init__(self) -> None:
        self._pool: Any = None
        self._lock, self._is_closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future | None:
        """Gives None once it is closed."""
        import loky

        with self._lock:
            if self._is_closed:
                return None
            one_thread = {name: os.environ.get(name, "1") for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")}
            self._pool = self._pool or loky.ProcessPoolExecutor(
                1, initializer=_start_worker, initargs=(os.getpid(),), env=one_thread
            )
            return self._pool.submit(function, *arguments)

    def call(self, batch: list[Job], started: threading.Event) -> Outcome:
        import loky

        try:
            future = self.submit(work, batch)
            started.set()
            return future.result() if future else Death("the run was stopped")
        except loky.BrokenProcessPool as error:
            self._pool = None
            codes = str(error).partition("exit codes of the workers are {")[2].partition("}")[0]
            return Death("a worker died" + (f" with {codes}" if codes else ""))

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._pool:
                self._pool.shutdown(kill_workers=True)


class Local:
    shares_cache = True

    def __init__(self, workers: int, imports: Sequence[str] = ()) -> None:
        """`imports` are modules that the caller will need afterwards; they load while the workers work."""
        self.workers, self._imports = workers, imports
        # loky renews a worker that has grown by 300 MB. Ours do with compiled code and tables, and no batch is lost.
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while some jobs", module="loky")
        cache.folder()  # settled before the workers inherit the environment
        self._all = [_Worker() for _ in range(workers)]
        self._idle = queue.LifoQueue[_Worker]()
        for worker in self._all:
            self._idle.put(worker)
        self._lock, self._is_closed = threading.Lock(), False

    def start_early(self) -> None:
        """Let the first worker load Numba, which takes a second, before there is a batch for it."""
        with ThreadPoolExecutor(1, initializer=_leave_ctrl_c_to_the_main_thread) as thread:
            thread.submit(self._all[-1].submit, _load_numba).result()

    @contextmanager
    def _idle_worker(self) -> Iterator[_Worker]:
        worker = self._idle.get()
        try:
            yield worker
        finally:
            self._idle.put(worker)

    def run(self, batches: Sequence[list[Job]], deliver: Deliver) -> None:
        pending, started = deque(batches), threading.Event()

        def feed() -> None:
            while True:
                with self._idle_worker() as worker:
                    try:
                        batch = pending.popleft()
                    except IndexError:
                        return
                    outcome = worker.call(batch, started)
                with self._lock:
                    if not self._is_closed:
                        deliver(batch, outcome)

        # The spare thread feeds a worker while its last batch is being stored.
        threads = ThreadPoolExecutor(self.workers + 1, initializer=_leave_ctrl_c_to_the_main_thread)
        try:
            feeders = [threads.submit(feed) for _ in range(self.workers + 1)]
            started.wait(1.0)
            # A long run can spare the time of these imports more easily than their memory.
            for name in self._imports if len(batches) <= _FEW_BATCHES else ():
                with suppress(ImportError):  # whoever needs it will say so
                    import_module(name)
            for feeder in as_completed(feeders):
                feeder.result()
        finally:
            pending.clear()
            threads.shutdown(wait=False)

    def close(self) -> None:
        with self._lock:  # lets a batch that is being stored finish
            self._is_closed = True
        for worker in self._all:
            worker.close()


def _leave_ctrl_c_to_the_main_thread() -> None:
    # A worker inherits this mask, and so prints no traceback if Ctrl-C comes while it starts.
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
