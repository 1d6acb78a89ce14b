"""Refusing a sweep that no machine should be given, and warning of one that will mislead."""

import math
from collections.abc import Iterator

import numpy as np

from sweep.engine.costs import result_bytes, run_bytes
from sweep.model.limits import delay_budget
from sweep.model.link import edge_link
from sweep.model.placement import distances_m, farthest_m
from sweep.model.scenario import Radio, Slice
from sweep.model.traffic import data_law, energy_law
from sweep.policies import reservation
from sweep.policies.base import Policy
from sweep.spec.definition import Point, Sweep
from sweep.support.errors import InputError

MOST_RUNS = 10_000_000
MOST_POINTS = 1_000_000
MOST_TABLE_BYTES = 4e9
MOST_RESULT_BYTES = 8e9
_PLACEMENTS_TRIED = 4


def _largest(sweep: Sweep, key: str, owner: str | None, given: int) -> int:
    columns = {
        t.owner: v
        for axis in sweep.axes
        for t, v in zip(axis.targets, axis.values, strict=True)
        if t.key == key and t.kind != "policy"
    }
    return max(columns.get(owner) or columns.get(None) or [given])


def most_ues(sweep: Sweep) -> dict[str, int]:
    """By slice, over all points."""
    return {name: _largest(sweep, "ues", name, sweep.changed("slice", name, {}, name).ues) for name in sweep.slices}


def most_subchannels(sweep: Sweep) -> int:
    return _largest(sweep, "subchannels", None, sweep.changed("radio", None, {}, "scenario").subchannels)


def result_size(sweep: Sweep) -> int:
    sizes = len(sweep.slices), sum(most_ues(sweep).values()), most_subchannels(sweep)
    return result_bytes(math.prod(sweep.shape), len(sweep.policies), sweep.settings, *sizes)


def check_counts(sweep: Sweep, points: int) -> None:
    """Quick, and needs of the sweep's axes only those of `ues` and `subchannels`."""
    place, known_points = f"sweeps.{sweep.name}", math.prod(sweep.shape)
    runs = sweep.most_runs // known_points * points
    if runs > MOST_RUNS or points > MOST_POINTS:
        raise InputError(
            f"{place}: {runs:,} runs at {points:,} points are past the limit of {MOST_RUNS:,} runs or "
            f"{MOST_POINTS:,} points; use fewer axis values, policies or replications"
        )
    if (size := result_size(sweep) // known_points * points) > MOST_RESULT_BYTES:
        raise InputError(
            f"{place}: its result would take {size / 1e9:,.0f} GB, past the limit of {MOST_RESULT_BYTES / 1e9:.0f} GB; "
            "use fewer runs or UEs, record less, or split the sweep"
        )


def _last_point_first(sweep: Sweep) -> Iterator[Point]:
    """It is most often the largest, and listing a million points takes minutes."""
    yield sweep.point(math.prod(sweep.shape) - 1)
    yield from sweep.points[:-1]


def check_limits(sweep: Sweep) -> None:
    place = f"sweeps.{sweep.name}"
    check_counts(sweep, math.prod(sweep.shape))
    fits_somewhere = dict.fromkeys(sweep.policies, False)
    for point in _last_point_first(sweep):
        users = {}
        for label, policy in zip(sweep.policies, point.policies, strict=True):
            if not policy.too_large(point.scenario):
                fits_somewhere[label], users[label] = True, policy
        needs_bound = sweep.settings.bound or any(policy.needs_bound for policy in point.policies)
        for label, user in (users | ({"the upper bound": None} if needs_bound else {})).items():
            if (needed := run_bytes(point.scenario, user)) > MOST_TABLE_BYTES:
                raise InputError(
                    f"{sweep.describe(point.number)}: {label} would need {needed / 1e9:,.0f} GB of tables, past the "
                    f"limit of {MOST_TABLE_BYTES / 1e9:.0f} GB; shrink ues, buffer, battery or subchannels"
                    + ("" if user else ", or set bound = false")
                )
    for (label, fits), policy in zip(fits_somewhere.items(), sweep.points[0].policies, strict=True):
        if not fits:
            raise InputError(
                f"{place}.policies: {label} is too large at every point: {policy.too_large(sweep.points[0].scenario)}"
            )


def _slice_warnings(radio: Radio, each: Slice) -> Iterator[str]:
    _, packets, slot_energy = edge_link(radio, each)
    most = packets[-1] * radio.subchannels
    where = f"at {farthest_m(radio, each):g} m"
    if len(data_law(each)) == 1:
        return
    if most.max() < 1 - 1e-9:
        yield f"no packet ever fits a slot {where}, even on all subchannels at their best"
    elif len(energy_law(each)) == 1:
        yield "no transmission is affordable, since no energy ever arrives"
    elif (slot_energy[most >= 1 - 1e-9] / most[most >= 1 - 1e-9]).min() > each.battery + 1e-9:
        yield f"no transmission is affordable {where}: a single packet costs more than the battery holds"
    if delay_budget(radio, each) < 1 and radio.dynamics == "causal":
        yield "its delay limit is under one slot, the least that a packet can wait"


def _moving_shares(sweep: Sweep) -> Iterator[str]:
    """A reader takes a static reservation to stay put along an axis."""
    replications = range(min(sweep.settings.replications, _PLACEMENTS_TRIED))

    def shares_at(point: Point, policy: Policy) -> np.ndarray:
        placements = np.array([distances_m(point.scenario, sweep.settings.seed, each) for each in replications])
        return reservation.shares(policy, point.scenario, placements)

    for label, policy in sweep.policies.items():
        if reservation.is_static(policy) and policy.parameters["shares"] is None and len(sweep.points) > 1:
            first = shares_at(sweep.points[0], policy)
            moved = next((each for each in sweep.points[1:] if not np.allclose(shares_at(each, policy), first)), None)
            if moved:
                example = ", ".join(f"{name} = 1" for name in sweep.slices)
                yield (
                    f"{sweep.describe(moved.number)}: {label} reserves other shares than at the first point, since by "
                    f"default they follow the load. To hold them, set shares = {{ {example} }} under "
                    f"[policies.{label}]; the result has them as reserved_share"
                )


def warnings_for(sweep: Sweep) -> list[str]:
    """Each kind of trouble once, at the first point that has it."""
    found: dict[tuple[str, str], str] = {}
    seen = set()
    for point in sweep.points:
        for name, each in point.scenario.items():
            if each.ues and (pair := (id(point.scenario.radio), id(each))) not in seen:
                seen.add(pair)
                for text in _slice_warnings(point.scenario.radio, each):
                    found.setdefault((name, text[:20]), f"{sweep.describe(point.number)}: slice {name}: {text}")
        for label, policy in zip(sweep.policies, point.policies, strict=True):
            if (label, "size") not in found and (cause := policy.too_large(point.scenario)):
                found[label, "size"] = f"{sweep.describe(point.number)}: {label} is too large, and is skipped: {cause}"
    return [*found.values(), *_moving_shares(sweep)]
