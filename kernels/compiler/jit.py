"""Every Numba option of the project. There is no `fastmath`: learning amplifies a single changed bit."""

import secrets
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import UserProvidedCacheLocator
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable

from kernels.compiler import cache
from kernels.compiler.cache_files import SturdyCache
from kernels.compiler.locks import locked_if_possible
from kernels.compiler.optimising import HelperCompiler, KernelCompiler
from kernels.compiler.strictness import StrictCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = _COMMON | {
    "forceinline": True,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "pipeline_class": HelperCompiler,
}
_CHECKED = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, "boundscheck": True}

# Numba tells compiled functions apart by a counter, which starts at 1 in each process. Two widths of a step, or two
# users' functions of one name, could so be cached under one symbol, and then run each other's code (numba #10486).
FunctionIdentity._unique_ids = iter(partial(secrets.randbits, 62), None)


class _CompiledOnce(CPUDispatcher):
    """Of the processes that share a cache, one compiles while the others wait and then load."""

    def compile(self, signature: Any) -> Any:
        name = f"{self.py_func.__module__}.{self.py_func.__name__}.lock"
        with numba.core.compiler_lock.global_compiler_lock:
            if self._is_missing(signature):
                with locked_if_possible(cache.folder() / name):
                    if self._is_missing(signature):
                        return super().compile(signature)
            return super().compile(signature)  # without the lock, so that many jobs can load at once

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Or it would compile anew for each constant that a compiled caller passes.
        return super().get_call_template([numba.types.unliteral(each) for each in arguments], keywords)

    def _is_missing(self, signature: Any) -> bool:
        return isinstance(self._cache, SturdyCache) and not self._cache.holds(signature, self.targetctx)


def _cached(function: Function, compiler: type = Compiler, **options: bool) -> Function:
    return _keep_in(cache.folder(), _CompiledOnce(function, targetoptions=_COMMON | options, pipeline_class=compiler))


def _keep_in(folder: Path, dispatcher: Any) -> Any:
    # The setting is global, so put it back: the user's own Numba code keeps its own cache.
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        # Where it cannot write, Numba would turn to a folder in which code outlives a change to its callees.
        UserProvidedCacheLocator(dispatcher.py_func, dispatcher.py_func.__code__.co_filename).ensure_cache_path()
        dispatcher.enable_caching()
    except OSError as error:
        cache.warn_of(error)
    finally:
        numba.config.CACHE_DIR = users_folder
    return dispatcher


def load_runtime() -> None:
    """Numba would otherwise do that during the first call."""
    rtsys.initialize(cpu_target.target_context)


def kernel(function: Function) -> Function:
    """An entry point that allocates nothing, such as the slot loop or a policy's step."""
    return _cached(function, KernelCompiler, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A kernel that Python can call, and that is inlined into its compiled callers."""
    return _cached(function, KernelCompiler, _nrt=False, forceinline=True)


def solver(function: Function) -> Function:
    """A function that may allocate arrays."""
    return _cached(function)


def helper(function: Function) -> Function:
    """A small function that is inlined into its compiled callers. Python cannot call it."""
    return numba.jit(**_INLINED)(function)


def helper_by_type(name: Function, choose: Callable[..., Callable[..., Any]]) -> Function:
    """Where compiled code calls `name`, inline the function that `choose` gives for the arguments' types."""
    overload(name, jit_options=_INLINED, strict=False)(choose)
    return name


def checked(function: Function, folder: Path | None) -> Function:
    """A step of a user's policy: its indices are checked, and it is cached in `folder` if there is one."""
    dispatcher = _CompiledOnce(function, targetoptions=dict(_CHECKED), pipeline_class=StrictCompiler)
    return _keep_in(folder, dispatcher) if folder else dispatcher


def is_yet_to_compile(target: Any) -> bool:
    """Whether it is a user's own `@njit` function that has not been called."""
    return isinstance(target, CPUDispatcher) and not target.overloads


def check_indices_in(dispatcher: Any) -> None:
    dispatcher.targetoptions["boundscheck"] = True


def checked_helper(function: Function) -> None:
    """Let a user's policy call this plain function of theirs."""
    register_jitable(boundscheck=True, pipeline_class=StrictCompiler)(function)
