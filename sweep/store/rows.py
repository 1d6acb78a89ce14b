"""What is stored of a run: its `MAIN` part or a `FAILURE`, and a part for each extra."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

FAILURE = "failure"


class Rows(NamedTuple):
    """One part of some runs of one case. The structured array has a field `replication`."""

    key: str
    part: str
    array: np.ndarray


class Failure(NamedTuple):
    key: str
    replication: int
    cause: str
    is_bad_input: bool = False


@lru_cache(maxsize=256)
def _layout(*fields: tuple) -> np.dtype:
    # Shared, because a structured dtype takes more memory than a run.
    return np.dtype([("replication", np.int64), *fields])


def make_rows(key: str, part: str, replications: tuple[int, ...], fields: dict[str, np.ndarray]) -> Rows:
    """Each field has the lane on its first axis. Replications or lanes beyond the other's count are left out."""
    replications = replications[: len(next(iter(fields.values())))]
    array = np.empty(len(replications), _layout(*((name, each.dtype, each.shape[1:]) for name, each in fields.items())))
    array["replication"] = replications
    for name, each in fields.items():
        array[name] = each[: len(replications)]
    return Rows(key, part, array)
