"""Development ratios: the running total at one delay, over that at the delay before."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.counts.layers import MERGED, UNKNOWN

# Dates beyond the chain ladder's window that count as recent, so that the oldest incomplete one has some before it.
_EXTRA_DATES = 7
#: Where this many are usual, chance alone hardly ever brings none.
NO_CHANCE_COUNT = 20
# Two last delays that add nothing to a volume of this size show that development has ended.
_ENDED_COUNT = 300
# Amounts that cancel leave rounding errors behind. A volume below this share of what was added to it counts as zero.
_ROUNDING = 1e-9
# The weight of sums that rest on a guess. It is so small that their delays count as not reached.
_GUESSED = 1e-14


def recent_dates(n_delays: int) -> int:
    """Give the number of dates that count as recent: the chain ladder's window, and some before it."""
    return usual_window(n_delays) + _EXTRA_DATES


def usual_window(n_delays: int) -> int:
    """Give the default number of dates from which ratios are taken: enough to see the longest delay several times."""
    return 3 * n_delays // 2


class Averaging(NamedTuple):
    """The choice of which development ratios are averaged, and of the selected ratios that replace an average."""

    n_dates: int  # the window: the number of latest dates
    used: Bools | None = None  # (date in the window, delay, feature or 1): whether its ratio is averaged. None is all
    selected: Floats | None = None  # (delay, feature or 1): the ratio that replaces the average, or NaN

    def ratios(self, sums: Floats) -> Floats:
        """Give the volume-weighted ratios of `development_sums`, with the selected ones in their places."""
        ratios = development_ratios(sums)
        if self.selected is None:
            return ratios
        selected = of_series(self.selected, np.arange(ratios.shape[1]))
        return np.where(np.isnan(selected), ratios, selected)

    def as_selected(self, by_feature: Floats) -> Floats:
        """Give the features' `development_sums` as they would be if their selected ratios had been observed."""
        if self.selected is None:
            return by_feature
        before, added, latest = by_feature
        is_kept = np.isnan(self.selected) | (before <= 0)
        return np.array([before, np.where(is_kept, added, before * (self.selected - 1)), latest])

    def shared_by(self, features: Bools | None) -> "Averaging":
        """Give the judgment on some features' sum: the ratios that all of them average or select. None is all."""
        used = None if self.used is None else np.all(_of_features(self.used, features), axis=-1, keepdims=True)
        if self.selected is None:
            return Averaging(self.n_dates, used)
        selected = _of_features(self.selected, features)
        is_shared = (selected == selected[:, :1]).all(axis=1, keepdims=True)
        return Averaging(self.n_dates, used, np.where(is_shared, selected[:, :1], np.nan))

    def selects_alike(self, features: Bools | None) -> bool:
        """Tell whether some features have the same selected ratios. None stands for all."""
        if self.selected is None:
            return True
        own = _of_features(self.selected, features)
        return np.array_equal(own, np.broadcast_to(own[:, :1], own.shape), equal_nan=True)


def _of_features(by_feature: Array, features: Bools | None) -> Array:
    return by_feature if features is None else of_series(by_feature, np.flatnonzero(features))


def of_series(by_feature: Array, series: Ints) -> Array:
    """Take some series' values from an array whose last axis is the feature. One of length 1 is left to broadcast."""
    n_features = by_feature.shape[-1]
    return by_feature if n_features == 1 else by_feature[..., series % n_features]


def development_sums(counts: Counts, window: int, used: Bools | None = None) -> Floats:
    """Give the chain ladder's sums (3, delay from 1 up, series) over the last ``window`` dates.

    The first sums the running totals before each delay, and the second what that delay added. The third is the total of
    the date that reaches this delay next. ``used`` is as in `Averaging`.
    """
    recent = counts.last(window)
    by_delay = recent.sums(recent.columns[1], recent.n_delays)
    sums = np.empty((3, counts.max_delay, counts.n_series))
    sums[2] = recent.last(counts.max_delay).totals[::-1]
    # What came before delay k, on the dates that have reached it, is all that came before it less the k newest totals.
    sums[0] = by_delay[:-1] - sums[2]
    sums[1] = by_delay[1:]
    for delay in range(1, recent.max_delay):
        sums[0, delay] += sums[0, delay - 1]
    if used is not None:
        sums[:2] = _certain_sums(recent, np.arange(recent.n_series), used)
    if not recent.has_gaps:
        return sums
    with_gaps = np.unique(recent.layers.gaps.cells()[0])
    if used is None:
        sums[:2, :, with_gaps] = _certain_sums(recent, with_gaps, arrived_pairs(recent))
    lacking = with_gaps[(sums[:2, :, with_gaps] == 0).all(axis=0).any(axis=0)]
    if not lacking.size:
        return sums
    certain = sums[:2, :, lacking]
    if used is None and window < counts.n_dates:  # older dates may have the pairs that these lack
        longer = counts.last(2 * window)
        certain = np.where(certain.any(axis=0), certain, _certain_sums(longer, lacking, arrived_pairs(longer)))
    sums[:2, :, lacking] = _bridged_sums(recent, lacking, arrived_pairs(recent) if used is None else used, certain)
    return sums


