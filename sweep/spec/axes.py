"""A sweep's axes: what each one sets, and its values."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from sweep.spec.targets import Target
from sweep.support.errors import InputError, cut, fold
from sweep.support.settings import Number, Settings, Switch, Whole, table

MOST_VALUES = 1_000_000
_LONGEST_PATH = 500


@dataclass(frozen=True)
class Axis:
    """Targets that move together. The first names the dimension."""

    targets: tuple[Target, ...]
    values: tuple[tuple[Any, ...], ...]  # [target][position] each checked, and in its key's own type

    @property
    def dimension(self) -> str:
        return self.targets[0].dimension

    def __len__(self) -> int:
        return len(self.values[0])


class _Range(Settings):
    start: Number
    stop: Number
    step: Number | None = None
    count: Annotated[Whole, Field(ge=2, le=MOST_VALUES)] | None = None
    log: Switch = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.step is None) == (self.count is None) or (self.log and self.count is None):
            raise ValueError("a range takes either step or count, and log = true takes count")
        if self.step is not None and (self.step == 0 or (self.stop - self.start) / self.step < 0):
            raise ValueError(f"step = {self.step:g} never leads from {self.start:g} to {self.stop:g}")
        if self.step is not None and (self.stop - self.start) / self.step >= MOST_VALUES:
            raise ValueError(f"the range has over {MOST_VALUES:,} values")
        if self.log and min(self.start, self.stop) <= 0:
            raise ValueError("a log-spaced range needs start and stop above 0")
        return self

    def length(self, whole: bool) -> int:
        """Far quicker than making the values."""
        if self.count is None:
            start, stop, step = (Decimal(repr(each)) for each in (self.start, self.stop, self.step))
            return math.floor((stop - start) / step + Decimal("1e-9")) + 1
        if whole and self.log:
            return len(np.unique(np.geomspace(self.start, self.stop, self.count).round()))
        return self.count

    def values(self, whole: bool) -> list[float]:
        """Decimal arithmetic gives 0.3, which `.sel` can find, rather than 0.30000000000000004."""
        start, stop = Decimal(repr(self.start)), Decimal(repr(self.stop))
        if self.count is None:
            step = Decimal(repr(self.step))
            return [float(start + step * k) for k in range(self.length(whole))]
        shares = [Decimal(k) / (self.count - 1) for k in range(1, self.count - 1)]
        inner = [start * (stop / start) ** share if self.log else start + (stop - start) * share for share in shares]
        digits = 6 if self.log else 12
        values = [self.start, *(float(f"{value:.{digits}g}") for value in inner), self.stop]
        return list(dict.fromkeys(map(round, values))) if whole and self.log else values


def _paths(axes: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in axes.items():
        path = f"{prefix}{name}"
        if isinstance(value, Mapping) and not _is_range(value) and len(path) < _LONGEST_PATH:
            yield from _paths(value, f"{path}.")
        else:
            yield path, value


def _is_range(value: Mapping[Any, Any]) -> bool:
    has_an_end = any(fold(str(key)) in ("start", "stop") for key in value)
    return not value or (has_an_end and not any(map(is_series, value.values())))


def flatten(axes: Any, place: str) -> dict[str, Any]:
    """TOML reads an unquoted `robots.battery` as a table within a table."""
    flat: dict[str, tuple[str, Any]] = {}
    for path, given in _paths(table(axes, place)):
        if fold(path) in flat:
            raise InputError(f"{place}: {cut(path)} is given twice")
        flat[fold(path)] = path, given
    return dict(flat.values())


def is_series(value: Any) -> bool:
    """Arrays of any library count, such as a pandas Series."""
    is_array = hasattr(value, "__array__") and not isinstance(value, np.generic) and not hasattr(value, "columns")
    return is_array or isinstance(value, list | tuple | range | Mapping)


def _plain(values: Any) -> Any:
    return np.asarray(values) if hasattr(values, "__array__") else values


def length(given: Any, whole: bool, place: str) -> int:
    """Of `series`, without making it."""
    if isinstance(given, Mapping):
        return _Range.parse(given, place).length(whole)
    if not is_series(given):
        return 1
    if isinstance(given := _plain(given), np.ndarray) and not given.ndim:
        raise InputError(f"{place}: an array of no dimensions is no axis; give a list or a single number")
    count = len(given[: MOST_VALUES + 1])  # a range may be too long even for len
    if not 1 <= count <= MOST_VALUES:
        cause = "too long" if count else "empty"
        raise InputError(f"{place}: an axis takes 1 to {MOST_VALUES:,} values; this one is {cause}")
    return count


def series(given: Any, whole: bool, place: str, of_lists: bool = False) -> list[Any]:
    """A list or a range, as a list. A single value is a list of one."""
    if isinstance(given, Mapping):
        return _Range.parse(given, place).values(whole)
    if not is_series(given):
        return [given]
    length(given, whole, place)
    values = [value.item() if isinstance(value, np.generic) else value for value in _plain(given)]
    if not of_lists and any(map(is_series, values)):
        raise InputError(f"{place}: an axis takes single values, not lists or tables")
    return values


def group(lengths: dict[Target, int], together: list[list[Target]], place: str) -> list[list[Target]]:
    """The targets of each axis: one alone, or those that move together."""
    grouped = [target for members in together for target in members]
    for target in grouped:
        if target not in lengths or grouped.count(target) > 1:
            cause = "is named twice" if target in lengths else "is not an axis"
            raise InputError(f"{place}.together: {target.path} {cause}")
    for members in together:
        if len({lengths[member] for member in members}) > 1:
            counts = ", ".join(f"{member.path} has {lengths[member]}" for member in members)
            raise InputError(f"{place}.together: axes that move together need as many values each; {counts}")
    leaders = {members[0]: members for members in together}
    return [leaders.get(target, [target]) for target in lengths if target in leaders or target not in grouped]


def join(targets: list[Target], columns: dict[Target, list[Any]], place: str) -> Axis:
    """A value may stand twice, as long as another that moves with it tells the two points apart."""
    axis = Axis(tuple(targets), tuple(tuple(columns[target]) for target in targets))
    seen = set()
    for values in zip(*axis.values, strict=True):
        if values in seen:
            paths = " with ".join(target.path for target in targets)
            raise InputError(f"{place}.axes.{paths}: {' with '.join(map(repr, values))} stands twice")
        seen.add(values)
    return axis
