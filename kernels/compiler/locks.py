"""Locks between processes. They only spare work that would be done twice, so nothing may fail for want of one."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_MOST_WAIT_SECONDS = 600  # its holder may be a suspended job
_POLL_SECONDS = 0.2  # a thousand jobs may be asking one file server


@contextmanager
def locked_if_possible(path: Path) -> Iterator[None]:
    """Lustre and NFS are often mounted without `flock`."""
    with ExitStack() as held:
        with suppress(OSError):
            # A soft lock would outlive a holder that is killed.
            lock = FileLock(path, fallback_to_soft=False)
            held.enter_context(lock.acquire(_MOST_WAIT_SECONDS, _POLL_SECONDS))
        yield
