"""What the code for lanes does differently from one processor to the next. No bit of a result depends on it."""

from functools import cache

from numba.core.registry import cpu_target


@cache
def has_avx512() -> bool:
    _, _, features = cpu_target.target_context.codegen().magic_tuple()
    return "+avx512f" in features


def selects_quickly() -> bool:
    """With AVX2 alone, selecting among registers made the auction 30% slower than an access for each lane."""
    return has_avx512()


def has_mask_registers() -> bool:
    """Without them LLVM keeps a condition in a byte for each lane, and packs and unpacks it at every use."""
    return has_avx512()
