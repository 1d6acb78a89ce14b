"""A table of text, ready for the terminal, Markdown or LaTeX."""

from typing import NamedTuple


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]  # by column
    notes: list[str]
