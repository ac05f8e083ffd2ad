"""The counts, and what a method expects of them, summed into the groups of an aggregation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from mtc_fast._types import Array, Bools, Floats, Ints, Sparse
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.pooling import Pool, joined, pool
from mtc_fast.development.ratios import Averaging
from mtc_fast.screening.jumps import find_jumps
from mtc_fast.uncertainty import events
from mtc_fast.uncertainty.aggregation import Aggregation, date_windows


class Aggregate(NamedTuple):
    """The counts and estimates of one block of groups. The groups are the series of ``counts``."""

    counts: Counts
    record: Sequence[Array]  # by origin, newest first: (horizon, group), what was expected to come
    filled: Sparse | None = None  # (date, group): the estimate of unknown cells
    variances: Sparse | None = None  # (date, group): the variance of that estimate
    missed_errors: Sparse | None = None  # (date, group): the standard error that missed releases add
    is_whole: Bools = np.zeros(1, bool)  # by feature: whether its counts are whole numbers
    leans_on_level: bool = False  # as of the method
    averaging: Averaging | None = None  # all ratios but those that the user excluded, if there are such

    def of_locations(self, span: slice) -> "Aggregate":
        """Return the groups of a span of locations. Counts in gaps become observed, but keep their errors."""
        counts = self.counts
        if (span.start, span.stop) == (0, counts.n_locations):
            return self
        groups = slice(span.start * counts.n_features, span.stop * counts.n_features)
        taken = counts.take(np.arange(counts.n_series)[groups])
        by_group = self.filled, self.variances, self.missed_errors
        filled, variances, missed_errors = (None if each is None else each[:, groups] for each in by_group)
        own = replace(taken, n_locations=span.stop - span.start, n_features=counts.n_features)
        record = [each[:, groups] for each in self.record]
        return self._replace(counts=own, record=record, filled=filled, variances=variances, missed_errors=missed_errors)

    @property
    def whole_groups(self) -> Bools:
        return np.resize(self.is_whole, self.counts.n_series)

    def last(self, by_date: Sparse, n_dates: int, window: int) -> Floats:
        """Sum ``by_date`` over the window that ends on each of the last dates, giving (date, group)."""
        n_needed = min(n_dates + window - 1, self.counts.n_dates)
        return date_windows(by_date[-n_needed:].toarray(), window)[-n_dates:]

    def totals(self, n_dates: int, window: int) -> tuple[Floats, Floats]:
        """Return the last dates' reported and estimated totals (date, group), with NaN where a window is cut short."""
        reported = self.counts.last(n_dates + window - 1).totals
        if self.is_whole.any():  # a repair moves fractions between the cells of a total, and their sum is not exact
            np.rint(reported, out=reported, where=True if self.is_whole.all() else self.whole_groups)
        added = np.zeros_like(reported)
        added[-self.counts.max_delay :] = self.record[0][: len(added)][::-1]
        reported = date_windows(reported, window)[-n_dates:]
        added = date_windows(added, window)[-n_dates:]
        if self.filled is not None:
            added += self.last(self.filled, n_dates, window)
        reported[: max(0, n_dates + window - 1 - self.counts.n_dates)] = np.nan
        return reported, reported + added

    def own_variances(self, n_dates: int, window: int) -> Floats:
        """Return the variances (date, group) from jumps, unknown cells and missed releases.

        Past origins say nothing about these errors.
        """
        n_complete = max(n_dates + window - 1 - self.counts.max_delay, 0)
        to_come = self.record[0]
        finals = self.counts.last(len(to_come)).totals[::-1] + to_come
        excess = find_jumps(self.counts, to_come, by_steadiness=self.leans_on_level)
        of_jumps = np.pad(events.jump_errors(finals, to_come, excess)[::-1] ** 2, [(n_complete, 0), (0, 0)])
        variances = date_windows(of_jumps, window)[-n_dates:]
        if self.variances is not None:
            variances += self.last(self.variances, n_dates, window)
        if self.missed_errors is not None:
            variances += self.last(self.missed_errors, n_dates, window) ** 2
        return variances


