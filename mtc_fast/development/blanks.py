"""Blank ages: the first delays, where nothing is ever reported, as when a publisher is always a step behind.

No ratio can develop a date of that age, and its emptiness says nothing of its final total.
"""

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.development.gaps import ladder_in_gaps
from mtc_fast.development.patterns import developed
from mtc_fast.development.ratios import usual_window
from mtc_fast.kernels.fold import SIZE
from mtc_fast.timeline import MONTHS, Timeline

# A feature's first delays may be empty by chance, unless at least this share of its dates have counts.
_STEADY = 0.85
# A quarter or a year is seldom empty by chance, so this share of those since a series began will do.
_STEADY_IF_LONG = 2 / 3
# One date with counts can show one blank age. More blank ages take this many.
_TELLING_DATES = 2


def may_hold_counts(counts: Counts) -> Bools:
    """Mark the dates (date, series) that have a count, or a gap that may hide one."""
    return (counts.totals != 0) | (counts.layers.gaps.sum_columns(counts.columns[0], counts.n_dates) > 0)


def opening_delays(counts: Counts) -> Ints:
    """Give each series' first delay with a count, or ``n_delays`` for none.

    No ratio follows from the newest date's count yet, so it counts only if the older ones are gaps there, or empty.
    """
    dates, delays = counts.columns
    is_newest = dates == counts.n_dates - 1
    older, newest = counts.sums(np.where(delays == 0, is_newest, -1), 2, SIZE)
    is_late = older == 0
    if counts.has_gaps:
        is_gap = counts.layers.gaps.sum_columns(np.where(delays == 0, dates, -1), counts.n_dates) > 0
        is_late &= (newest == 0) | (may_hold_counts(counts) & ~is_gap)[:-1].any(axis=0)
    if not is_late.any():
        return np.zeros(counts.n_series, np.int64)
    is_held = counts.sums(delays, counts.n_delays, SIZE) > 0
    is_held[0] = ~is_late
    return np.where(is_held.any(axis=0), is_held.argmax(axis=0), counts.n_delays)


def _is_steady(is_held: Bools, leads: Ints, timeline: Timeline, least_share: float) -> Bools:
    """Mark the series that have counts on enough of the dates that are at least ``leads`` steps old.

    ``is_held`` is (date, series), from the start of the ``timeline``. In a triangle, a series may begin late.
    """
    n_dates = len(is_held)
    is_due = np.arange(n_dates)[:, None] < n_dates - leads
    if timeline.step not in MONTHS:
        return np.mean(is_held | ~is_due, axis=0) >= least_share
    is_due &= timeline.is_dated(n_dates)[:, None] & np.logical_or.accumulate(is_held, axis=0)
    n_held = np.count_nonzero(is_held & is_due, axis=0)
    least_share = _STEADY_IF_LONG if timeline.has_long_steps else least_share
    n_blank_dates = -(-leads // timeline.stride)
    return (n_held >= n_blank_dates.clip(1, _TELLING_DATES)) & (n_held >= least_share * is_due.sum(axis=0))


def _of_features(counts: Counts, leads: Ints) -> tuple[Ints, Bools]:
    """Give each feature's first delay with a count in a block, and the dates (date, feature) on which it has any."""
    leads = leads.reshape(-1, counts.n_features).min(axis=0)
    if not leads.any():
        return leads, np.ones((counts.n_dates, counts.n_features), bool)
    return leads, by_feature(1.0 * may_hold_counts(counts), counts.n_features) > 0


def _blank(counts: Counts, leads: Ints, of_features: Ints, timeline: Timeline) -> Bools:
    n_blank = np.tile(of_features, counts.n_locations)
    if leads.any():
        is_steady = (leads > 0) & _is_steady(may_hold_counts(counts), leads, timeline, 1)
        n_blank = np.where(is_steady, leads, n_blank)
    return np.arange(counts.max_delay)[:, None] < n_blank % counts.n_delays


def _recent(counts: BlockedCounts, timeline: Timeline) -> tuple[BlockedCounts, Timeline]:
    recent = counts.last(usual_window(counts.n_delays))
    return recent, timeline.after(counts.n_dates - recent.n_dates)


def blank_horizons(counts: BlockedCounts, timeline: Timeline) -> Blocks[Bools]:
    """Mark the dates (horizon, series) whose age is steadily blank in their feature or their series."""
    recent, timeline = _recent(counts, timeline)
    openings = recent.apply(opening_delays)
    by_block, is_held = zip(*recent.map(_of_features, openings), strict=True)
    leads = np.min(by_block, axis=0)
    is_steady = _is_steady(np.any(is_held, axis=0), leads, timeline, _STEADY)
    return recent.apply(_blank, openings, leads * is_steady, timeline)


def _if_steady(counts: Counts, is_blank: Bools, timeline: Timeline) -> Bools:
    return is_blank & _is_steady(may_hold_counts(counts), is_blank.sum(axis=0), timeline, 1)


def if_steady(counts: BlockedCounts, is_blank: Blocks[Bools], timeline: Timeline) -> Blocks[Bools]:
    """Keep the marks (horizon, series) of those series that are too steady for an age to be blank by chance."""
    recent, timeline = _recent(counts, timeline)
    return recent.apply(_if_steady, is_blank, timeline)


def by_ladder(counts: Counts, ratios: Floats, is_blank: Bools, timeline: Timeline, sizes: Floats | float = 1) -> Floats:
    """Give the chain ladder's amounts to come (horizon, series).

    Unknown cells develop like the rest. A date of a blank age is taken to end no lower than the one before it, in
    proportion to their positive ``sizes`` (date, series).
    """
    totals = counts.last(counts.n_delays).totals
    if counts.unknown_cells[0].size:
        totals += ladder_in_gaps(ratios, counts)[-counts.n_delays :]
    to_come = developed(totals, ratios)
    if not is_blank.any():
        return to_come
    by_horizon = np.broadcast_to(sizes, (counts.n_dates, counts.n_series))[::-1][: counts.n_delays]
    is_dated = timeline.is_dated(counts.n_dates)[::-1][: counts.n_delays, None]
    finals = totals[::-1] + np.pad(to_come, [(0, 1), (0, 0)])
    is_guide = np.pad(~is_blank, [(0, 1), (0, 0)], constant_values=True) & is_dated
    newest = np.take_along_axis(finals / by_horizon, is_guide.argmax(axis=0, keepdims=True), axis=0)
    return np.where(is_blank, np.maximum((newest * by_horizon * is_dated - totals[::-1])[:-1], to_come), to_come)
