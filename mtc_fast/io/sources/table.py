"""The `Table`, which is the common form in which every source gives its rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

#: A header may stand under a title of fewer lines than this.
TITLE_LINES = 50


class Hints(NamedTuple):
    """What is known of column names, before any column is read."""

    header_score: Callable[[Sequence[str]], int]  # how much a row of fields looks like the header
    holds_counts: Callable[[str], bool]  # such a column is first tried as integers, which is faster


def name_of(path: Path | None) -> str:
    """Name a file, a frame or standard input for a message."""
    return "the data frame" if path is None else "standard input" if str(path) == "-" else str(path)


@dataclass(frozen=True)
class Table:
    """One batch of a piece's rows."""

    frame: pl.DataFrame
    path: Path | None = None
    first_row: int = 0  # the number that a user would give the frame's first row
    separator: str | None = None
    is_workbook: bool = False
    #: For a column of text: those of its cells that were numbers already, and null for the others.
    numbers: Mapping[str, pl.Series] = field(default_factory=dict)
    share: float = 1.0  # the share of the piece that has been read, up to the end of this batch
    missing: tuple[str, ...] = ()  # further values that mean unknown
    sheets: tuple[str, ...] = ()  # in a workbook whose sheet was not named: its own, and the others that hold numbers
    title: str = ""  # the text above the header

    @property
    def name(self) -> str:
        return name_of(self.path)

    def place(self, row: int) -> str:
        """Describe where a row stands in the source, for a message."""
        return f"row {row + self.first_row} of {self.name}"


def distinct_names(fields: Sequence[Any]) -> list[str]:
    """Make a header's fields into unique column names, stripped of quotes, with a name for each empty one."""
    names: dict[str, None] = {}
    for position, text in enumerate(fields):
        name = str(text or "").strip().strip('"').strip() or f"unnamed {position + 1}"
        while name in names:
            name += " "  # a trailing space does not show, and the search for known names ignores it
        names[name] = None
    return list(names)
