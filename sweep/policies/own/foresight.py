"""The user's files that a policy may load once it runs, which is after its key is settled.

Its code gives the names, and the import system says which files they mean. To foresee too much costs a needless
recomputation. What is not foreseen is refused when it loads.
"""

import ast
import dis
import os
import pkgutil
import types
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from sweep.policies.own.imports import Recorder
from sweep.policies.own.ownership import is_installed
from sweep.support.errors import InputError
from sweep.support.files import read_bytes

_LOADERS = {"import_module", "__import__", "spec_from_file_location", "SourceFileLoader"}


def files_beside(path: Path) -> dict[str, bytes]:
    """The file, and each module or whole package beside it that it names, at any remove. Stored keys fix the order."""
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


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


def _texts(constant: object) -> Iterator[str]:
    if isinstance(constant, str):
        yield constant
    elif isinstance(constant, tuple | frozenset):
        yield from (text for each in constant for text in _texts(each))


def _imports_in(code: types.CodeType) -> Iterator[str | None]:
    """Names as written, where `package.*` is all of its modules. None stands for one that a function computes."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("EXTENDED_ARG", "PUSH_NULL", "PRECALL")]
    for place, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            module = "." * steps[place - 2].argval + step.argval
            yield module
            yield from (f"{module}.{name}" if step.argval else module + name for name in steps[place - 1].argval or ())
        elif step.opname.startswith("LOAD_") and isinstance(step.argval, str) and step.argval in _LOADERS:
            arguments = list(takewhile(lambda each: each.opname != "CALL", steps[place + 1 :]))
            if [each.opname for each in arguments] == ["LOAD_CONST"]:
                yield str(arguments[0].argval)
            elif code.co_name != "<module>":
                yield None


def _edits_path(code: types.CodeType) -> bool:
    return code.co_name != "<module>" and {"sys", "path"} <= set(code.co_names)


class Found(NamedTuple):
    name: str  # empty if only its path can be trusted
    file: str


class Foresight:
    """To be used while the recorder is active, so that `sys.path` is as the policy left it."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._found: dict[Found, bytes] = {}
        self._unread: list[tuple[bytes, str, str]] = []
        self._tried: set[str] = set()
        self._later_path: list[str] = []  # folders that a function may add to `sys.path`
        self._is_path_unsettled = False

    def add_file(self, source: bytes, file: str, package: str) -> None:
        self._unread.append((source, file, package))

    def add_code(self, code: types.CodeType, folder: Path, package: str, texts: Collection[str] = ()) -> None:
        """`texts` are strings within the code's reach, other than its constants."""
        codes = list(nested_code(code))
        names = {name for each in codes for name in _imports_in(each)}
        edits_path = any(map(_edits_path, codes))
        if edits_path or None in names:
            texts = {*texts, *(text for each in codes for text in _texts(each.co_consts))}
            bases = (str(folder), str(folder.parent), os.getcwd())
            places = {os.path.join(base, text) for base in bases for text in ("", *texts)}
            folders = sorted(filter(os.path.isdir, places))
            if edits_path:
                self._is_path_unsettled = True
                self._later_path += folders
                self._tried.clear()
        if None in names:
            prefix = f"{package}." if package else ""
            names |= {prefix + module.name for module in pkgutil.iter_modules([str(folder)])}
            names |= {f"{text.rpartition('.')[0] if text.endswith('.') else text}.*" for text in texts}
            scripts = {text for text in texts if text.endswith(".py")}
            for file in {os.path.join(base, name) for base in folders for name in scripts}:
                if os.path.isfile(file) and not is_installed(file):
                    self._keep(Found("", os.path.realpath(file)), read_bytes(Path(file)), "")
        for name in filter(None, names):
            with suppress(ImportError):  # a relative name outside a package
                self._follow(resolve_name(name, package))

    def files(self) -> dict[Found, bytes]:
        """Compiled extensions are among them."""
        while self._unread:
            source, file, package = self._unread.pop()
            try:
                with warnings.catch_warnings(action="ignore"):
                    code = compile(source, file, "exec")
            except (SyntaxError, ValueError):
                continue  # an error only if it does get imported
            self.add_code(code, Path(file).parent, package)
        if self._is_path_unsettled:
            return {Found("", found.file): source for found, source in self._found.items()}
        return self._found

    def _follow(self, name: str) -> None:
        top, *rest = name.split(".")
        if name not in self._tried and top.isidentifier() and top != "__main__":
            self._tried.add(name)
            for spec in (self._recorder.locate(top), *(PathFinder.find_spec(top, [each]) for each in self._later_path)):
                self._descend(top, spec, rest)

    def _descend(self, name: str, spec: ModuleSpec | None, rest: Sequence[str]) -> None:
        if spec is None or is_installed(spec.origin or ""):
            return
        inside = list(spec.submodule_search_locations or ())
        if (
            spec.origin
            and spec.has_location
            and (found := Found(name, os.path.realpath(spec.origin))) not in self._found
        ):
            read = getattr(spec.loader, "get_data", lambda file: read_bytes(Path(file)))  # it may lie in an archive
            self._keep(found, read(spec.origin), name if inside else name.rpartition(".")[0])
        if inside and rest:
            for child in [module.name for module in pkgutil.iter_modules(inside)] if rest[0] == "*" else rest[:1]:
                self._descend(f"{name}.{child}", PathFinder.find_spec(child, inside), rest[1:])

    def _keep(self, found: Found, content: bytes, package: str) -> None:
        if found not in self._found and found.file.endswith(".py"):
            self.add_file(content, found.file, package)
        self._found[found] = content
