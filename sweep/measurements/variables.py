"""Everything that a result can hold, with its dimensions and units. docs/results.md explains each."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

CHECKPOINTS = 64
TRACE_SLOTS = 200
PERCENTILES = (50.0, 95.0, 99.0, 99.9)


def _delay_edges() -> np.ndarray:
    edges, last = list(range(129)), 2**17
    while edges[-1] < last:
        edges.append(min(edges[-1] * 106 // 100, last))
    return np.array(edges)


DELAY_EDGES = _delay_edges()
"""The longest delay of each bin, in slots. One more bin takes the rest."""


class Status(IntEnum):
    DONE = 0
    PENDING = 1
    FAILED = 2
    INFEASIBLE = 3
    TOO_LARGE = 4
    NOT_NEEDED = 5


class Variable(NamedTuple):
    dimensions: str  # after the sweep's axes
    units: str
    long_name: str

    @property
    def labels(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.long_name}


_RUN = "policy replication"
_SLICE, _UE, _CURVE = f"{_RUN} slice", f"{_RUN} ue", f"{_RUN} checkpoint"

COUNTS = {
    "packets_arrived": Variable(_UE, "packets", "packets arrived"),
    "packets_sent": Variable(_UE, "packets", "packets sent"),
    "packets_dropped": Variable(_UE, "packets", "packets dropped"),
    "packet_slots": Variable(_UE, "packets", "queue length, summed over the slots"),
    "queue_at_start": Variable(_UE, "packets", "queue when measuring starts"),
    "queue_at_end": Variable(_UE, "packets", "queue at the end"),
    "energy_harvested": Variable(_UE, "energy units", "energy harvested"),
    "energy_used": Variable(_UE, "energy units", "energy used"),
    "energy_wasted": Variable(_UE, "energy units", "energy lost to a full battery"),
    "energy_overdraft": Variable(_UE, "energy units", "energy spent that never existed"),
    "energy_at_start": Variable(_UE, "energy units", "battery when measuring starts"),
    "energy_at_end": Variable(_UE, "energy units", "battery at the end"),
    "subchannel_slots": Variable(_UE, "1", "subchannels held, summed over the slots"),
    "multiplier": Variable(_UE, "Mbit/s per packet", "last multiplier of the UE's delay limit"),
}
"""What a run stores for each UE. The order is part of the store's format, so a new count goes last."""

EXTRAS = {
    "curves": {
        "curve_step": Variable(_CURVE, "1", "slot, or iteration"),
        "curve_rate": Variable(_CURVE, "Mbit/s", "weighted rate since the last checkpoint"),
        "curve_q_factor": Variable(_CURVE, "Mbit/s", "mean Q-factor"),
        "curve_multiplier": Variable(f"{_CURVE} slice", "Mbit/s per packet", "mean multiplier"),
        "stop_slot": Variable(_RUN, "1", "slot at which the stopping test first holds"),
    },
    "tail": {
        "delay_histogram": Variable(f"{_SLICE} delay_bin", "packets", "packets delivered, by their delay"),
        "packets_late": Variable(_SLICE, "packets", "packets delivered after the delay limit"),
    },
    "trace": {
        "trace_queue": Variable("policy slot ue", "packets", "queue"),
        "trace_energy": Variable("policy slot ue", "energy units", "battery"),
        "trace_sent": Variable("policy slot ue", "packets", "packets sent"),
        "trace_power": Variable("policy slot ue", "1", "index into fpc, or -1 for silence"),
        "trace_owner": Variable("policy slot subchannel", "1", "position along ue, or -1 for nobody"),
    },
}
"""What a run stores for each value of `record`."""

