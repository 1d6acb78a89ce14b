"""Rough times and sizes, for batching, for `sweep check` and for the limits. They decide no number."""

import math

from sweep.engine.jobs import WIDTH, Case
from sweep.measurements.variables import CHECKPOINTS, DELAY_EDGES, TRACE_SLOTS, VARIABLES
from sweep.model.scenario import Scenario
from sweep.model.traffic import data_law, energy_law
from sweep.policies.base import Policy, table_sides
from sweep.policies.builtin import ValueIteration
from sweep.spec.definition import RunSettings

_LANES_SPEED_UP = 2.8
_SETUP_SECONDS = 6e-4
_MOST_LINKS_IN_LANES = 400  # past this, spans over UEs and subchannels use the registers as well
_MOST_BYTES_IN_LANES = 2**28
LEAST_IN_LANES = 7  # fewer replications are done sooner one by one


def run_bytes(scenario: Scenario, policy: Policy | None) -> float:
    """Memory of one replication, or of its bound."""
    radio, ues = scenario.radio, scenario.ues + 8
    cell = ues * (20 * radio.subchannels + 24 * radio.fading_levels * len(radio.fpc) + 300)
    laws = max(len(law(each)) for each in scenario.slices for law in (data_law, energy_law))
    cell += ues * (20 * laws + 8 * max(each.buffer for each in scenario.slices))
    if policy is not None:
        return cell + policy.table_bytes(scenario) * (1 if policy.is_exact else ues / scenario.ues)
    xs, ys = table_sides(scenario)
    return cell + scenario.ues * (24 * max(xs, ys) ** 2 + 200 * xs * ys + 20_000 * xs) + 32 * laws * max(xs, ys)


def suits_lanes(case: Case) -> bool:
    if not (case.policy and case.policy.in_lanes):
        return False
    is_small = case.scenario.ues * case.scenario.radio.subchannels <= _MOST_LINKS_IN_LANES
    return is_small and WIDTH * run_bytes(case.scenario, case.policy) <= _MOST_BYTES_IN_LANES


def job_seconds(case: Case, replications: int, width: int) -> float:
    scenario, policy = case.scenario, case.policy
    if policy is None:
        states = math.prod(table_sides(scenario))
        return replications * scenario.ues * (1e-3 + 1e-6 * states**1.7) * (1 + scenario.radio.subchannels / 25)
    if isinstance(policy, ValueIteration):
        return replications * (0.01 + 2e-7 * policy.size(scenario))
    runs = replications if width == 1 else width / _LANES_SPEED_UP
    slots = case.settings.warmup + case.settings.slots
    return runs * slots * policy.slot_ns(scenario) * 1e-9 + _SETUP_SECONDS * (replications if width == 1 else 2)


def result_bytes(points: int, policies: int, settings: RunSettings, slices: int, ues: int, subchannels: int) -> int:
    lengths = {
        "policy": policies,
        "replication": settings.max_replications or settings.replications,
        "slice": slices,
        "ue": ues,
        "checkpoint": CHECKPOINTS * ("curves" in settings.record),
        "delay_bin": (len(DELAY_EDGES) + 1) * ("tail" in settings.record),
        "slot": TRACE_SLOTS * ("trace" in settings.record),
        "subchannel": subchannels,
    }
    sizes = (math.prod(lengths.get(name, 1) for name in each.dimensions.split()) for each in VARIABLES.values())
    return 8 * points * sum(sizes)
