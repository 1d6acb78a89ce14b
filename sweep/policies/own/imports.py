"""Standing in the import system while a policy's code runs, to note the files that it loads or to supply them."""

import importlib
import os
import sys
import threading
import types
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from typing import Any, NamedTuple

from kernels.compiler import objects
from sweep.policies.own.ownership import attributes_of, is_installed, is_policys_import, own_modules
from sweep.support.errors import InputError
from sweep.support.files import read_bytes

POLICY_PREFIX = "_policy_"  # of the module that a policy's file runs as
_NEVER_SET_ASIDE = ("__main__", "__mp_main__", POLICY_PREFIX)

lock = threading.RLock()  # the import system belongs to all the threads of a Dask worker


class Imports:
    """A policy's own modules and `sys.path`, apart from those of a notebook or of another policy."""

    def __init__(self, folder: Path | None, shadowing: Iterable[str]) -> None:
        """`shadowing` are top-level names that mean the policy's files, even if a library has them too."""
        self.modules: dict[str, types.ModuleType] = {}
        self.set_aside: dict[str, types.ModuleType] = {}
        self.shadowing = frozenset(shadowing)
        self._path = [str(folder)] if folder else []
        importlib.invalidate_caches()

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if _is_numbas_lookup(sys._getframe(1)):
            raise ModuleNotFoundError(name)
        return self.spec_of(name, path)

    def spec_of(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """None leaves it to Python."""
        raise NotImplementedError

    def source_of(self, module: types.ModuleType, file: str, is_policys: bool) -> tuple[bytes, str] | None:
        """What to run in place of the file, and the file to show it as. None leaves it to Python."""
        raise NotImplementedError

    def _take_out(self) -> dict[str, types.ModuleType]:
        names = {name for name in own_modules() if not name.startswith(_NEVER_SET_ASIDE)}
        if self.shadowing:
            names |= {name for name in sys.modules.copy() if name.partition(".")[0] in self.shadowing}
        return {name: sys.modules.pop(name) for name in names}

    @contextmanager
    def _loading(self) -> Iterator[None]:
        """A finder never hears of `spec_from_file_location`, but every source file passes through this loader."""
        usual, thread = SourceFileLoader.exec_module, threading.get_ident()

        def exec_module(loader: SourceFileLoader, module: types.ModuleType) -> None:
            is_policys = (
                threading.get_ident() == thread
                and not is_installed(os.fspath(loader.path))
                and is_policys_import(sys._getframe(1))
            )
            if not (found := self.source_of(module, os.path.realpath(loader.path), is_policys)):
                return usual(loader, module)
            if hasattr(module, "__path__"):
                _adopt_extensions(module)
            # From the source, since cached bytecode misses an edit made within the same second.
            exec(loader.source_to_code(*found), vars(module))

        SourceFileLoader.exec_module = exec_module  # type: ignore[assignment, method-assign]
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            SourceFileLoader.exec_module = usual  # type: ignore[method-assign]

    @contextmanager
    def active(self) -> Iterator[None]:
        with lock:
            others, path = self._take_out(), list(sys.path)
            self.set_aside = others
            sys.modules.update(self.modules)
            sys.path[:] = dict.fromkeys(self._path + path)
            try:
                with self._loading():
                    yield
            finally:
                self.modules, self._path = self._take_out(), list(sys.path)
                sys.modules.update(others)
                sys.path[:] = path + [each for each in self._path if each not in path and is_installed(str(each))]


def _is_numbas_lookup(frame: types.FrameType) -> bool:
    """Numba imports the module of a function that it compiles, which would run a script again. It can do without."""
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("importlib", "_frozen_importlib")):
        frame = frame.f_back
    return objects.is_module_lookup(frame)


def _adopt_extensions(package: types.ModuleType) -> None:
    """Compiled extensions load once a process, so a package that is loaded again must be given them."""
    for name, module in sys.modules.copy().items():
        parent, _, child = name.rpartition(".")
        if parent == package.__name__:
            setattr(package, child, module)


