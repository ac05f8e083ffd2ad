"""Batches of origins. A series' cells are read once for a whole batch, which is what makes a backtest cheap."""

import itertools
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import NamedTuple

from mtc_fast._types import Array, Bools, Ints, Progress
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.models.auto.repair import Repaired
from mtc_fast.models.auto.summary import Summary
from mtc_fast.uncertainty.past import record_length

# So many rows of the location factor, over all origins of a batch, are held at once.
_ROWS_AT_ONCE = 500_000

#: What was to come (horizon, series) at each of the latest origins, newest first.
Record = Blocks[list[Array]]


class Origins(NamedTuple):
    n_dates: range  # at each origin
    overdue: Blocks[Ints]  # (origin, series): the latest releases that each had missed
    is_missed: Bools  # (origin, feature): whether the whole feature had missed the latest
    summary: Summary  # of the counts up to the last origin of all batches
    on_origin: Callable[[], object]

    @property
    def counts(self) -> BlockedCounts:
        return self.summary.counts.first(self.n_dates[-1])


def in_batches(repaired: Repaired, summary: Summary, progress: Progress) -> Iterator[Origins]:
    """The origins for which the counts were repaired."""
    n_origins = len(repaired.is_missed)
    origins = range(repaired.counts.n_dates + 1)[-n_origins:]
    done = itertools.count(1)
    at_once = max(1, _ROWS_AT_ONCE // repaired.counts.n_locations)
    for first in range(0, n_origins, at_once):
        batch = slice(first, first + at_once)
        overdue = repaired.overdue.view(itemgetter(batch))
        yield Origins(
            origins[batch], overdue, repaired.is_missed[batch], summary, lambda: progress(next(done), n_origins + 1)
        )
    progress(n_origins + 1, n_origins + 1)


def _prepended(estimates: Array, earlier: list[Array] | None, n_kept: int) -> list[Array]:
    return [*estimates[::-1], *(earlier or [])][:n_kept]


def recorded(record: Record | None, estimates: Blocks[Array], counts: BlockedCounts) -> Record:
    """With the estimates (origin, horizon, series) of a batch, from which intervals will be calibrated."""
    return estimates.apply(_prepended, record, record_length(counts))
