"""How many replications a point takes. It depends on stored runs alone, so every back end agrees."""

import math
from typing import NamedTuple

import numpy as np

from sweep.policies.task import MAIN
from sweep.spec.definition import RunSettings
from sweep.store.cases import Case
from sweep.store.runs import Store

_GRAIN = 8
_MOST_GROWTH = 4


class Count(NamedTuple):
    number: int
    is_precise: bool | None  # None while runs are missing, or if no precision is asked for


def count_replications(cases: list[Case], settings: RunSettings, store: Store) -> Count:
    """From `replications` up, each step aims at the count that the widest interval so far suggests."""
    count = settings.replications
    if settings.precision is None or settings.max_replications is None:
        return Count(count, None)
    from scipy.special import stdtrit

    while True:
        needed = 0.0
        for case in cases:
            found, rows = store.find(case.key, MAIN, case.stored_as(np.arange(count)))
            if rows is None or not found.all():
                return Count(count, None)
            rates = rows["weighted_rate"][np.isfinite(rows["weighted_rate"])]
            if len(rates) > 1 and rates.any():
                half_width = stdtrit(len(rates) - 1, 0.975) * rates.std(ddof=1) / math.sqrt(len(rates))
                needed = max(needed, count * (half_width / (settings.precision * rates.mean())) ** 2)
        if needed <= count or count == settings.max_replications:
            return Count(count, needed <= count)
        count = min(settings.max_replications, _GRAIN * math.ceil(min(needed, _MOST_GROWTH * count) / _GRAIN))
