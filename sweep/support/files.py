"""Reading what people write, and writing so that a reader never meets half a file."""

import errno
import json
import os
import re
import tempfile
import time
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sweep.support.errors import InputError, StorageError

_MOST_TOML_BYTES = 50_000_000
_MOST_KEY_PARTS = 200
_ENDLESS_KEY = re.compile(
    rf"""\.(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){{{_MOST_KEY_PARTS - 1}}}"""
)


def _decode(data: bytes) -> str:
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding.removesuffix('-sig').upper()}; save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, _MOST_TOML_BYTES + 1)
    if len(data) > _MOST_TOML_BYTES:
        raise InputError(f"the file is over {_MOST_TOML_BYTES:,} bytes, too large to be a settings file")
    text = _decode(data)
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"broken TOML: {error}{_quote_line(text, str(error))}") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Raises `TOMLDecodeError` for what is not TOML, and `InputError` for what is past tomllib's means."""
    if key := _ENDLESS_KEY.search(text):  # tomllib's memory grows as the square of a key's parts
        line = text.count("\n", 0, key.start()) + 1
        raise InputError(f"line {line} has a key of over {_MOST_KEY_PARTS} dotted parts")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise InputError("brackets are nested hundreds deep") from None
    except ValueError:
        raise InputError("a number has thousands of digits") from None


def _quote_line(text: str, message: str) -> str:
    number = message.partition("at line ")[2].partition(",")[0]
    return f": {text.split(chr(10))[int(number) - 1].strip()[:80]!a}" if number.isdigit() else ""


def shipped(name: str) -> Path:
    """A file of the project's top level. A wheel carries it inside the package."""
    package = Path(__file__).parents[1]
    return (package / "shipped" if (package / "shipped").exists() else package.parent) / name


def writable_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot write to this folder: {cause}") from None


_TEMPORARY = ".slicesweep-{}.tmp"
_ABANDONED_SECONDS = 86_400


def remove_abandoned(folder: Path) -> None:
    """Remove what a killed `replacing` left in this very folder."""
    for path in folder.glob(_TEMPORARY.format("[0-9a-f]" * 32)):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                path.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the temporary name that this yields. It takes the place of `path` only once it is whole."""
    temporary = path.with_name(_TEMPORARY.format(uuid.uuid4().hex))
    try:
        yield temporary
        with temporary.open("r+b") as file:  # Windows flushes only a file that is open for writing
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full, or the quota is spent" if is_full else error.strerror or error
        raise StorageError(f"cannot write {path}: {cause}") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)
