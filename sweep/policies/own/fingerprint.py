"""Bytes that change whenever an object's behaviour can, and that are the same in every process.

They are its pickle, less what is left to chance. Stored keys depend on each byte, so change only what is unstable.
"""

import inspect
import io
import types
from typing import Any

import numpy as np

from kernels.compiler import objects
from sweep.policies.own.ownership import is_installed
from sweep.policies.own.pickling import Snapshot, without_search_state

_STARRED = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
# A dataclass's docstring prints its defaults, with their addresses. Pickling an instance adds `__slotnames__`.
_INCIDENTAL = ("__doc__", "__firstlineno__", "__slotnames__")
_DEEPEST_SORTING = 3


def _has_fixed_hash(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_has_fixed_hash, value))
    return type(value) in (bool, int, float) or isinstance(value, np.number)


class Fingerprint(Snapshot):
    def __init__(self, target: Any, depth: int = 0) -> None:
        super().__init__(file := io.BytesIO())
        self.functions: list[types.FunctionType] = []  # the user's own that it met
        self.texts: set[str] = set()
        self._depth = depth
        self._sets: dict[int, tuple[Any, list[Any]]] = {}
        self._modules: set[int] = set()
        self.dump(target)
        self.bytes = file.getvalue()

    def persistent_id(self, target: Any) -> Any:
        """The only hook that sees sets, whose order depends on addresses and on PYTHONHASHSEED."""
        if type(target) is str:
            self.texts.add(target)
        if not isinstance(target, set | frozenset) or len(target) < 2 or all(map(_has_fixed_hash, target)):
            return None
        if self._depth == _DEEPEST_SORTING:  # its members may lead back to it
            return len(target)
        if id(target) not in self._sets:
            members = sorted(target, key=self._rank)
            self._sets[id(target)] = target, [type(target), members, getattr(target, "__dict__", None)]
        return self._sets[id(target)][1]

    def _rank(self, member: Any) -> bytes:
        return ascii(member).encode() if type(member) is str else Fingerprint(member, self._depth + 1).bytes

    def reducer_override(self, target: Any) -> Any:
        if isinstance(target, types.CodeType):
            # Not where it stands, since a notebook gives its cells new file names at every restart.
            rare = filter(None, (target.co_flags & _STARRED, target.co_exceptiontable))
            return tuple, ([target.co_code, target.co_consts, target.co_names, target.co_varnames, *rare],)
        if objects.is_type(target):
            return str, (str(target),)  # its pickle holds a serial number
        reduced = super().reducer_override(target)
        if reduced is NotImplemented:
            return reduced
        if isinstance(target, types.FunctionType) and not is_installed(target.__code__.co_filename):
            self.functions.append(target)
        if isinstance(target, type) and len(reduced) > 2:
            make, arguments, (attributes, slots), *rest = reduced
            kept = {name: value for name, value in attributes.items() if name not in _INCIDENTAL}
            return make, arguments, ({"__annotations__": {}} | kept, slots), *rest
        return reduced

    def own_module(self, module: types.ModuleType, make: Any, name: str, attributes: dict[str, Any]) -> Any:
        if id(module) in self._modules:  # modules that import each other
            return str, (name,)
        self._modules.add(id(module))
        attributes.pop("__warningregistry__", None)
        return make, (name, without_search_state(attributes))
