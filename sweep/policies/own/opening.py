"""From a `Code` to its functions, out of the bytes that travelled rather than the files as they are now."""

import importlib
import os
import sys
import traceback
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.policies.declaration import Declaration, declared
from sweep.policies.own import imports, pickling
from sweep.policies.own.code import Code, Helper, digest_of, is_inside
from sweep.policies.own.copies import keep_copy
from sweep.policies.own.imports import Carried, Supplier
from sweep.support.errors import InputError, located, match


def module_name(source: bytes, file: Path) -> str:
    return imports.POLICY_PREFIX + digest_of(source, os.fsencode(file))


def run_source(source: bytes, file: Path, shown_as: Path, function: str) -> Declaration:
    module = types.ModuleType(module_name(source, file))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, shown_as, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(shown_as)]
        raise InputError(f"line {lines[-1] if lines else 1}: {type(error).__name__}: {error}") from None
    own = [name for name, value in vars(module).items() if callable(value) or isinstance(value, Declaration)]
    return declared(getattr(module, function if function in own else match("function", function, own)))


def top_names(sources: Iterable[str]) -> set[str]:
    return {Path(name).parts[0].removesuffix(".py") for name in sources}


def _copy_of(code: Code, name: str) -> Path:
    return Path(os.path.normpath(code.home / name))


def _carried(code: Code) -> list[Carried]:
    """The policy's own file comes first."""
    files = [(name, Path(code.origin).parent / name, source) for name, source in code.sources]
    files += [(helper.name, Path(helper.origin), helper.source) for helper in code.helpers or ()]
    return [Carried(source, original, _copy_of(code, name)) for name, original, source in files]


def _write_copies(code: Code, were_checked: bool) -> None:
    """A crash or a full disk can leave a copy empty or cut. Each process compares them once, and then their sizes."""
    copies = [(file.copy, file.source) for file in _carried(code)]
    for path, content in copies + [(code.data_path(name), content) for name, content in code.data]:
        if not (were_checked and path.is_file() and path.stat().st_size == len(content)):
            keep_copy(path, content)


def _file_of(code: Code, helper: Helper) -> Path:
    """Its `__file__`, from which it may look for declared data, which travelled, or for other files, which did not."""
    copy, original = _copy_of(code, helper.name), Path(helper.origin)
    has_data = any(_copy_of(code, name).is_relative_to(copy.parent) and is_inside(name) for name, _ in code.data)
    return original if original.is_file() and not has_data else copy


def _supplier(code: Code) -> Supplier:
    named = {helper.module: _file_of(code, helper) for helper in code.helpers or () if helper.module}
    allowed = None if code.helpers is None else [content for _, content in code.data]
    return Supplier(code.home, top_names(name for name, _ in code.sources[1:]), _carried(code), named, allowed)


def _unpack(code: Code) -> Declaration:
    with located(code.origin):
        if code.pickled:
            return pickling.load(code.pickled)
        own = _carried(code)[0]
        return run_source(own.source, own.copy, own.shown_as(), code.function)


_opened: dict[tuple[Path, bool], tuple[Supplier, Declaration]] = {}


@contextmanager
def opened(code: Code) -> Iterator[Declaration]:
    """Within this, and for one thread at a time, the policy can import its helpers and no other code of the user's."""
    if not code.digest:
        yield getattr(importlib.import_module(f"sweep.policies.classics.{code.function}"), code.function)
        return
    key = (code.home, code.helpers is None)
    with imports.lock:
        _write_copies(code, were_checked=key in _opened)
        supplier, declaration = _opened.get(key) or (_supplier(code), None)
        with supplier.active():
            _opened[key] = (supplier, declaration := declaration or _unpack(code))
            yield declaration
