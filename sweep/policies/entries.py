"""Single entries of a policy's table, such as `shares.embb`, read and changed like parameters."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from sweep.policies.base import Policy
from sweep.support.errors import InputError, cut, fold, match, shown
from sweep.support.settings import as_number


def entries_of(table: Mapping[str, Any]) -> dict[str, str]:
    """From each entry's name in an axis to its name in the table, which may spell `embb` as `eMBB`."""
    spellings = Counter(map(fold, table))
    return {fold(name) if spellings[fold(name)] == 1 else name: name for name in table}


def _locate(parameters: Mapping[str, Any], key: str) -> tuple[str, str]:
    parameter, _, name = key.partition(".")
    if not isinstance(parameters[parameter], Mapping):
        raise InputError(f"{cut(key)} cannot vary beside {parameter} as a whole")
    entries = entries_of(parameters[parameter])
    return parameter, entries[match(f"entry of {parameter}", name, entries)]


def value_of(policy: Policy, key: str) -> Any:
    """Of a parameter or an entry."""
    if "." not in key:
        return policy.parameters[key]
    parameter, entry = _locate(policy.parameters, key)
    return policy.parameters[parameter][entry]


def _like(old: Any, new: Any, place: str) -> Any:
    """A number stays a number, and a whole one stays whole where it can."""
    if type(old) not in (int, float):
        return new
    try:
        number = as_number(new)
    except ValueError as error:
        raise InputError(f"{place}: {error}; got {shown(new)}") from None
    return int(new) if type(old) is int and number.is_integer() else number


def with_changes(policy: Policy, changes: Mapping[str, Any], place: str) -> Policy:
    """`changes` holds parameters and entries."""
    parameters = {key: value for key, value in changes.items() if "." not in key}
    for key, value in changes.items():
        if "." in key:
            now = policy.parameters | parameters
            parameter, entry = _locate(now, key)
            parameters[parameter] = now[parameter] | {entry: _like(now[parameter][entry], value, f"{place}.{key}")}
    return policy.with_parameters(parameters, place)
