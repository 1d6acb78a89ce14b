"""A checksum of a whole result or figure, after its last byte. A figure's also covers its name.

HDF5's own checksums leave out scalars, the index of an array's chunks, and a heap in which damage makes it loop for
ever. HDF5 ignores what follows its data and cuts it off when it edits a file, so no edit leaves a stale seal.
"""

import os
import zlib
from pathlib import Path
from typing import BinaryIO

_FORMAT = b"\nslicesweep crc32 %08x\n"
_MARK, _LENGTH = _FORMAT.partition(b"%")[0], len(_FORMAT % 0)
_BLOCK = 2**22


def _seal_of(file: BinaryIO, length: int, name: str = "") -> bytes:
    file.seek(0)
    checksum = zlib.crc32(os.fsencode(name))
    for start in range(0, length, _BLOCK):
        checksum = zlib.crc32(file.read(min(_BLOCK, length - start)), checksum)
    return _FORMAT % checksum


def add_seal(path: Path, name: str = "") -> None:
    with path.open("ab+") as file:
        file.write(_seal_of(file, path.stat().st_size, name))


def _seals(path: Path, name: str = "") -> tuple[bytes, bytes] | None:
    """The one that it has, if any, and the one that it should have."""
    with path.open("rb") as file:
        length = file.seek(max(path.stat().st_size - _LENGTH, 0))
        return (seal, _seal_of(file, length, name)) if (seal := file.read()).startswith(_MARK) else None


def has_seal(path: Path, as_named: bool = False) -> bool:
    """With `as_named`, only an unbroken one counts, which was made for a file of this name."""
    try:
        seals = _seals(path, path.name) if path.is_file() else None
    except OSError:
        return False
    return seals is not None and (not as_named or seals[0] == seals[1])


def check_seal(path: Path) -> None:
    """Raises `ValueError` if it is broken. A file without one passes."""
    if (seals := _seals(path)) and seals[0] != seals[1]:
        raise ValueError("it does not match its checksum")
