"""Telling the user's own code from that of libraries, which is no part of a run's key."""

import os
import site
import sys
import sysconfig
import types
from collections import deque
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[3]
_INSTALLED = tuple(
    f"{folder}{os.sep}"
    for folder in (*site.getsitepackages(), sysconfig.get_path("stdlib"), _ROOT / "sweep", _ROOT / "kernels")
)
# Editors keep their debuggers in the last two.
_LIBRARY_FOLDERS = ("/site-packages/", "/dist-packages/", "/helpers/pydev/", "/debugpy/")


@cache
def _installed_into(folder: Path) -> frozenset[str]:
    """The entries that an installer made here, as by `pip install --target`."""
    records = [record.read_text(errors="replace") for record in folder.glob("*.dist-info/RECORD")]
    return frozenset(line.partition(",")[0].partition("/")[0] for record in records for line in record.splitlines())


@cache
def is_installed(file: str) -> bool:
    """Whether this file is a library's or ours, rather than the user's own."""
    if file.startswith((*_INSTALLED, "<frozen ")) or file in ("built-in", "frozen"):
        return True
    path = Path(file)
    if any(folder in f"/{path.as_posix()}" for folder in _LIBRARY_FOLDERS):
        return True
    return any(each.name in _installed_into(each.parent) for each in (path, *path.parents) if each.name)


def attributes_of(module: Any) -> dict[str, Any]:
    """Unlike `vars`, this does not make a lazy module load."""
    return object.__getattribute__(module, "__dict__") if issubclass(type(module), types.ModuleType) else {}


# Each run looks through `sys.modules`, so libraries' modules are judged once.
_library_modules: dict[str, Any] = {}
# It looks twice, with the policy's modules and without, and most often finds what the run before it found.
_last_answers: deque[tuple[dict[str, Any], dict[str, types.ModuleType]]] = deque(maxlen=2)


def own_modules() -> dict[str, types.ModuleType]:
    """The user's loaded Python files, and the folders without `__init__.py` that serve them as packages."""
    loaded = sys.modules.copy()
    for earlier, answer in list(_last_answers):
        if earlier == loaded:
            return answer
    _last_answers.append((loaded, answer := _own_among(loaded)))
    return answer


def _own_among(loaded: dict[str, Any]) -> dict[str, types.ModuleType]:
    own, folders = {}, {}
    for name, module in loaded.items():
        if _library_modules.get(name) is module:
            continue
        attributes = attributes_of(module)
        if isinstance(file := attributes.get("__file__"), str):
            if is_installed(file):
                _library_modules[name] = module
            elif file.endswith(".py"):
                own[name] = module
        elif "__file__" in attributes and "__path__" in attributes:
            folders[name] = module
    return own | {name: module for name, module in folders.items() if not _holds_a_library(name)}


def _holds_a_library(folder: str) -> bool:
    prefix = f"{folder.partition('.')[0]}."
    return any(name.startswith(prefix) and name in sys.modules for name in list(_library_modules))


def is_policys_import(frame: types.FrameType | None) -> bool:
    """Whether the import that this frame makes is for the policy. Some libraries write modules and import them."""
    while frame:
        if not is_installed(frame.f_code.co_filename):
            return True
        module = frame.f_globals.get("__name__", "")
        if frame.f_code.co_name == "<module>" or module.startswith(("sweep.", "kernels.")):
            return module == "sweep.policies.own.pickling"
        frame = frame.f_back
    return False
