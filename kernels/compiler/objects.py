"""Recognising, taking apart and rebuilding Numba's objects within a user's policy. It does not load Numba."""

import sys
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple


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


class Generator(NamedTuple):
    """A global source of random numbers."""

    seed: Callable[[int], None]
    get_state: Callable[[], Any]
    set_state: Callable[[Any], None]


def generators() -> list[Generator]:
    """Those behind `np.random` and `random` in this thread's compiled code. None before Numba is loaded."""
    if not (library := sys.modules.get("numba._helperlib")):
        return []
    methods = (library.rnd_seed, library.rnd_get_state, library.rnd_set_state)
    states = (library.rnd_get_np_state_ptr(), library.rnd_get_py_state_ptr())
    return [Generator(*(partial(method, state) for method in methods)) for state in states]