def closing_cells(marks: Floats) -> Bools:
    """Mark the cells (date, delay, series) that were reported: those in no gap, and the last of each backlog."""
    is_closing = marks != UNKNOWN
    is_closing[:, :-1] &= (marks[:, :-1] != MERGED) | (marks[:, 1:] != MERGED)
    return is_closing


def _bridged_sums(recent: Counts, series: Ints, used: Bools, certain: Floats) -> Floats:
    """Complete some series' ``certain`` sums at the delays where gaps leave no certain pair.

    Delay by delay, the pattern so far tells which share of a date's total its known cells are. That gives the total
    before the delay, and the part of a backlog that belongs to it. A date weighs by that share. After a delay of which
    nothing at all is known, the sums are only a guess, and weigh next to nothing beside those of other series.
    """
    slabs = [(cells[:, :, series], marks[:, :, series]) for _, cells, marks in recent.slabs()]
    cells, marks = (np.concatenate(each) for each in zip(*slabs, strict=True))
    marks[~recent.arrived] = UNKNOWN
    is_closing = closing_cells(marks)
    is_spanned = (marks == MERGED) & ~is_closing  # by a backlog that ends at a later delay

    sums = certain.copy()
    is_held = np.any((cells != 0) & (marks != UNKNOWN), axis=0)
    leads = np.any(marks[:-1, 0] == 0, axis=0) * is_held.argmax(axis=0)  # the delays before are blank
    weights = np.ones(series.size)
    known, known_share, waiting, waiting_share = np.zeros((4, len(cells), series.size))
    pattern = np.zeros(series.size)  # the running total so far, relative to the first count
    share = np.zeros(series.size)  # the present delay's part in it
    for delay in range(recent.n_delays):
        amounts = waiting + cells[:, delay]
        if delay:
            is_usable = is_closing[:, delay] & of_series(used[:, delay - 1], series) & (known_share > 0)
            added = (known_share * amounts - known * waiting_share) / np.where(pattern > 0, pattern, np.inf)
            bridged = np.array([known, added]).sum(axis=1, where=is_usable)
            sums[:, delay - 1] = np.where(sums[:, delay - 1].any(axis=0), sums[:, delay - 1], weights * bridged)
            is_unseen = ~sums[:, delay - 1].any(axis=0) & (pattern > 0)
            weights[is_unseen] = _GUESSED
            ratio = development_ratios(np.array([*sums[:, delay - 1 : delay], np.zeros((1, series.size))]))[0]
            share = pattern * (ratio - 1)
        share = np.where(delay == leads, 1, share)
        pattern = pattern + share
        known += is_closing[:, delay] * amounts
        known_share += is_closing[:, delay] * (waiting_share + share)
        waiting = is_spanned[:, delay] * amounts
        waiting_share = is_spanned[:, delay] * (waiting_share + share)
    return sums


def _certain_sums(recent: Counts, series: Ints, used: Bools) -> Floats:
    """Give the first two `development_sums` of some series, without the pairs of delays that a gap makes uncertain."""
    sums = np.zeros((2, recent.max_delay, series.size))
    for dates, cells, marks in recent.slabs() if series.size else ():
        own_marks = marks[:, :, series] if recent.has_gaps else marks
        before, added, usable = development_pairs(cells[:, :, series], own_marks, of_series(used[dates], series))
        sums += [(before * usable).sum(axis=0), (added * usable).sum(axis=0)]
    return sums


def arrived_pairs(counts: Counts) -> Bools:
    """Mark the pairs of delays that have arrived, as `Averaging.used` does."""
    return counts.arrived[:, 1:, None]


def development_pairs(cells: Floats, marks: Floats, used: Bools) -> tuple[Floats, Floats, Bools]:
    """Give the running total before each delay, what that delay added, and whether the pair is usable.

    All are (date, delay from 1 up, series). A pair is usable if it is ``used``, and no gap makes it uncertain.
    """
    certain = ~np.logical_or.accumulate(marks == UNKNOWN, axis=1) & (marks == 0)
    return cells[:, :-1].cumsum(axis=1), cells[:, 1:], used & certain[:, 1:]


def averaged_pairs(counts: Counts, averaging: Averaging) -> tuple[Floats, Floats, Bools]:
    """Give the `development_pairs` of the dates in the window."""
    recent = counts.last(averaging.n_dates)
    used = arrived_pairs(recent) if averaging.used is None else of_series(averaging.used, np.arange(recent.n_series))
    slabs = [development_pairs(cells, marks, used[dates]) for dates, cells, marks in recent.slabs()]
    before, added, usable = (np.concatenate(each) for each in zip(*slabs, strict=True))
    return before, added, np.broadcast_to(usable, before.shape)


