"""A lag that has ended: a steady series that used to open its dates late, and now opens them sooner.

Its older dates' empty first delays say nothing of what such a delay brings now, so they become gaps.
"""

import numpy as np

from mtc_fast._types import Bools
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.gaps import columns_of
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates

# A lag has lasted for at least this many dates.
_FEWEST_DATES = 4
# A date that is opened sooner brings at least this share of the first counts under the lag. Less is a stray case.
_LEAST_OPENING = 0.15


def without_ended_lags(counts: Counts) -> tuple[Counts, Bools]:
    """Merge the cells up to the first count of each recent date that a series opened under a lag which has ended.

    Also marks those series.
    """
    recent = counts.last(2 * recent_dates(counts.n_delays))
    dates, delays = recent.columns
    is_early = (dates < _FEWEST_DATES) & (delays == 0)
    is_suspect = recent.sums(np.where(is_early, 0, -1), 1)[0] == 0
    oldest = recent.sums(np.where(dates < _FEWEST_DATES, dates, -1), min(_FEWEST_DATES, recent.n_dates))
    is_suspect &= (oldest >= NO_CHANCE_COUNT).all(axis=0)
    series = np.flatnonzero(is_suspect)
    if not series.size:
        return counts, is_suspect
    slabs = [
        (cells[:, :, series], np.broadcast_to(marks, cells.shape)[:, :, series]) for _, cells, marks in recent.slabs()
    ]
    cells, marks = (np.concatenate(each) for each in zip(*slabs, strict=True))
    is_plain = np.any(cells, axis=1) & ~np.any(marks, axis=1)
    leads = (cells != 0).argmax(axis=1)
    openings = np.take_along_axis(cells, leads[:, None], axis=1)[:, 0]
    lag = np.take_along_axis(leads, is_plain.argmax(axis=0)[None], axis=0)
    is_lagging = is_plain & (leads == lag)
    is_sooner = is_plain & (leads < lag)
    has_ended = np.logical_or.accumulate(is_sooner, axis=0)
    is_old = is_lagging & ~has_ended
    usual = (openings * is_old).sum(axis=0) / is_old.sum(axis=0).clip(min=1)
    is_clear = is_sooner.any(axis=0) & (is_old.sum(axis=0) >= _FEWEST_DATES) & (usual >= NO_CHANCE_COUNT)
    is_clear &= ~np.any(is_plain & ~is_old & ~(is_sooner & (openings >= _LEAST_OPENING * usual)), axis=0)
    has_pair = is_sooner[:-1].any(axis=0)  # until then, the age counts as blank
    is_merged = (is_old & is_clear & has_pair)[:, None] & (np.arange(counts.n_delays)[:, None] <= lag)
    dates, delays, which = np.nonzero(is_merged)
    if which.size:
        counts = counts.merged(series[which], columns_of(counts, dates + counts.n_dates - recent.n_dates, delays))
    return counts, np.bincount(series[is_clear], minlength=counts.n_series) > 0
