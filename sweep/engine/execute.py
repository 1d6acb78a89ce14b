"""What a worker does: turn jobs into rows. A run that raises costs only itself."""

import numpy as np

from kernels.model.cell import empty_cell
from kernels.model.network import Network
from sweep.engine import recorders
from sweep.engine.jobs import MAIN, Failure, Job, Rows, make_rows
from sweep.measurements.variables import CHECKPOINTS, COUNTS, Status
from sweep.model.networks import build_networks
from sweep.model.placement import distances_m, stream_keys
from sweep.policies.base import Setup
from sweep.policies.builtin import ValueIteration
from sweep.support.errors import InputError, PolicyError

Parts = dict[str, dict[str, np.ndarray]]


def execute_batch(jobs: list[Job]) -> list[Rows | Failure]:
    return [outcome for job in jobs for outcome in _attempt(job)]


def _attempt(job: Job) -> list[Rows | Failure]:
    if job.width == 1 and len(job.replications) > 1:
        return execute_batch(job.single_runs())
    try:
        return [make_rows(job.case.key, part, job.replications, fields) for part, fields in _execute(job).items()]
    except Exception as error:
        if len(job.replications) > 1:
            return execute_batch(job.single_runs())
        cause = str(error) if isinstance(error, InputError | PolicyError) else f"{type(error).__name__}: {error}"
        return [Failure(job.case.key, job.replications[0], cause, isinstance(error, InputError))]


def _execute(job: Job) -> Parts:
    case, seed = job.case, job.case.settings.seed
    # Spare lanes repeat the last replication, and are thrown away.
    lanes = [*job.replications, *job.replications[-1:] * (job.width - len(job.replications))]
    distances = np.array([distances_m(case.scenario, seed, replication) for replication in lanes])
    networks = build_networks(case.scenario, distances)
    if case.policy is None:
        return _bound(networks[0])
    if isinstance(case.policy, ValueIteration):
        return _optimum(job, case.policy, networks[0])

    network = networks[0]
    cell = empty_cell(networks, [stream_keys(case.scenario, seed, replication) for replication in lanes])
    tail = recorders.Tail(case.scenario, cell, case.settings.warmup) if "tail" in job.extras else None
    setup = Setup(
        case.scenario,
        network,
        cell,
        None if job.bounds is None else job.bounds[0],
        tail.observer if tail else None,
    )
    with case.policy.simulation(setup) as simulation:
        counts = recorders.Counts(simulation, network, case.settings)
        extras: dict[str, recorders.Recorder] = {"tail": tail} if tail else {}
        if "curves" in job.extras:
            extras["curves"] = recorders.Curves(simulation, network, case)
        if "trace" in job.extras and 0 in job.replications:
            extras["trace"] = recorders.Trace(simulation, case.settings)
        recorders.run(simulation, [counts, *extras.values()])
    main = _main(network, case.settings.slots, counts.fields(), Status.DONE, np.nan)
    return {MAIN: main} | {name: recorder.fields() for name, recorder in extras.items()}


def _main(
    network: Network, slots: int, counts: dict[str, np.ndarray], status: Status, converged: float
) -> dict[str, np.ndarray]:
    lanes = len(counts["packets_sent"])
    return {
        "status": np.full(lanes, status, np.int8),
        "converged": np.full(lanes, converged, np.float32),
        "weighted_rate": np.cumsum(counts["packets_sent"] * network.weight, axis=1)[:, -1] / slots,
        "counts": np.stack([counts[name] for name in COUNTS], axis=1, dtype=np.float64),
    }


def _bound(network: Network) -> Parts:
    from kernels.exact.bound import upper_bound

    return {MAIN: {name: np.array([value]) for name, value in upper_bound(network)._asdict().items()}}


def _optimum(job: Job, policy: ValueIteration, network: Network) -> Parts:
    from kernels.exact.optimum import JointProblem

    problem, slots = JointProblem(network), job.case.settings.slots
    optimum = problem.solve(policy.tolerance, policy.rounds)
    counts = {name: np.full((1, network.ues), 0.0 if optimum.feasible else np.nan) for name in COUNTS}
    curves = recorders.blank_curves(1, len(job.case.scenario.slices))
    if optimum.feasible:
        counts |= {name: means[None] * slots for name, means in optimum.means.items()}
        counts["multiplier"] = recorders.in_units(network, optimum.multipliers[:, None])
    if optimum.feasible and "curves" in job.extras:
        iterates = problem.iterates(optimum.multipliers, CHECKPOINTS) * network.reward_unit
        curves["curve_step"][0] = np.arange(1, CHECKPOINTS + 1)
        curves["curve_rate"][0], curves["curve_q_factor"][0] = iterates.T
        rounds = recorders.in_units(network, optimum.multiplier_history[:CHECKPOINTS].T)
        curves["curve_multiplier"][0, : len(rounds)] = recorders.slice_means(job.case.scenario, rounds)
    status = Status.DONE if optimum.feasible else Status.INFEASIBLE
    main = _main(network, slots, counts, status, optimum.converged)
    return {MAIN: main} | ({"curves": curves} if "curves" in job.extras else {})
