"""Stored runs, laid out as arrays over a sweep's grid. The first axis of each is the point."""

from collections.abc import Mapping, Sequence

import numpy as np

from sweep.commands.checks import most_ues
from sweep.engine.demand import Workload
from sweep.engine.jobs import FAILURE, MAIN, Case
from sweep.measurements.variables import COUNTS, EXTRAS, VARIABLES, Status
from sweep.model.placement import distances_m
from sweep.model.scenario import Scenario
from sweep.policies import reservation
from sweep.spec.definition import Sweep
from sweep.store.runs import Store


class Grid:
    """Starts as all gaps, and takes in one point at a time."""

    def __init__(self, sweep: Sweep, lengths: Mapping[str, int], store: Store) -> None:
        """`lengths` are those of the dimensions that follow the axes."""
        self._settings, self._store = sweep.settings, store
        self._first_ues = np.cumsum([0, *most_ues(sweep).values()])[:-1]
        self._distances: dict[tuple, np.ndarray] = {}
        names = ["weighted_rate", "status", "cause", "converged", "distance"]
        names += ["upper_bound", "bound_status", "bound_converged"] * self._settings.bound
        names += ["reserved_share"] * any(map(reservation.is_static, sweep.policies.values()))
        names += [name for extra in self._settings.record for name in EXTRAS[extra]]

        def shape(name: str) -> list[int]:
            return [len(sweep.points), *(lengths[each] for each in VARIABLES[name].dimensions.split())]

        gaps = {"status": np.int8(Status.NOT_NEEDED), "bound_status": np.int8(Status.NOT_NEEDED), "cause": ""}
        self._arrays = {
            name: np.full(shape(name), gaps.get(name, np.nan), object if name == "cause" else None) for name in names
        }
        self._counts = np.full([len(COUNTS), *shape("packets_sent")], np.nan)
        self._has_exact = any(policy.is_exact for policy in sweep.policies.values())

    def arrays(self) -> dict[str, np.ndarray]:
        unused = ["cause"] * (not self._arrays["cause"].any()) + ["converged"] * (not self._has_exact)
        kept = {name: array for name, array in self._arrays.items() if name not in unused}
        return kept | dict(zip(COUNTS, self._counts, strict=True))

    def add(self, workload: Workload, count: int) -> None:
        """`count` is the number of replications that the point takes."""
        point, scenario, replications = workload.point.number, workload.point.scenario, np.arange(count)
        pairs = zip(self._first_ues, scenario.slices, strict=True)
        ues = np.concatenate([np.arange(first, first + each.ues) for first, each in pairs])
        self._arrays["distance"][point][:count, ues] = self._placements(scenario, count)
        for policy, case in enumerate(workload.cases):
            if case.policy and (cause := case.policy.too_large(scenario)):
                self._arrays["status"][point, policy, :count] = Status.TOO_LARGE
                self._arrays["cause"][point, policy, :count] = cause
            else:
                self._add_runs(case, (point, policy), replications, ues)
        if self._settings.bound and workload.bound:
            self._add_bounds(workload.bound, point, replications)

    def _placements(self, scenario: Scenario, count: int) -> np.ndarray:
        memo = (count, scenario.radio.radius_m, *((each.ues, each.distances_m) for each in scenario.slices))
        if memo not in self._distances:
            self._distances[memo] = np.array([distances_m(scenario, self._settings.seed, r) for r in range(count)])
        return self._distances[memo]

    def _find(self, case: Case, part: str, replications: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        found, rows = self._store.find(case.key, part, case.stored_as(replications))
        return replications[found], rows

    def _whole(self, case: Case, extras: Sequence[str], replications: np.ndarray) -> np.ndarray:
        """Those that lack none of these extras. Only replication 0 has a trace."""
        for extra in extras:
            have = self._find(case, extra, replications)[0]
            replications = np.union1d(have, replications[replications > 0]) if extra == "trace" else have
        return replications

    def _add_runs(self, case: Case, at: tuple[int, int], replications: np.ndarray, ues: np.ndarray) -> None:
        arrays, extras = self._arrays, sorted(case.extras(self._settings.record))
        arrays["status"][at][replications] = Status.PENDING
        failed, failures = self._find(case, FAILURE, replications)
        if failures is not None:
            arrays["status"][at][failed] = Status.FAILED
            arrays["cause"][at][failed] = [cause.decode(errors="ignore") for cause in failures["cause"]]
        done, rows = self._find(case, MAIN, self._whole(case, extras, replications))
        if rows is None or not len(done):
            return
        arrays["cause"][at][done] = ""
        for name in ("status", "converged", "weighted_rate"):
            arrays[name][at][done] = rows[name]
        counts = rows["counts"].swapaxes(0, 1)[: len(COUNTS)]  # another release may have stored fewer, or more
        self._counts[: len(counts), *at][:, done[:, None], ues] = counts
        if case.policy and reservation.is_static(case.policy):
            placements = self._placements(case.scenario, len(replications))[done]
            arrays["reserved_share"][at][done] = reservation.shares(case.policy, case.scenario, placements)
        for extra in extras:
            if extra == "trace" and done[0] > 0:
                continue
            recorded = self._find(case, extra, done)[1]
            assert recorded is not None
            for name in EXTRAS[extra]:
                if name == "trace_owner":
                    owners = recorded[name][0]
                    arrays[name][at][:, : owners.shape[1]] = np.where(owners < 0, -1, ues[owners])
                elif extra == "trace":
                    arrays[name][at][:, ues] = recorded[name][0]
                else:
                    arrays[name][at][done] = recorded[name]

    def _add_bounds(self, case: Case, point: int, replications: np.ndarray) -> None:
        status = self._arrays["bound_status"][point]
        status[replications] = Status.PENDING
        status[self._find(case, FAILURE, replications)[0]] = Status.FAILED
        done, rows = self._find(case, MAIN, replications)
        if rows is not None:
            status[done] = np.where(np.isnan(rows["value"]), Status.INFEASIBLE, Status.DONE)
            self._arrays["upper_bound"][point, done] = rows["value"]
            self._arrays["bound_converged"][point, done] = rows["converged"]
