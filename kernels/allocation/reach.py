"""The largest cell that `kernels.allocation.bundles` searches. It loads no Numba, so the planner can ask."""

MOST_SUBCHANNELS = 24
MOST_UES = 32


def is_within_reach(ues: int, subchannels: int) -> bool:
    return subchannels <= MOST_SUBCHANNELS and ues <= MOST_UES