def _summed(by_series: Floats, aggregation: Aggregation) -> Sparse:
    return scipy.sparse.csr_array(aggregation.groups(by_series))


def _pool(counts: Counts, aggregation: Aggregation) -> Pool:
    return pool(counts, aggregation.group_of(counts.n_locations))


def _of_series(
    counts: Counts, to_come: Array, filled: Sparse | None, overdue: Ints | None, aggregation: Aggregation
) -> Aggregate:
    """Sum one block's events into groups, and leave its counts and its record still to be summed.

    Missed releases tend to be made up together, so their standard errors add, rather than their variances.
    """
    part = Aggregate(counts, [])
    if filled is not None:
        in_gaps = filled.toarray()
        variances = events.unknown_variances(counts, in_gaps)
        part = part._replace(filled=_summed(in_gaps, aggregation), variances=_summed(variances, aggregation))
    if overdue is not None and overdue.any():
        missed_errors = events.missed_release_errors(counts, to_come, overdue)
        part = part._replace(missed_errors=missed_errors @ aggregation.membership(counts.n_locations))
    return part


def _sent(
    counts: Counts, record: list[Array], filled: Sparse | None, overdue: Ints | None, aggregation: Aggregation
) -> tuple[Pool, Aggregate]:
    """Return one block's contribution to all groups. Its record has only those groups in which it has a series."""
    pooled = _pool(counts, aggregation)
    members = aggregation.membership(counts.n_locations)[:, pooled.groups]
    part = _of_series(counts, record[0], filled, overdue, aggregation)
    return pooled, part._replace(counts=Counts.empty(1, 1, counts.n_delays), record=[each @ members for each in record])


def _within(
    counts: Counts,
    record: list[Array],
    filled: Sparse | None,
    overdue: Ints | None,
    aggregation: Aggregation,
    is_whole: Bools,
) -> Aggregate:
    part = _of_series(counts, record[0], filled, overdue, aggregation)
    part = part._replace(record=[aggregation.groups(each) for each in record], is_whole=is_whole)
    if aggregation.keeps_series:
        return part
    shape = Shaped(counts.n_locations, 1, counts.n_dates, counts.n_delays)
    return part._replace(counts=joined([_pool(counts, aggregation)], shape))


def _sum(parts: list[Any]) -> Any:
    """Sum the parts that are not None, or return None if there is none."""
    present = [part for part in parts if part is not None]
    return sum(present[1:], present[0]) if present else None


def aggregates(
    counts: BlockedCounts,
    record: Blocks[list[Array]],
    filled: Blocks[Sparse | None] | None,
    overdue: Blocks[Ints] | None,
    aggregation: Aggregation,
    is_whole: Bools,
) -> Blocks[Aggregate]:
    """Sum the counts, estimates and event errors of all series into the groups of an aggregation.

    Groups that keep their locations stay in their blocks, and the others are gathered into one block. ``is_whole``
    tells of each feature whether its counts are whole numbers.
    """
    is_whole = aggregation.in_all_members(is_whole)
    if aggregation.keeps_locations:
        return counts.apply(_within, record, filled, overdue, aggregation.by_block(counts.stored), is_whole)
    sent = counts.map(_sent, record, filled, overdue, aggregation.by_block(counts.stored))
    parts = [part for _, part in sent]
    shape = Shaped(*aggregation.shape(counts.n_locations), counts.n_dates, counts.n_delays)
    summed_record = np.zeros((len(parts[0].record), counts.max_delay, shape.n_series))
    for pooled, part in sent:
        summed_record[..., pooled.groups] += part.record
    whole = Aggregate(
        counts=joined([pooled for pooled, _ in sent], shape),
        record=list(summed_record),
        filled=_sum([part.filled for part in parts]),
        variances=_sum([part.variances for part in parts]),
        missed_errors=_sum([part.missed_errors for part in parts]),
        is_whole=is_whole,
    )
    return Blocks([whole], (0, shape.n_locations))
