"""Cutting the missing runs into shards of about equal time. No two shards claim the same run."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from sweep.cluster.site import SiteSettings
from sweep.engine.demand import Workload, demands_of, jobs_for, missing
from sweep.engine.jobs import Job, bound_case
from sweep.engine.progress import duration
from sweep.store.runs import Store
from sweep.support.errors import InputError

Claims = dict[str, list[int] | None]
"""Replications by case. None claims them all, where the count is only found on the way."""

SAFE_SHARE = 0.4  # of the time limit: estimates are rough, nodes differ, and the first task on each compiles


@dataclass
class Shard:
    claims: Claims = field(default_factory=dict)
    workloads: set[tuple[str, int]] = field(default_factory=set)  # sweep, point
    seconds: float = 0.0
    runs: int = 0

    def absorb(self, other: "Shard") -> None:
        for key, replications in other.claims.items():
            if replications is None:
                self.claims[key] = None
            elif (mine := self.claims.setdefault(key, [])) is not None:
                mine += replications
        self.workloads |= other.workloads
        self.seconds, self.runs = self.seconds + other.seconds, self.runs + other.runs


def is_claimed(claims: Mapping[str, set[int] | None], key: str, replication: int) -> bool:
    return key in claims and ((claimed := claims[key]) is None or replication in claimed)


def _units(
    workloads: Sequence[Workload], store: Store, queued: Mapping[str, set[int] | None], limit: float
) -> Iterator[Shard]:
    """The smallest pieces of one scenario's work. A bound stays with the runs that need it."""
    demands, jobs, unbound = demands_of(workloads, store), list[Job](), {}
    for key, demand in demands.items():
        lacking = missing(demand, store)
        jobs += jobs_for(demand, [each for each in lacking if not is_claimed(queued, key, each)])
        if demand.case.policy is None:
            unbound[key] = set(lacking)
    pieces = [piece for job in jobs for piece in (job.single_runs() if job.width == 1 else [job])]
    if pieces and (longest := max(piece.seconds for piece in pieces)) > limit:
        raise InputError(
            f"sweeps.{workloads[0].sweep.name}: a run takes about {duration(longest)}, past the site's time; raise it"
        )

    def unit(members: Sequence[Job]) -> Shard:
        whole = Shard(workloads={(each.sweep.name, each.point.number) for each in workloads})
        for job in members:
            runs = len(job.replications) * bool(job.case.policy)
            whole.absorb(Shard({job.case.key: list(job.replications)}, set(), job.seconds, runs))
            if job.case.policy and job.case.policy.needs_bound:
                # Even if another shard has it too: no shard waits for another.
                bound = bound_case(job.case.scenario, job.case.settings)
                needed = set(bound.stored_as(job.replications).tolist()) & unbound[bound.key]
                whole.absorb(Shard({bound.key: sorted(needed)}))
        return whole

    if any(each.sweep.settings.precision for each in workloads):
        # The count follows from all of a point's runs, so one shard takes them all, or none while any is queued.
        if pieces and not any(key in queued for key in demands):
            whole = unit(pieces)
            growth = max((s.sweep.settings.max_replications or 0) / s.replications(store).number for s in workloads)
            yield Shard(dict.fromkeys(demands), whole.workloads, whole.seconds * max(1, growth / 2), whole.runs)
        return
    yield from (unit([piece]) for piece in pieces if piece.width > 1)
    singles = sorted((piece for piece in pieces if piece.width == 1), key=lambda piece: piece.replications)
    yield from (unit(list(members)) for _, members in itertools.groupby(singles, lambda piece: piece.replications))


def make_shards(
    workloads: Sequence[Workload], store: Store, queued: Mapping[str, set[int] | None], site: SiteSettings, most: int
) -> list[Shard]:
    by_scenario: dict[str, list[Workload]] = {}
    for each in workloads:
        by_scenario.setdefault(each.point.scenario.digest(), []).append(each)
    units = [unit for group in by_scenario.values() for unit in _units(group, store, queued, site.seconds)]
    total = sum(unit.seconds for unit in units)
    size = max(site.cpus * min(60 * site.shard_minutes, SAFE_SHARE * site.seconds), total / most)
    size = total / -(-total // size) if units else size  # equal shards, rather than a short last one
    shards: dict[int, Shard] = {}
    for before, unit in zip(itertools.accumulate((unit.seconds for unit in units), initial=0.0), units, strict=False):
        shards.setdefault(min(int((before + unit.seconds / 2) / size), most - 1), Shard()).absorb(unit)
    return list(shards.values())
