"""Stored rows of one case whose layouts differ, because a release added a field or a count in between.

A layout only ever grows: by a field, or at the end of a field's axis. What a row does not have reads as NaN.
"""

from collections.abc import Sequence

import numpy as np


def _covering(layouts: Sequence[np.dtype]) -> np.dtype:
    fields = []
    for name in dict.fromkeys(name for layout in layouts for name in layout.names or ()):
        held = [layout[name] for layout in layouts if name in (layout.names or ())]
        shape = tuple(map(max, zip(*(each.shape for each in held), strict=True)))
        base = np.result_type(*(each.base for each in held))
        has_gaps = len(held) < len(layouts) or any(each.shape != shape for each in held)
        fields.append((name, np.float64 if has_gaps and base.kind in "biu" else base, shape))
    return np.dtype(fields)


def _widened(rows: np.ndarray, layout: np.dtype) -> np.ndarray:
    if rows.dtype == layout:
        return rows
    wide = np.zeros(len(rows), layout)
    for name in layout.names or ():
        if layout[name].base.kind == "f":
            wide[name] = np.nan
        if name in (rows.dtype.names or ()):
            wide[name][tuple(map(slice, rows[name].shape))] = rows[name]
    return wide


def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """All their rows, in a layout that loses nothing of any."""
    layouts = list(dict.fromkeys(each.dtype for each in arrays))
    layout = layouts[0] if len(layouts) == 1 else _covering(layouts)
    # `np.concatenate` would compare the layouts field by field, which takes longer than the copy.
    return np.frombuffer(b"".join(_widened(each, layout).tobytes() for each in arrays), layout)
