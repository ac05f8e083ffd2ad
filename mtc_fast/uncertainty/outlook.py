"""The counts, and what a method expects of them, summed to a level."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mtc_fast._types import Array, Floats, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.ladder import by_feature, development_ratios, development_sums, ladder_in_gaps
from mtc_fast.counts.pooling import Pool, joined, pool
from mtc_fast.uncertainty.levels import KEYS, Level, date_windows

# However steady its series, an unknown cell is taken to be uncertain by this share of its estimate.
_LEAST_UNKNOWN_ERROR = 0.1


class Outlook(NamedTuple):
    """For one block of groups, which are the series of ``counts``."""

    counts: Counts
    record: Sequence[Array]  # by age: (horizon, group), what was expected to come
    filled: Sparse | None  # (date, group): the estimate of unknown cells
    variances: Sparse | None  # of that estimate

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

    def unknown_variances(self, n_dates: int, window: int) -> Floats | None:
        return None if self.variances is None else self._last(self.variances, n_dates, window)


def _unknown_variances(counts: Counts) -> Floats:
    """(date, series). A whole date is as uncertain as the step from one date to the next, and a part in proportion."""
    ratios = development_ratios(by_feature(development_sums(counts, counts.n_dates), counts.n_features))
    amounts = np.abs(ladder_in_gaps(ratios, counts))
    complete = (counts.totals + amounts)[: counts.n_dates - counts.max_delay + 1]
    dispersion = (np.diff(complete, axis=0) ** 2).mean(axis=0) / np.abs(complete).mean(axis=0).clip(min=1e-300)
    return np.maximum(dispersion * amounts, (_LEAST_UNKNOWN_ERROR * amounts) ** 2)


def _parts(counts: Counts, record: list[Array], filled: Sparse | None, level: Level) -> tuple[Pool, Outlook]:
    """A block's part of each group, with its counts still to be joined."""
    shape = level.shape(counts.n_locations)
    groups = np.broadcast_to(np.arange(shape[0] * shape[1]).reshape(shape), counts.shape[:2]).ravel()
    return pool(counts, groups), _with_series(counts, record, filled, level)


def _with_series(counts: Counts, record: list[Array], filled: Sparse | None, level: Level) -> Outlook:
    record = [level.groups(each) for each in record]
    if filled is None:
        return Outlook(counts, record, None, None)
    by_date = filled.toarray(), _unknown_variances(counts)
    return Outlook(counts, record, *(scipy.sparse.csr_array(level.groups(each)) for each in by_date))


def _sent(counts: Counts, record: list[Array], filled: Sparse | None, level: Level) -> tuple[Pool, tuple[Any, ...]]:
    part, outlook = _parts(counts, record, filled, level)
    return part, (np.array(outlook.record), *outlook[2:])


def _within(counts: Counts, record: list[Array], filled: Sparse | None, level: Level) -> Outlook:
    if level.by == KEYS:
        return _with_series(counts, record, filled, level)
    part, outlook = _parts(counts, record, filled, level)
    return outlook._replace(counts=joined([part], Shaped(counts.n_locations, 1, counts.n_dates, counts.n_delays)))


def outlooks(
    counts: BlockedCounts, record: Blocks[list[Array]], filled: Blocks[Sparse | None] | None, level: Level
) -> Blocks[Outlook]:
    """Groups that keep their locations stay in their blocks, and the others are gathered into one."""
    arguments = record, filled, level
    if "location" in level.by:
        return counts.apply(_within, *arguments)
    pools, parts = zip(*counts.map(_sent, *arguments), strict=True)
    sums = [[part for part in each if part is not None] for each in zip(*parts, strict=True)]
    summed = joined(pools, Shaped(*level.shape(1), counts.n_dates, counts.n_delays))
    record_sum, filled_sum, variances = (sum(each[1:], each[0]) if each else None for each in sums)
    return Blocks([Outlook(summed, list(np.asarray(record_sum)), filled_sum, variances)], (0, 1))
