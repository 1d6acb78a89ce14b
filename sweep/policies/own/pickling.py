"""Policies given as Python objects, as from a notebook: pickled whole, with all that they refer to.

Stored plans call `objects.rebuilt` and `_cached_function` by name.
"""

import functools
import io
import pickle
import pkgutil
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle

import sweep
from kernels.compiler import objects
from sweep.policies.own.ownership import attributes_of, is_installed, own_modules
from sweep.support.errors import InputError

_CachedFunction = type(functools.cache(len))


class _Loader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """A pickle names the private module that a public name lived in when it was made, and those can move."""
        if module.partition(".")[0] in ("sweep", "kernels") and name in sweep.__all__:
            return getattr(sweep, name)
        return super().find_class(module, name)


def load(pickled: bytes) -> Any:
    try:
        return _Loader(io.BytesIO(pickled)).load()
    except Exception as error:
        raise InputError(f"its pickle cannot be loaded: {type(error).__name__}: {error}") from None


def _cached_function(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def _is_librarys(function: Any) -> bool:
    """Whether a worker finds this wrapped function under its name."""
    attributes = attributes_of(sys.modules.get(function.__module__))
    is_installed_module = is_installed(attributes.get("__file__") or "") and function.__module__ != "__main__"
    return is_installed_module and attributes.get(getattr(function, "__name__", "")) is function


class Snapshot(cloudpickle.Pickler):
    """What it loads shares nothing of the user's with the process that loads it, or with another snapshot."""

    def reducer_override(self, target: Any) -> Any:
        if objects.is_compiled(target):
            if _is_librarys(target):
                return pkgutil.resolve_name, (f"{target.__module__}:{target.__name__}",)
            # Numba's own pickler would refer to the user's modules by name.
            return objects.rebuilt, objects.taken_apart(target)
        if isinstance(target, _CachedFunction) and not _is_librarys(target):
            return _cached_function, (target.__wrapped__, target.cache_parameters())
        if isinstance(target, types.ModuleType):
            make, arguments = self.dispatch_table[types.ModuleType](target)
            return self.own_module(target, make, *arguments) if len(arguments) == 2 else (make, arguments)
        # cloudpickle gives these a random id, under which loading overwrites the original.
        if isinstance(target, TypeVar):
            make, arguments = self.dispatch_table[TypeVar](target)
            return make, arguments if make is getattr else (*arguments[:-1], None)
        reduced = super().reducer_override(target)
        if isinstance(target, type) and reduced is not NotImplemented and len(reduced) > 2:
            make, (*arguments, _, extra), *rest = reduced
            return make, (*arguments, None, extra), *rest
        return reduced

    def own_module(self, module: types.ModuleType, make: Any, name: str, attributes: dict[str, Any]) -> Any:
        """Made first and filled later, since modules may import each other."""
        return types.ModuleType, (name,), without_search_state(attributes)


def without_search_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """A package without `__init__.py` remembers the `sys.path` on which it was found."""
    if attributes.get("__file__") or "__path__" not in attributes:
        return attributes
    return attributes | {"__path__": [], "__spec__": None, "__loader__": None}


@contextmanager
def by_value() -> Iterator[None]:
    """Pickle the user's modules whole. Workers may lack them, or have newer copies."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in own_modules().items() if name == module.__name__ and name not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    except Exception as error:
        raise InputError(
            f"cannot be sent to workers, since something it refers to cannot be pickled: {error}"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def dump(target: Any) -> bytes:
    Snapshot(file := io.BytesIO()).dump(target)
    return file.getvalue()
