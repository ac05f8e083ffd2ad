"""Development ratios: the running total at one delay, over that at the delay before."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.counts.layers import UNKNOWN

# Dates beyond the chain ladder's window that count as recent, so that the oldest incomplete one has some before it.
_EXTRA_DATES = 7
# Amounts that cancel leave rounding errors behind. A volume below this share of what was added to it counts as zero.
_ROUNDING = 1e-9


def recent_dates(n_delays: int) -> int:
    """Give the number of dates that count as recent: the chain ladder's window, and some before it."""
    return usual_window(n_delays) + _EXTRA_DATES


def usual_window(n_delays: int) -> int:
    """Give the default number of dates from which ratios are taken: enough to see the longest delay several times."""
    return 3 * n_delays // 2


class Averaging(NamedTuple):
    """The choice of which development ratios are averaged, and of the selected ratios that replace an average."""

    n_dates: int  # the window: the number of latest dates
    used: Bools | None  # (date in the window, delay): whether its ratio is averaged, or None for all
    selected: Mapping[int, float]  # by delay: the ratio that replaces the average

    def ratios(self, sums: Floats) -> Floats:
        """Give the volume-weighted ratios of `development_sums`, with the selected ones in their places."""
        ratios = development_ratios(sums)
        for delay, ratio in self.selected.items():
            ratios[delay] = ratio
        return ratios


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
    elif recent.has_gaps:
        with_gaps = np.unique(recent.layers.gaps.cells()[0])
        sums[:2, :, with_gaps] = _certain_sums(recent, with_gaps, recent.arrived[:, 1:])
    return sums


def _certain_sums(recent: Counts, series: Ints, used: Bools) -> Floats:
    """Give the first two `development_sums` of some series, without the pairs of delays that a gap makes uncertain."""
    sums = np.zeros((2, recent.max_delay, series.size))
    for dates, cells, marks in recent.slabs() if series.size else ():
        own_marks = marks[:, :, series] if recent.has_gaps else marks
        before, added, usable = development_pairs(cells[:, :, series], own_marks, used[dates])
        sums += [(before * usable).sum(axis=0), (added * usable).sum(axis=0)]
    return sums


def development_pairs(cells: Floats, marks: Floats, used: Bools) -> tuple[Floats, Floats, Bools]:
    """Give the running total before each delay, what that delay added, and whether the pair is usable.

    All are (date, delay from 1 up, series). A pair is usable if it is ``used``, and no gap makes it uncertain.
    """
    certain = ~np.logical_or.accumulate(marks == UNKNOWN, axis=1) & (marks == 0)
    return cells[:, :-1].cumsum(axis=1), cells[:, 1:], used[:, :, None] & certain[:, 1:]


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


def blank_ages(sums: Floats) -> Bools:
    """Mark the ages before the first at which anything is reported, from `development_sums`. No ratio can span them."""
    before, added, _ = sums
    all_added = np.sum(added, axis=0)
    return np.logical_and.accumulate(np.abs(before) < _ROUNDING * all_added, axis=0)


def _feature_sums(counts: Counts, window: int, used: Bools | None) -> Floats:
    return by_feature(development_sums(counts, window, used), counts.n_features)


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
