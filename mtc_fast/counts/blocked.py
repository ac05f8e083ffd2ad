"""All the counts, as one `Counts` for each block of locations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.counts import Counts, Shaped

R = TypeVar("R")
Sent = TypeVar("Sent")


def _on_dates(first: int, n_dates: int, function: Callable[..., R], stored: Counts, *arguments: Any) -> R:
    return function(stored.between(first, first + n_dates), *arguments)


def _itself(counts: Counts) -> Counts:
    return counts


def _sizes(counts: Counts) -> tuple[tuple[int, int, int, int], bool]:
    return counts.shape, counts.has_gaps


@dataclass(frozen=True, repr=False, eq=False)
class BlockedCounts(Shaped):
    """The counts of all locations, as one `Counts` for each block.

    ``map``, ``apply`` and ``split`` are those of `Blocks`. A selection of dates is lazy: it is applied only when a
    function is given its block.
    """

    stored: Blocks[Counts]
    has_gaps: bool  # False guarantees that there is no gap; if True, the selected dates may still have none
    skipped: int = 0  # the number of stored dates before the first selected one

    @classmethod
    def of(cls, blocks: Blocks[Counts]) -> "BlockedCounts":
        """Wrap blocks of counts, and gather their overall shape and whether any has gaps."""
        shapes, gaps = zip(*blocks.map(_sizes), strict=True)
        return cls(blocks.edges[-1], shapes[0][1], shapes[0][2], shapes[0][3], blocks, any(gaps))

    @classmethod
    def whole(cls, counts: Counts) -> "BlockedCounts":
        """Wrap one `Counts` as a single block."""
        return cls(*counts.shape, Blocks([counts], (0, counts.n_locations)), counts.has_gaps)

    def first(self, n_dates: int) -> "BlockedCounts":
        """Return the counts as they stood at the forecast origin that had ``n_dates`` dates."""
        return replace(self, n_dates=n_dates)

    def last(self, n_dates: int | None) -> "BlockedCounts":
        """Return the counts of the latest ``n_dates`` dates, or of all for None."""
        if n_dates is None or n_dates >= self.n_dates:
            return self
        return replace(self, n_dates=n_dates, skipped=self.skipped + self.n_dates - n_dates)

    def _bound(self, function: Callable[..., R]) -> Callable[..., R]:
        return partial(_on_dates, self.skipped, self.n_dates, function)

    def map(self, function: Callable[..., R], *arguments: Any) -> list[R]:
        return self.stored.map(self._bound(function), *arguments)

    def apply(self, function: Callable[..., R], *arguments: Any) -> Blocks[R]:
        return self.stored.apply(self._bound(function), *arguments)

    def split(self, function: Callable[..., tuple[R, Sent]], *arguments: Any) -> tuple[Blocks[R], list[Sent]]:
        return self.stored.split(self._bound(function), *arguments)

    @property
    def blocks(self) -> Blocks[Counts]:
        return self.stored.view(self._bound(_itself))

    @property
    def totals(self) -> Floats:
        """The totals reported so far, as (date, series), gathered from all blocks."""
        return np.concatenate(self.map(attrgetter("totals")), axis=1)
