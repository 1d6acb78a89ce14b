"""Recognising, taking apart and rebuilding Numba's objects within a user's policy. It does not load Numba."""

import sys
import types
import uuid
from typing import Any


def _is_instance(target: Any, module: str, kind: str) -> bool:
    return isinstance(target, getattr(sys.modules.get(module), kind, ()))


def is_type(target: Any) -> bool:
    return _is_instance(target, "numba.core.types", "Type")


def is_compiled(target: Any) -> bool:
    """Whether it is a function under one of Numba's decorators."""
    return _is_instance(target, "numba.core.serialize", "ReduceMixin")


def taken_apart(compiled: Any) -> tuple[Any, dict[str, Any]]:
    """The arguments of `rebuilt`. They leave out its id, which differs in each process."""
    parts = {name: None if name == "uuid" else part for name, part in compiled._reduce_states().items()}
    return compiled._reduce_class(), parts


def rebuilt(kind: Any, parts: dict[str, Any]) -> Any:
    # Under its old id Numba would give back the old object, with the globals of its first call compiled in.
    return kind._rebuild(**(parts | {"uuid": str(uuid.uuid4())} if "uuid" in parts else parts))


def is_module_lookup(frame: types.FrameType) -> bool:
    """Whether this frame is Numba importing the module of a function that it compiles."""
    return (frame.f_globals.get("__name__"), frame.f_code.co_name) == ("numba.core.funcdesc", "lookup_module")
