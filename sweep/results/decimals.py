"""The decimals that computed axis values stand for: 0.3, which `.sel` can find, for 3 × 0.1.

Only a result's labels take them. Runs keep the values as given, and so do their keys in the store.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_TYPED_DIGITS = 14


class _Precision(NamedTuple):
    digits: int  # of a decimal that a value may stand for
    error: float  # relative, that arithmetic may leave on it
    zero: float  # what it may leave of 0, relative to the next smallest value


_DOUBLE, _SINGLE = _Precision(8, 1e-13, 1e-12), _Precision(5, 3e-7, 1e-5)


def as_decimals(values: Sequence[float]) -> list[float]:
    """A value that lies near no short decimal stays as it is. So do all, if two would become one."""
    with np.errstate(over="ignore"):
        precision = _SINGLE if np.array_equal(np.array(values, np.float32), values) else _DOUBLE
    sizes = sorted({abs(value) for value in values})
    residue = precision.zero * sizes[1] if len(values) > 2 and len(sizes) > 1 else 0.0

    def decimal(value: float) -> float:
        if float(f"{value:.{_MOST_TYPED_DIGITS}g}") == value:
            return value
        if abs(value) < residue:
            return 0.0
        short = float(f"{value:.{precision.digits}g}")
        return short if math.isclose(short, value, rel_tol=precision.error) else value

    decimals = list(map(decimal, values))
    return decimals if len(set(decimals)) == len(set(values)) else list(values)
