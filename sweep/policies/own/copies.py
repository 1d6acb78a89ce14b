"""The copies of a user's files, in the compile cache, from which a policy runs."""

from pathlib import Path

from kernels.compiler import cache
from sweep.support.errors import StorageError
from sweep.support.files import write_bytes


def keep_copy(path: Path, content: bytes) -> None:
    """A copy that was cut short might still load, and give other numbers, so it is compared."""
    try:
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(path, content)
    except (OSError, StorageError) as error:
        # `write_bytes` names the file, whose long path would crowd out the advice.
        raise StorageError(cache.trouble(error if isinstance(error, OSError) else error.__context__)) from None
