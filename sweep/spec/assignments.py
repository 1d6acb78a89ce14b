"""`KEY=VALUE` as typed after `--set` and `--sel`."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

from sweep.support.errors import InputError, cut, located
from sweep.support.files import parse_toml

_QUOTED_LABEL = re.compile(r'\s*"([^"]+)"(\..*)', re.DOTALL)


def split_assignment(assignment: str) -> tuple[str, str]:
    """The key and the text of its value. A label in the key may stand in quotes, as it would in a file."""
    quoted = _QUOTED_LABEL.fullmatch(assignment)
    label, rest = quoted.groups() if quoted else ("", assignment)
    key, _, text = (part.strip() for part in rest.partition("="))
    if not (key and text):
        raise InputError("should be KEY=VALUE")
    return label + key, text


def parse_value(text: str) -> Any:
    """A TOML value. Quotes round a word and brackets round a list may be left out."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if re.fullmatch(r"[+-]?\.\d+", text):
            return float(text)
        is_list = ("," in text or text.startswith("[")) and not text.startswith("{")
        return [parse_value(part.strip(" []")) for part in text.split(",")] if is_list else text


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """Of two that set the same key, the later wins."""
    overrides = {}
    for assignment in assignments:
        with located(f"--set {cut(assignment)}"):
            key, text = split_assignment(assignment)
            overrides[key] = parse_value(text)
    return overrides
