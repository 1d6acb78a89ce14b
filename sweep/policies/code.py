"""A user's policy as bytes that travel with a plan and are part of each run's key."""

import ast
import base64
import hashlib
import importlib
import os
import sys
import threading
import traceback
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from numbers import Number
from pathlib import Path
from typing import Any, Self

import numpy as np

from kernels import cache
from sweep.errors import InputError, located, match
from sweep.files import read_bytes
from sweep.policies import pickling
from sweep.policies.copies import keep_copy
from sweep.policies.declaration import Declaration, declared


@dataclass(frozen=True)
class Code:
    name: str  # its label by default
    origin: str  # for messages: its file's path, or where else it came from
    digest: str  # empty for the classics, which are part of the package
    function: str = ""
    sources: tuple[tuple[str, bytes], ...] = ()  # its file first, then the files beside it that it imports
    pickled: bytes = b""  # for an object
    data: tuple[tuple[str, bytes], ...] = ()

    def to_json(self) -> dict[str, Any]:
        def text(content: bytes) -> str:
            return base64.b64encode(content).decode()

        files = {key: [[name, text(content)] for name, content in getattr(self, key)] for key in ("sources", "data")}
        return asdict(self) | files | {"pickled": text(self.pickled)}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        files = {key: tuple((name, base64.b64decode(text)) for name, text in given[key]) for key in ("sources", "data")}
        fields: dict[str, Any] = given | files | {"pickled": base64.b64decode(given["pickled"])}
        return cls(**fields)

    @property
    def folder(self) -> Path:
        """Where this machine keeps its copy, and its compiled form."""
        return cache.folder() / "policies" / (self.digest or self.name)

    def forget_compiled(self) -> None:
        """Numba freezes in the constants of installed packages, which the digest does not cover."""
        for index in self.folder.rglob("*.nbi") if self.digest else ():
            index.unlink(missing_ok=True)

    def data_path(self, name: str) -> Path:
        # In its place beside the source if it has one, so that paths from `__file__` work too.
        is_inside = not Path(name).is_absolute() and ".." not in Path(name).parts
        return self.folder / (name if is_inside else Path(_hash(name.encode())) / Path(name).name)


def _hash(*parts: bytes) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()


def classic(name: str) -> Code:
    return Code(name, name, "", name.replace("-", "_"))


def _local_sources(path: Path) -> dict[str, bytes]:
    """The file, and every module or package beside it that it imports, at any remove."""
    sources, pending = dict[str, bytes](), [path]
    while pending:
        file = pending.pop()
        if (name := file.relative_to(path.parent).as_posix()) in sources:
            continue
        sources[name] = read_bytes(file)
        try:
            nodes = list(ast.walk(ast.parse(sources[name], str(file))))
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{name}, line {getattr(error, 'lineno', 1)}: {getattr(error, 'msg', error)}") from None
        imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module}
        for module in sorted(imported):
            top = path.parent / module.partition(".")[0]
            if top.name not in ("sweep", "kernels"):
                named = [top.with_suffix(".py"), path.parent / f"{module.replace('.', '/')}.py"]
                is_package = (top / "__init__.py").exists() or named[1].exists()
                pending += [*filter(Path.is_file, named), *(sorted(top.rglob("*.py")) if is_package else [])]
    return sources


_imports = threading.RLock()  # `sys.path` belongs to all the threads of a Dask worker
_opened: dict[str, tuple[Declaration, dict[str, types.ModuleType]]] = {}


@contextmanager
def _beside(folder: Path, sources: list[str], modules: dict[str, types.ModuleType]) -> Iterator[None]:
    """Let a policy import its own files, though another policy may have files of the same names."""
    tops = {Path(name).parts[0].removesuffix(".py") for name in sources}

    def take_out() -> dict[str, types.ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in tops}

    others, wrote_no_bytecode = take_out(), sys.dont_write_bytecode
    sys.modules.update(modules)
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # cached bytecode misses an edit made within the same second
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        sys.path.remove(str(folder))
        modules.update(take_out())
        sys.modules.update(others)


def _module_name(source: bytes, file: Path) -> str:
    return f"_policy_{_hash(source, os.fsencode(file))}"


def _run_source(source: bytes, file: Path, shown_as: Path, function: str) -> Declaration:
    module = types.ModuleType(_module_name(source, file))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, shown_as, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(shown_as)]
        raise InputError(f"line {lines[-1] if lines else 1}: {type(error).__name__}: {error}") from None
    own = [name for name, value in vars(module).items() if callable(value) or isinstance(value, Declaration)]
    return declared(getattr(module, function if function in own else match("function", function, own)))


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


def from_file(reference: str, folder: Path) -> Code:
    file, colon, function = reference.rpartition(":")
    if not colon or not function.strip().isidentifier():
        raise InputError(f'{reference!r} should name a function too, as in "my_policy.py:greedy"')
    path, function = (folder / Path(file.strip()).expanduser()).absolute(), function.strip()
    with located(file):
        sources = _local_sources(path)
        with _beside(path.parent, list(sources)[1:], helpers := dict[str, types.ModuleType]()):
            data = _read_data(_run_source(sources[path.name], path, path, function), path.parent)
    modules = [sys.modules[_module_name(sources[path.name], path)], *(helpers[name] for name in sorted(helpers))]
    digest = _hash(function.encode(), *_flat(sources.items()), *_flat(data), *_constants(modules))
    return Code(function, str(path), digest, function, tuple(sources.items()), data=data)


def from_object(target: Any) -> Code:
    declaration = declared(target)
    name = getattr(declaration.decide, "__name__", type(declaration.decide).__name__).strip("<>")
    with located(name):
        pickled, fingerprint = pickling.by_value(declaration)
        data = _read_data(declaration, Path())
    origin = getattr(getattr(declaration.decide, "__code__", None), "co_filename", name)
    return Code(name, origin, _hash(fingerprint, *_flat(data)), pickled=pickled, data=data)


def _unpack(code: Code) -> Declaration:
    if not code.digest:
        return getattr(importlib.import_module(f"sweep.policies.classics.{code.function}"), code.function)
    files = [(code.folder / name, content) for name, content in code.sources]
    for path, content in files + [(code.data_path(name), content) for name, content in code.data]:
        keep_copy(path, content)
    if code.pickled:
        return pickling.load(code.pickled)
    importlib.invalidate_caches()
    (copy, source), original = files[0], Path(code.origin)
    # A debugger's breakpoints are set in the original.
    is_unchanged = original.is_file() and original.read_bytes() == source
    with located(code.origin):
        return _run_source(source, copy, original if is_unchanged else copy, code.function)


@contextmanager
def opened(code: Code) -> Iterator[Declaration]:
    """The policy's functions, from the bytes that travelled rather than from the files as they are now."""
    key = code.digest or code.name
    helpers = [name for name, _ in code.sources[1:]]
    with _imports:
        declaration, modules = _opened.get(key, (None, {}))
        with _beside(code.folder, helpers, modules) if helpers else nullcontext():
            declaration = declaration or _unpack(code)
            _opened[key] = (declaration, modules)
            if helpers:  # it may import them only once it runs
                yield declaration
                return
    yield declaration
