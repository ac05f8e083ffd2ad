"""Batches of origins. A series' cells are read once for a whole batch, which is what makes a backtest cheap."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Ints, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.models.auto.summary import Summary
from mtc_fast.models.fitted import Context
from mtc_fast.uncertainty.past import record_length

# So many rows of the location factor, over all origins of a batch, are held at once.
_ROWS_AT_ONCE = 200_000
#: What was to come (horizon, series) at each of the latest origins, newest first.
Record = Blocks[list[Array]]


class Origins(NamedTuple):
    n_dates: range  # at each origin
    overdue_by_feature: Ints  # (origin, feature): the releases that each has missed in a row
    overdue_by_location: Ints
    summary: Summary  # of the counts up to the last origin of all batches
    on_origin: Callable[[], object]

    @property
    def counts(self) -> BlockedCounts:
        return self.summary.counts.first(self.n_dates[-1])


def in_batches(
    counts: BlockedCounts, overdue: Ints, sampled: Ints | None, context: Context, progress: Progress
) -> Iterator[Origins]:
    """The last origins of the counts, one for each row of ``overdue``. ``sampled`` is the backtest's locations."""
    origins, done = range(counts.n_dates - len(overdue) + 1, counts.n_dates + 1), itertools.count(1)
    progress(0, len(origins) + 1)
    summary = Summary.of(counts, origins[0], sampled, context)
    at_once = max(1, _ROWS_AT_ONCE // counts.n_locations)
    for first in range(0, len(origins), at_once):
        batch = np.s_[first : first + at_once]
        features, places = np.hsplit(overdue[batch], [counts.n_features])
        yield Origins(origins[batch], features, places, summary, lambda: progress(next(done), len(origins) + 1))
    progress(len(origins) + 1, len(origins) + 1)


def _prepended(estimates: Array, earlier: list[Array] | None, n_kept: int) -> list[Array]:
    return [*estimates[::-1], *(earlier or [])][:n_kept]


def recorded(record: Record | None, estimates: Blocks[Array], counts: BlockedCounts) -> Record:
    """With the estimates (origin, horizon, series) of a batch, from which intervals will be calibrated."""
    return estimates.apply(_prepended, record, record_length(counts))
