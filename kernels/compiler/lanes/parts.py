"""Records with methods, for the parts of the model that come in several kinds.

The class of a part is in its Numba type. So the method is chosen while its caller compiles, and is inlined there:
a kind costs nothing to the scenarios that do not use it.
"""

import hashlib
import inspect
from functools import cache
from pathlib import Path

from kernels.compiler.jit import Function, helper_by_type
from kernels.compiler.lanes.records import Record

_class_of_label: dict[str, type] = {}


class Part(Record):
    """Its methods are written like a `helper`. Compiled code calls them through `dispatched`."""

    @classmethod
    @cache
    def _label(cls) -> str:
        # The cache watches the files of `kernels` alone. With this digest it also notices an edit to a part elsewhere.
        digest = hashlib.blake2b(Path(inspect.getfile(cls)).read_bytes(), digest_size=8).hexdigest()
        label = f"{cls.__name__}_{digest}"
        _class_of_label[label] = cls
        return label


def dispatched(method: Function) -> Function:
    """Given `step = dispatched(Base.step)`, compiled code writes `step(part, x)` for `part.step(x)`."""
    return helper_by_type(method, lambda part, *_: getattr(_class_of_label[part.name], method.__name__))
