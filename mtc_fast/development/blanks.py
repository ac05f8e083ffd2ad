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

# A feature's first delays may be empty by chance, unless at least this share of its dates have counts.
_STEADY = 0.85


def _is_dated(counts: Counts) -> Bools:
    """Mark the dates (date, series) that have a count, or a gap that may hide one."""
    return (counts.totals != 0) | (counts.layers.gaps.sum_columns(counts.columns[0], counts.n_dates) > 0)


def opening_delays(counts: Counts) -> tuple[Ints, Bools]:
    """Give each series' first delay with a count, or ``n_delays`` for none, and whether every date since has one.

    The newest date counts only if the older ones are all gaps there, since no ratio follows from its count yet.
    """
    dates, delays = counts.columns
    is_newest = dates == counts.n_dates - 1
    older, newest = counts.sums(np.where(delays == 0, is_newest, -1), 2, SIZE)
    is_late = older == 0
    if counts.has_gaps:
        is_gap = counts.layers.gaps.sum_columns(np.where(delays == 0, dates, -1), counts.n_dates) > 0
        is_late &= (newest == 0) | ~is_gap[:-1].all(axis=0)
    if not is_late.any():
        return np.zeros(counts.n_series, np.int64), is_late
    is_held = counts.sums(delays, counts.n_delays, SIZE) > 0
    is_held[0] = ~is_late
    leads = np.where(is_held.any(axis=0), is_held.argmax(axis=0), counts.n_delays)
    is_due = np.arange(counts.n_dates)[:, None] < counts.n_dates - leads
    return leads, is_late & np.all(_is_dated(counts) | ~is_due, axis=0)


def _of_features(counts: Counts, opening: tuple[Ints, Bools]) -> tuple[Ints, Bools]:
    """Give each feature's first delay with a count in a block, and the dates (date, feature) on which it has any."""
    leads = opening[0].reshape(-1, counts.n_features).min(axis=0)
    if not leads.any():
        return leads, np.ones((counts.n_dates, counts.n_features), bool)
    return leads, by_feature(1.0 * _is_dated(counts), counts.n_features) > 0


def _blank(counts: Counts, opening: tuple[Ints, Bools], of_features: Ints) -> Bools:
    delays, is_steady = opening
    n_blank = np.where(is_steady, delays, np.tile(of_features, counts.n_locations))
    return np.arange(counts.max_delay)[:, None] < n_blank % counts.n_delays


def blank_horizons(counts: BlockedCounts) -> Blocks[Bools]:
    """Mark the dates (horizon, series) whose age is steadily blank in their feature or their series."""
    recent = counts.last(usual_window(counts.n_delays))
    openings = recent.apply(opening_delays)
    by_block, is_held = zip(*recent.map(_of_features, openings), strict=True)
    leads = np.min(by_block, axis=0)
    is_due = np.arange(recent.n_dates)[:, None] < recent.n_dates - leads
    is_steady = np.mean(np.any(is_held, axis=0) | ~is_due, axis=0) >= _STEADY
    return recent.apply(_blank, openings, leads * is_steady)


def by_ladder(counts: Counts, ratios: Floats, is_blank: Bools) -> Floats:
    """Give the chain ladder's amounts to come (horizon, series).

    Unknown cells develop like the rest, and a date of a blank age is taken to end no lower than the one
    before it.
    """
    totals = counts.last(counts.n_delays).totals
    if counts.unknown_cells[0].size:
        totals += ladder_in_gaps(ratios, counts)[-counts.n_delays :]
    to_come = developed(totals, ratios)
    if not is_blank.any():
        return to_come
    finals = totals[::-1] + np.pad(to_come, [(0, 1), (0, 0)])
    newest = np.take_along_axis(finals, is_blank.sum(axis=0, keepdims=True), axis=0)
    return np.where(is_blank, np.maximum(newest - totals[:0:-1], to_come), to_come)
