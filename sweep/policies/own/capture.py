"""From a user's file or object to its `Code`. Stored runs are found by the digests made here."""

import os
import sys
import types
from collections.abc import Iterable, Iterator
from importlib.machinery import BYTECODE_SUFFIXES, EXTENSION_SUFFIXES
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from sweep.policies.declaration import Declaration, declared
from sweep.policies.own import imports, pickling
from sweep.policies.own.code import Code, Helper, digest_of
from sweep.policies.own.fingerprint import Fingerprint
from sweep.policies.own.foresight import Foresight, Found, files_beside
from sweep.policies.own.imports import Recorder
from sweep.policies.own.opening import module_name, run_source, top_names
from sweep.support.errors import InputError, located
from sweep.support.files import read_bytes


def _read_data(declaration: Declaration, folder: Path) -> tuple[tuple[str, bytes], ...]:
    data = []
    for name in declaration.data:
        with located(f"data file {name}"):
            data.append((name, read_bytes(folder / name)))
    return tuple(data)


def _flat(files: Any) -> list[bytes]:
    return [part for name, content in files for part in (name.encode(), content)]


def _numbers_in(value: Any) -> Iterator[bytes]:
    if isinstance(value, list | tuple):
        yield from (part for item in value for part in _numbers_in(item))
    elif isinstance(value, Number | np.ndarray | np.generic) and not (array := np.asarray(value)).dtype.hasobject:
        yield repr((array.dtype, array.shape)).encode() + array.tobytes()


def _constants(modules: Iterable[types.ModuleType]) -> list[bytes]:
    """Top-level numbers may come from a file or the environment, and Numba freezes them into the code it caches."""
    return [part for module in modules for _, value in sorted(vars(module).items()) for part in _numbers_in(value)]


def _path_from(folder: Path, file: str) -> str:
    path = Path(file)
    if path.drive != folder.drive:
        return path.relative_to(path.anchor).as_posix()
    return Path(os.path.relpath(path, folder.resolve())).as_posix()


def _helpers(recorder: Recorder, foresight: Foresight, folder: Path) -> list[Helper]:
    """What was loaded, and what may yet be."""
    for each in recorder.loaded:
        foresight.add_file(each.source, each.file, each.module.__package__ or "")
    loaded = {Found(each.name, each.file): each.source for each in recorder.loaded}
    files = {found.file for found in loaded}
    names = [found.name for found in loaded]
    later = {
        Found("" if name in names else name, file): source
        for (name, file), source in foresight.files().items()
        if Found(name, file) not in loaded and (name or file not in files)
    }
    # A name that has meant two files cannot stand for either.
    return sorted(
        Helper(name if names.count(name) < 2 else "", _path_from(folder, file), file, source)
        for (name, file), source in (later | loaded).items()
    )


def _keyed(helpers: Iterable[Helper]) -> list[bytes]:
    """By their modules' names, so that moving a folder recomputes nothing."""
    return _flat((helper.module or helper.name, helper.source) for helper in helpers)


def _travelling(helpers: Iterable[Helper]) -> tuple[Helper, ...]:
    """A compiled extension is loaded where it lies."""
    return tuple(
        helper for helper in helpers if not helper.origin.endswith(tuple(EXTENSION_SUFFIXES + BYTECODE_SUFFIXES))
    )


def from_file(reference: str, folder: Path) -> Code:
    file, colon, function = reference.rpartition(":")
    if not colon or not function.strip().isidentifier():
        raise InputError(f'{reference!r} should name a function too, as in "my_policy.py:greedy"')
    path, function = (folder / Path(file.strip()).expanduser()).absolute(), function.strip()
    with located(file):
        sources = files_beside(path)
        recorder = Recorder(path.parent, top_names(list(sources)[1:]))
        with recorder.active():
            data = _read_data(run_source(sources[path.name], path, path, function), path.parent)
            foresight = Foresight(recorder)
            foresight.add_file(sources[path.name], str(path), "")
            helpers = _helpers(recorder, foresight, path.parent)
    beside = {os.path.realpath(path.parent / name): name for name in sources}
    others = [helper for helper in helpers if helper.origin not in beside]
    # A file beside it needs an entry only if it goes by another name, as from a folder on `sys.path`.
    renamed = [
        each for each in helpers if each.origin in beside and each.module not in ("", _dotted(beside[each.origin]))
    ]
    modules = [sys.modules[module_name(sources[path.name], path)], *recorder.loaded_modules()]
    digest = digest_of(function.encode(), *_flat(sources.items()), *_flat(data), *_constants(modules), *_keyed(others))
    return Code(function, str(path), digest, function, tuple(sources.items()), b"", data, _travelling(others + renamed))


def _dotted(name: str) -> str:
    return name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def from_object(target: Any) -> Code:
    declaration = declared(target)
    name = getattr(declaration.decide, "__name__", type(declaration.decide).__name__).strip("<>")
    with located(name):
        with imports.lock, pickling.by_value():
            fingerprint, pickled = Fingerprint(declaration), pickling.dump(declaration)
        data = _read_data(declaration, Path())
        with (recorder := Recorder(None)).active():
            pickling.load(pickled)  # some objects are pickled as a name, and so import their module
            foresight = Foresight(recorder)
            for function in fingerprint.functions:
                file, package = (function.__globals__.get(key) or "" for key in ("__file__", "__package__"))
                foresight.add_code(function.__code__, Path(file).parent.absolute(), package, fingerprint.texts)
            helpers = _helpers(recorder, foresight, Path.cwd())
    origin = getattr(getattr(declaration.decide, "__code__", None), "co_filename", name)
    digest = digest_of(fingerprint.bytes, *_flat(data), *_constants(recorder.loaded_modules()), *_keyed(helpers))
    return Code(name, origin, digest, pickled=pickled, data=data, helpers=_travelling(helpers))