VARIABLES = {
    "weighted_rate": Variable(_RUN, "Mbit/s", "weighted rate"),
    "rate": Variable(_SLICE, "Mbit/s", "rate"),
    "drop_probability": Variable(_SLICE, "1", "drop probability"),
    "delay": Variable(_SLICE, "ms", "mean delay"),
    "delay_met": Variable(_SLICE, "1", "whether the delay limit was met"),
    "limits_met": Variable(_RUN, "1", "whether all delay limits were met"),
    "status": Variable(_RUN, "1", "state of the run"),
    "cause": Variable(_RUN, "1", "why the run has no figures"),
    "converged": Variable(_RUN, "1", "whether value iteration converged"),
    "upper_bound": Variable("replication", "Mbit/s", "upper bound on the weighted rate"),
    "bound_status": Variable("replication", "1", "state of the upper bound"),
    "bound_converged": Variable("replication", "1", "whether the search for the least bound converged"),
    "energy_per_bit": Variable(_SLICE, "pJ/bit", "energy a bit"),
    "subchannel_use": Variable(_SLICE, "1", "share of the subchannels held"),
    "reserved_share": Variable(_SLICE, "1", "share of the subchannels that static reserves"),
    "fairness": Variable(_SLICE, "1", "Jain's index of the rates"),
    "cell_fairness": Variable(_RUN, "1", "Jain's index of the delivered shares"),
    "ue_rate": Variable(_UE, "Mbit/s", "rate"),
    "ue_drop_probability": Variable(_UE, "1", "drop probability"),
    "ue_delay": Variable(_UE, "ms", "mean delay"),
    **COUNTS,
    "distance": Variable("replication ue", "m", "distance from the base station"),
    "slot_length": Variable("", "ms", "length of a slot"),
    "delay_limit": Variable("slice", "ms", "delay limit"),
    "replications_used": Variable("", "1", "replications at this point"),
    "precision_met": Variable("", "1", "whether the precision was reached"),
    **EXTRAS["curves"],
    **EXTRAS["tail"],
    "late_or_dropped": Variable(_SLICE, "1", "share of packets late or dropped"),
    "delay_percentile": Variable("policy slice percentile", "ms", "delay percentile"),
    **EXTRAS["trace"],
}

COORDINATES = {
    "policy": Variable("policy", "1", "policy"),
    "policy_is_exact": Variable("policy", "1", "whether the policy is solved rather than simulated"),
    "replication": Variable("replication", "1", "replication"),
    "slice": Variable("slice", "1", "slice"),
    "ue": Variable("ue", "1", "UE"),
    "ue_slice": Variable("ue", "1", "slice of the UE"),
    "checkpoint": Variable("checkpoint", "1", "checkpoint"),
    "delay_bin": Variable("delay_bin", "slots", "longest delay in the bin"),
    "percentile": Variable("percentile", "%", "percentile"),
    "slot": Variable("slot", "1", "slot"),
    "subchannel": Variable("subchannel", "1", "subchannel"),
}


class Estimate(NamedTuple):
    units: str
    long_name: str
    extra: str | None  # "bound" or a value of `record`, if a sweep must ask for it


def _estimates(names: str, extra: str | None = None) -> dict[str, Estimate]:
    return {name: Estimate(VARIABLES[name].units, VARIABLES[name].long_name, extra) for name in names.split()}


ESTIMATES = {
    **_estimates("weighted_rate rate drop_probability delay delay_met energy_per_bit subchannel_use"),
    **_estimates("fairness cell_fairness ue_rate ue_drop_probability ue_delay"),
    **_estimates(" ".join(COUNTS)),
    **_estimates("upper_bound", "bound"),
    "percent_of_bound": Estimate("%", "share of the upper bound", "bound"),
    **_estimates("late_or_dropped delay_percentile", "tail"),
}
"""What `--y` can name."""

SHARES = frozenset(
    {
        "drop_probability",
        "ue_drop_probability",
        "late_or_dropped",
        "delay_met",
        "subchannel_use",
        "fairness",
        "cell_fairness",
    }
)
"""Those that cannot pass 1."""

_ANALYSIS_FIELDS = (
    *("mean", "low", "high", "count", "met", "significant", "baseline_met", "share", "share_count"),
    *("remarks", "impossible", "variable", "units", "value", "optimistic", "safe"),
    *("baseline", "difference"),
)
_YIELDING = {"reserved_share"}  # 0.1.0 let an axis have these names, and a result with such an axis lacks the variable
RESERVED_NAMES = frozenset({*VARIABLES, *COORDINATES, *ESTIMATES, *_ANALYSIS_FIELDS} - _YIELDING)
"""No axis can take these."""
