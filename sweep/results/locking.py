"""HDF5 reports a lock that it cannot take as "permission denied", or as "HDF error"."""

import sys
from contextlib import suppress
from pathlib import Path


def lock_trouble(path: Path) -> str | None:
    """The cause to report, if this file cannot be locked."""
    if sys.platform == "win32":
        return None
    import fcntl

    with suppress(OSError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return "another program has it open for writing"
        except OSError:
            return "its file system cannot lock files; set HDF5_USE_FILE_LOCKING=FALSE before Python starts"
    return None
