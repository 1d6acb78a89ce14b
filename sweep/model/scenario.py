"""A scenario: the cell and its slices. The defaults are the paper's; docs/model.md explains each key."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sweep.support.errors import InputError, fold
from sweep.support.settings import Listed, Number, Settings, Whole, known_keys, table

MOST_UES = 100_000


def _law(pmf: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.fsum(pmf) - 1) > 1e-6:
        raise ValueError(f"should add up to 1, not {math.fsum(pmf):.7g}")
    return pmf


def _rising(factors: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(set(factors)))


Positive = Annotated[Number, Field(ge=1e-9, le=1e9)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
Share = Annotated[Number, Field(ge=0, le=1)]
Rate = Annotated[Number, Field(ge=0, le=100_000)]
Size = Annotated[Whole, Field(ge=1, le=1_000_000)]
Distance = Annotated[Number, Field(ge=1, le=1e8)]
Law = Annotated[tuple[Share, ...], Listed, Field(min_length=1, max_length=100_000), AfterValidator(_law)]
Factors = Annotated[
    tuple[Annotated[Number, Field(gt=0, le=1)], ...],
    Listed,
    Field(min_length=1, max_length=1000),
    AfterValidator(_rising),
]


class Radio(Settings):
    """The keys of `[scenario]` that all slices share."""

    subchannels: Annotated[Whole, Field(ge=1, le=2**15)] = 6
    subchannel_bandwidth_mhz: Positive = 8.0
    noise_dbm: Decibels = -104.0
    radius_m: Distance = 100.0
    fading_mean_db: Decibels = -10.0
    fpc: Factors = (0.6, 0.8, 1.0)
    slot_ms: Positive = 5.0
    reference_gain_db: Annotated[Number, Field(ge=-300, le=0)] = -38.5
    path_loss_exponent: Annotated[Number, Field(ge=0, le=10)] = 2.0
    fading_levels: Annotated[Whole, Field(ge=1, le=2**16)] = 8
    energy_unit_uj: Positive = 1.5
    delay_rule: Literal["slice", "ue", "sum"] = "slice"
    dynamics: Literal["causal", "printed"] = "causal"


class Slice(Settings):
    ues: Annotated[Whole, Field(ge=0, le=MOST_UES)] = 2
    baseline_power_dbm: Decibels
    buffer: Size
    battery: Size
    packet_kbit: Positive
    max_delay_ms: Positive
    arrival_rate: Rate = 3.0
    energy_rate: Rate = 3.0
    arrival_probability: Share = 1.0
    weight: Annotated[Number, Field(ge=0, le=1e12)] = 1.0
    distances_m: Annotated[tuple[Distance, ...], Listed, Field(max_length=MOST_UES)] | None = None
    arrival_pmf: Law | None = None
    energy_pmf: Law | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for rate, law in (("arrival_rate", "arrival_pmf"), ("energy_rate", "energy_pmf")):
            if rate in self.model_fields_set and getattr(self, law) is not None:
                raise ValueError(f"{rate} and {law} contradict each other; give one of them")
        if self.distances_m is not None and self.ues != len(self.distances_m):
            raise ValueError(f"ues = {self.ues} contradicts the {len(self.distances_m)} distances_m")
        return self


PAPER_SLICES: dict[str, dict[str, Any]] = {
    "embb": {"baseline_power_dbm": -76, "buffer": 6, "battery": 6, "packet_kbit": 100, "max_delay_ms": 100},
    "urllc": {"baseline_power_dbm": -73, "buffer": 6, "battery": 6, "packet_kbit": 10, "max_delay_ms": 10},
    "mmtc": {"baseline_power_dbm": -79, "buffer": 3, "battery": 3, "packet_kbit": 2, "max_delay_ms": 3000},
}


@dataclass(frozen=True, slots=True)
class Scenario:
    """Slices stand in one fixed order, so that their order in a file moves no number."""

    radio: Radio
    names: tuple[str, ...]
    slices: tuple[Slice, ...]

    def __post_init__(self) -> None:
        if not 1 <= self.ues <= MOST_UES:
            raise InputError(f"ues: the slices have {self.ues:,} UEs in all; it takes 1 to {MOST_UES:,}")

    @property
    def ues(self) -> int:
        return sum(each.ues for each in self.slices)

    @property
    def ue_labels(self) -> list[str]:
        return [f"{name}/{index}" for name, each in self.items() for index in range(each.ues)]

    @property
    def slice_of(self) -> np.ndarray:
        """[ue] the position of its slice."""
        return np.repeat(np.arange(len(self.slices)), [each.ues for each in self.slices])

    @property
    def is_placed(self) -> bool:
        """Whether every replication has the UEs in the same places."""
        return all(each.distances_m is not None or not each.ues for each in self.slices)

    def digest(self) -> str:
        parts = [*self.names, *map(_as_text, (self.radio, *self.slices))]
        return hashlib.blake2b("\n".join(parts).encode(), digest_size=16).hexdigest()

    def items(self) -> list[tuple[str, Slice]]:
        return list(zip(self.names, self.slices, strict=True))


@lru_cache(maxsize=1024)
def _as_text(settings: Settings) -> str:
    # Defaults are left out, so that a key added in a later release leaves stored runs usable.
    return repr(sorted(settings.model_dump(exclude_defaults=True).items()))


def slice_name(name: str, place: str) -> str:
    if not name.strip() or not name.isprintable() or set(name) & set("./="):
        raise InputError(f"{place}: {name!r} cannot name a slice; use printable text without '.', '/' or '='")
    return name.strip().casefold()


def parse_slice(name: str, given: Mapping[str, Any], place: str) -> Slice:
    keys = PAPER_SLICES.get(name, {}) | known_keys(given, Slice.model_fields, place)
    distances = keys.get("distances_m")
    if hasattr(distances, "__len__"):
        keys.setdefault("ues", len(distances))  # type: ignore[arg-type]
    return Slice.parse(keys, place)


def split_scenario(given: Any, place: str) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """A `[scenario]` table as (radio keys, keys of each slice that it names), all in their valid spelling."""
    for key in table(given, place):
        if fold(key) in Slice.model_fields:
            raise InputError(f"{place}: {key!r} is a slice's key; put it under [{place}.slices.NAME]")
    radio = known_keys(given, [*Radio.model_fields, "slices"], place)
    slices = {
        slice_name(name, f"{place}.slices"): known_keys(keys, Slice.model_fields, f"{place}.slices.{name}")
        for name, keys in table(radio.pop("slices", {}), f"{place}.slices").items()
    }
    return radio, slices


def in_fixed_order(names: Any) -> list[str]:
    return [name for name in PAPER_SLICES if name in names] + sorted(set(names) - set(PAPER_SLICES))


def parse_scenario(given: Any, place: str = "scenario") -> Scenario:
    """From a table shaped like a sweep file's `[scenario]`."""
    radio, slices = split_scenario(given, place)
    names = in_fixed_order(slices or PAPER_SLICES)
    parsed = tuple(parse_slice(name, slices.get(name, {}), f"{place}.slices.{name}") for name in names)
    return Scenario(Radio.parse(radio, place), tuple(names), parsed)
