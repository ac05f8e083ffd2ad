"""The counts, and what a method expects of them, summed to a level."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import TINY, Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.ladder import JUMP, by_feature, development_ratios, development_sums, ladder_in_gaps, recent_dates
from mtc_fast.counts.pooling import Pool, joined, pool
from mtc_fast.counts.training import signs_of
from mtc_fast.uncertainty.levels import KEYS, Level, date_windows

# However steady its series, an unknown cell is taken to be uncertain by this share of its estimate.
_LEAST_UNKNOWN_ERROR = 0.1


class Aggregate(NamedTuple):
    """For one block of groups, which are the series of ``counts``."""

    counts: Counts
    record: Sequence[Array]  # by age: (horizon, group), what was expected to come
    filled: Sparse | None = None  # (date, group): the estimate of unknown cells
    variances: Sparse | None = None  # of that estimate
    signs: Floats | None = None  # by group, if any has been turned over

    def upright(self, usual: float) -> "Aggregate":
        """With the groups turned over whose totals are negative, so that errors have the same sense in all."""
        if ((signs := signs_of(self.counts.totals, usual)) > 0).all():
            return self
        filled = None if self.filled is None else (self.filled * signs).tocsr()
        record = [each * signs.astype(each.dtype) for each in self.record]
        return Aggregate(self.counts.times(signs), record, filled, self.variances, signs)

    def _last(self, by_date: Sparse, n_dates: int, window: int) -> Floats:
        return date_windows(by_date[-min(n_dates + window - 1, self.counts.n_dates) :].toarray(), window)[-n_dates:]

    def totals(self, n_dates: int, window: int) -> tuple[Floats, Floats]:
        """(date, group): the reported and the estimated totals of the last dates. NaN where a window is not whole."""
        reported = self.counts.last(n_dates + window - 1).totals
        added = np.zeros_like(reported)
        added[-self.counts.max_delay :] = self.record[0][::-1]
        reported, added = (date_windows(each, window)[-n_dates:] for each in (reported, added))
        reported[: max(0, n_dates + window - 1 - self.counts.n_dates)] = np.nan
        return reported, reported + (added if self.filled is None else added + self._last(self.filled, n_dates, window))

    def _jump_variances(self) -> Floats:
        """(date, group), for the incomplete dates. A jump may be a surge, or a batch after which nothing more comes."""
        recent = self.counts.last(recent_dates(self.counts.n_delays))
        to_come, totals = self.record[0][::-1], recent.totals
        largest, variances = totals[: -len(to_come)].max(axis=0).clip(min=0), np.zeros(to_come.shape)
        finals = totals[-len(to_come) :] + to_come
        for date, (so_far, final) in enumerate(zip(totals[-len(to_come) :], finals, strict=True)):
            in_doubt = (final - so_far) * (final - JUMP * largest).clip(min=0) / final.clip(min=TINY)
            variances[date] = (in_doubt / 2) ** 2
            largest = np.maximum(largest, np.minimum(final, JUMP * largest))
        return variances

    def own_variances(self, n_dates: int, window: int) -> Floats:
        """(date, group): of the errors that no past origin tells of, which are those of unknown cells and of jumps."""
        jumps = np.pad(self._jump_variances(), [(max(n_dates + window - 1 - self.counts.max_delay, 0), 0), (0, 0)])
        jumps = date_windows(jumps, window)[-n_dates:]
        return jumps if self.variances is None else jumps + self._last(self.variances, n_dates, window)


def _unknown_variances(counts: Counts) -> Floats:
    """(date, series). A whole date is as uncertain as the step from one date to the next, and a part in proportion."""
    ratios = development_ratios(by_feature(development_sums(counts, counts.n_dates), counts.n_features))
    amounts = np.abs(ladder_in_gaps(ratios, counts))
    complete = (counts.totals + amounts)[: counts.n_dates - counts.max_delay + 1]
    dispersion = (np.diff(complete, axis=0) ** 2).mean(axis=0) / np.abs(complete).mean(axis=0).clip(min=TINY)
    return np.maximum(dispersion * amounts, (_LEAST_UNKNOWN_ERROR * amounts) ** 2)


def _pool(counts: Counts, level: Level) -> Pool:
    shape = level.shape(counts.n_locations)
    return pool(counts, np.broadcast_to(np.arange(shape[0] * shape[1]).reshape(shape), counts.shape[:2]).ravel())


def _with_series(counts: Counts, record: list[Array], filled: Sparse | None, level: Level) -> Aggregate:
    """A block's part of each group, with its counts still to be summed."""
    record = [level.groups(each) for each in record]
    if filled is None:
        return Aggregate(counts, record)
    sums = [scipy.sparse.csr_array(level.groups(each)) for each in (filled.toarray(), _unknown_variances(counts))]
    return Aggregate(counts, record, sums[0], sums[1])


def _sent(counts: Counts, record: list[Array], filled: Sparse | None, level: Level) -> tuple[Pool, tuple[Any, ...]]:
    part = _with_series(counts, record, filled, level)
    return _pool(counts, level), (np.array(part.record), part.filled, part.variances)


def _within(counts: Counts, record: list[Array], filled: Sparse | None, level: Level) -> Aggregate:
    part = _with_series(counts, record, filled, level)
    if level.by != KEYS:
        shape = Shaped(counts.n_locations, 1, counts.n_dates, counts.n_delays)
        part = part._replace(counts=joined([_pool(counts, level)], shape))
    return part


def aggregates(
    counts: BlockedCounts, record: Blocks[list[Array]], filled: Blocks[Sparse | None] | None, level: Level
) -> Blocks[Aggregate]:
    """Groups that keep their locations stay in their blocks, and the others are gathered into one."""
    if "location" in level.by:
        return counts.apply(_within, record, filled, level)
    pools, parts = zip(*counts.map(_sent, record, filled, level), strict=True)
    sums = [[part for part in each if part is not None] for each in zip(*parts, strict=True)]
    summed = joined(pools, Shaped(1, level.shape(1)[1], counts.n_dates, counts.n_delays))
    record_sum, filled_sum, variances = (sum(each[1:], each[0]) if each else None for each in sums)
    return Blocks([Aggregate(summed, list(np.asarray(record_sum)), filled_sum, variances)], (0, 1))