def development_ratios(sums: Floats) -> Floats:
    """Give the volume-weighted development ratios, from `development_sums`. With no volume, a ratio is 1.

    A negative volume counts only where totals begin below zero, the latest dates' too, and change sign on their way.
    """
    before, added, latest = sums
    least = _ROUNDING * np.abs(added)
    ratios = np.divide(added, before, out=np.zeros_like(added), where=before > least)
    np.maximum(ratios + 1, 0, out=ratios)
    if (latest[0] < 0).any():
        is_below_zero = np.logical_and.accumulate((before < -least) & (before <= latest / 2) & (latest < 0), axis=0)
        ratios[is_below_zero] = 1 + added[is_below_zero] / before[is_below_zero]
    return ratios


def with_lent_sums(by_feature: Floats, may_borrow: Bools | bool = True, with_empty: bool = False) -> Floats:
    """Lend the other features' `development_sums` to each feature, at the delays that it has not reached.

    The last axis is the feature. Each lends by its ratios alone, whatever its unit. ``with_empty`` is as in
    `unreached`.
    """
    before, added, _ = by_feature
    is_unreached = unreached(by_feature, with_empty)
    lends = (before > 0) & ~is_unreached
    growth = np.divide(added, before, out=np.zeros_like(added), where=lends).sum(axis=-1, keepdims=True)
    borrows = is_unreached & may_borrow & lends.any(axis=-1, keepdims=True)
    lent = by_feature.copy()
    lent[0] = np.where(borrows, lends.sum(axis=-1, keepdims=True), before)
    lent[1] = np.where(borrows, growth, added)
    return lent


def unreached(sums: Floats, with_empty: bool = False) -> Bools:
    """Mark the delays that no count of a series has reached, from its `development_sums`.

    Neither they nor any later delay has a pair, though the series has counts on incomplete dates. None is marked if
    large counts have already stopped growing. ``with_empty`` also marks all delays of a series without any count.
    """
    before, added, latest = sums
    is_empty = np.abs(before) + np.abs(added) <= _ROUNDING * np.abs(latest).sum(axis=0)
    is_unreached = np.logical_and.accumulate(is_empty[::-1], axis=0)[::-1]
    is_last_reached = ~is_unreached[1:-1] & is_unreached[2:]
    is_flat = (added == 0) & (before >= _ENDED_COUNT)
    has_ended = np.any(is_last_reached & is_flat[1:-1] & is_flat[:-2], axis=0)
    has_begun = np.any(latest, axis=0) | (with_empty & is_unreached[0])
    return is_unreached & has_begun & ~has_ended


def blank_ages(sums: Floats) -> Bools:
    """Mark the ages before the first at which anything is reported, from `development_sums`. No ratio can span them."""
    before, added, _ = sums
    added_later = np.cumsum(added[::-1], axis=0)[::-1]
    return np.logical_and.accumulate(np.abs(before) < _ROUNDING * added_later, axis=0)


def lagging(recent: Counts, sums: Floats) -> Bools:
    """Mark the delay at which a large series always opens its dates, if others of its feature open theirs sooner.

    ``sums`` are its `development_sums`. Such first counts are no growth of the others' totals.
    """
    before, added, _ = sums
    has_base = np.tile(by_feature(before, recent.n_features) > 0, recent.n_locations)
    is_lagging = (before == 0) & (added > NO_CHANCE_COUNT * recent.n_dates) & has_base
    if is_lagging.any():
        n_due = recent.n_dates - np.arange(1, recent.n_delays)[:, None]
        is_lagging &= np.count_nonzero(recent.totals, axis=0) >= n_due
    return is_lagging


def summed_by_feature(recent: Counts, sums: Floats) -> Floats:
    """Sum one block's `development_sums` over its locations, without those that are `lagging`."""
    pooled = by_feature(sums, recent.n_features)
    if (is_lagging := lagging(recent, sums)).any():
        pooled[1] = by_feature(sums[1] * ~is_lagging, recent.n_features)
    return pooled


def _feature_sums(counts: Counts, window: int, used: Bools | None) -> Floats:
    return summed_by_feature(counts.last(window), development_sums(counts, window, used))


def pooled_sums(counts: BlockedCounts, window: int, used: Bools | None = None) -> Floats:
    """Give `development_sums` summed over all locations, as (3, delay from 1 up, feature)."""
    return np.sum(counts.map(_feature_sums, window, used), axis=0)


def median_ratios(running: Floats) -> Floats:
    """Give the median development ratios (feature, delay from 1 up), which are robust to some wrong totals.

    ``running`` holds running totals (feature, date, delay). A ratio is 1 where no date shows it.
    """
    _, n_dates, n_delays = running.shape
    before = running[..., :-1]
    is_known = (before > 0) & (np.add.outer(np.arange(n_dates), np.arange(1, n_delays)) < n_dates)
    # Unknown ratios are infinite, and so sort last.
    ratios = np.sort(np.divide(running[..., 1:], before, out=np.full_like(before, np.inf), where=is_known), axis=1)
    middle = (is_known.sum(axis=1, keepdims=True) // 2).clip(max=n_dates - 1)
    return np.nan_to_num(np.take_along_axis(ratios, middle, axis=1)[:, 0], posinf=1.0)