class Loaded(NamedTuple):
    name: str  # empty if it was loaded by its path
    file: str
    source: bytes
    module: types.ModuleType


class Recorder(Imports):
    """Loads the user's files as they are now, and notes them."""

    def __init__(self, folder: Path | None, shadowing: Iterable[str] = ()) -> None:
        super().__init__(folder, shadowing)
        self.loaded: list[Loaded] = []
        self._asked: set[str] = set()

    def loaded_modules(self) -> list[types.ModuleType]:
        """Once it is no longer active. Stored keys fix the order."""
        named = {name: each for name, each in self.modules.items() if name.partition(".")[0] in self.shadowing}
        named |= {each.name: each.module for each in self.loaded if each.name}
        return [*(named[name] for name in sorted(named)), *(each.module for each in self.loaded if not each.name)]

    def locate(self, name: str, path: Sequence[str] | None = None) -> ModuleSpec | None:
        """Where an import would lead. It runs none of the user's code."""
        finders = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        if spec := next(filter(None, (finder.find_spec(name, path) for finder in finders)), None):
            return spec
        # A notebook may have loaded it from a place that is not on `sys.path`.
        file = attributes_of(self.set_aside.get(name)).get("__file__")
        return spec_from_file_location(name, file) if file and os.path.isfile(file) else None

    def spec_of(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        self._asked.add(name)
        return self.locate(name, path) if name in self.set_aside else None

    def source_of(self, module: types.ModuleType, file: str, is_policys: bool) -> tuple[bytes, str] | None:
        if not is_policys:
            return None
        is_by_name = module.__name__ in self._asked and sys.modules.get(module.__name__) is module
        self._asked.discard(module.__name__)
        self.loaded.append(Loaded(module.__name__ if is_by_name else "", file, read_bytes(Path(file)), module))
        return self.loaded[-1].source, file


class Carried(NamedTuple):
    """A file that travelled with a policy."""

    source: bytes
    original: Path
    copy: Path

    def shown_as(self) -> Path:
        """A debugger's breakpoints are set in the original. But Numba's cache beside it misses edits to other files."""
        is_unchanged = self.original.is_file() and self.original.read_bytes() == self.source
        return self.original if is_unchanged and b"cache" not in self.source else self.copy


class Supplier(Imports):
    """Loads the files that travelled, and refuses any other code of the user's, as it is not in the key."""

    def __init__(
        self,
        folder: Path,
        shadowing: Iterable[str],
        files: Iterable[Carried],
        named: Mapping[str, Path],
        allowed: Collection[bytes] | None,
    ) -> None:
        """`named` gives modules their `__file__`. `allowed` is other content that is in the key; None allows all."""
        super().__init__(folder, [*shadowing, *(name for name in named if "." not in name)])
        self._files = {os.path.realpath(path): file for file in files for path in (file.original, file.copy)}
        self._named, self._allowed, self._refusal = named, allowed, ""

    def spec_of(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        if name in self._named:
            return spec_from_file_location(name, self._named[name])
        if any(each.startswith(f"{name}.") for each in self._named):
            return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        return None

    def source_of(self, module: types.ModuleType, file: str, is_policys: bool) -> tuple[bytes, str] | None:
        if carried := self._files.get(file):
            return carried.source, str(carried.shown_as())
        if not is_policys:
            return None
        source = Path(file).read_bytes()
        if self._allowed is not None and source not in self._allowed:
            self._refusal = (
                f"{file} is first loaded during a run, so an edit to it would go unnoticed; "
                "import it at the top of the policy's file, or name it in sweep.policy(data=[...])"
            )
            raise InputError(self._refusal)
        return source, file

    @contextmanager
    def active(self) -> Iterator[None]:
        with super().active():
            self._refusal = ""
            yield
            if self._refusal:  # the policy caught it, and went on without the file
                raise InputError(self._refusal)
