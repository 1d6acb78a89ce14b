"""The limits that a scenario sets."""

from sweep.model.scenario import Radio, Slice


def delay_budget(radio: Radio, each: Slice) -> float:
    """b: the delay limit of one of the slice's groups, in slots."""
    return each.max_delay_ms / radio.slot_ms / (max(each.ues, 1) if radio.delay_rule == "sum" else 1)
