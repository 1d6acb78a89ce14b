"""The units of work. A case is all that decides a run's numbers but its replication."""

import hashlib
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sweep.model.scenario import Scenario
from sweep.policies import numerics
from sweep.policies.base import Policy
from sweep.spec.definition import Point, RunSettings

WIDTH = 16
MAIN, FAILURE = "main", "failure"
"""A run is stored in parts: these two, and one for each extra that a sweep can record."""


@dataclass(frozen=True, slots=True)
class Case:
    key: str
    scenario: Scenario
    policy: Policy | None  # None stands for the upper bound
    settings: RunSettings

    @property
    def is_simulated(self) -> bool:
        return self.policy is not None and not self.policy.is_exact

    def stored_as(self, replications: ArrayLike) -> np.ndarray:
        """What is solved, with the UEs always in the same places, is the same in every replication."""
        return (
            np.asarray(replications)
            if self.is_simulated or not self.scenario.is_placed
            else np.zeros_like(replications)
        )

    def key_under(self, revision: int) -> str:
        return key_of(self.scenario, self.policy, self.settings, revision)

    def extras(self, record: tuple[str, ...]) -> set[str]:
        return set(record) if self.is_simulated else set(record) & {"curves"} if self.policy else set()


def _key(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def key_of(scenario: Scenario, policy: Policy | None, settings: RunSettings, revision: int) -> str:
    """As that revision of the numerics stored it."""
    if policy is None:
        stamp = numerics.stamp((numerics.BOUND,), revision)
        return _key(stamp, scenario.digest(), "bound", scenario.is_placed or settings.seed)
    stamp = numerics.stamp(policy.parts(scenario), revision)
    return _key(stamp, scenario.digest(), settings.warmup, settings.slots, settings.seed, policy.identity(revision))


def bound_case(scenario: Scenario, settings: RunSettings, revision: int = numerics.REVISION) -> Case:
    return Case(key_of(scenario, None, settings, revision), scenario, None, settings)


def policy_cases(point: Point, settings: RunSettings, revision: int) -> list[Case]:
    scenario = point.scenario
    return [Case(key_of(scenario, each, settings, revision), scenario, each, settings) for each in point.policies]


@dataclass(frozen=True, slots=True)
class Job:
    case: Case
    replications: tuple[int, ...]
    width: int
    extras: frozenset[str]
    seconds: float  # a rough estimate
    bounds: np.ndarray | None = None  # [replication] the stored bounds, if the policy needs them

    def single_runs(self) -> list["Job"]:
        one = replace(self, width=1, seconds=self.seconds / len(self.replications))
        return [
            replace(one, replications=(each,), bounds=None if self.bounds is None else self.bounds[index, None])
            for index, each in enumerate(self.replications)
        ]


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
