"""The unit of work: some replications of one case."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.store.cases import Case

WIDTH = 16
"""Replications that run side by side in lanes."""


@dataclass(frozen=True, slots=True)
class Job:
    case: Case
    replications: tuple[int, ...]
    width: int
    extras: frozenset[str]
    seconds: float  # a rough estimate
    bounds: np.ndarray | None = None  # [replication] the stored bounds, if the policy needs them

    @property
    def runs(self) -> int:
        """As users count them, which leaves out bounds."""
        return len(self.replications) if self.case.task.is_policy else 0

    def single_runs(self) -> list["Job"]:
        one = replace(self, width=1, seconds=self.seconds / len(self.replications))
        return [
            replace(one, replications=(each,), bounds=None if self.bounds is None else self.bounds[index, None])
            for index, each in enumerate(self.replications)
        ]
