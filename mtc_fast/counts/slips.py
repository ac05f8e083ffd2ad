"""Slips: single running totals that were far off for a while, as by a digit too many, and have been put right."""

from dataclasses import replace

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import first_column

# A total was a slip if it was so many times as large as it now is, or as much smaller than both before and now.
_FAR_OFF = 5.0
# It must also be off by so many of its series' smallest changes, since small counts do come and go.
_LEAST_CHANGES = 10.0


def _is_far_off(running: Floats, mean_total: Floats, least: Floats | float) -> Bools:
    """(date, delay), as the running totals are. The others are columns, with the figure of each date's series."""
    latest = running[:, -1:]
    is_high = running > np.maximum(_FAR_OFF * np.maximum(latest, mean_total), least)
    either_side = np.minimum(np.maximum.accumulate(running, axis=1), latest)
    is_low = (_FAR_OFF * np.abs(running) < either_side) & (either_side > np.maximum(mean_total / _FAR_OFF, least / 2))
    return is_high | is_low


def _smallest_changes(counts: Counts, series: Ints) -> Floats:
    distinct, positions = np.unique(series, return_inverse=True)
    groups = np.full(counts.n_series, -1)
    groups[distinct] = np.arange(distinct.size)
    sizes = np.abs(counts.layers.observed.sum_rows(groups, distinct.size))
    return sizes.min(axis=1, where=sizes > 0, initial=np.inf)[positions]


def without_slips(counts: Counts, falls: Floats, sums: Floats, ratios: Floats) -> tuple[Counts, int]:
    """Also the number of dates that had one. No total changes, and series with gaps are left as they are.

    ``falls`` and ``sums`` are by series, over all dates. ``ratios`` (feature, delay from 1 up) are the usual ones.
    """
    is_suspect = (_FAR_OFF * falls * counts.n_dates > sums) & (sums > 0)
    is_suspect[counts.layers.gaps.cells()[0]] = False
    if not is_suspect.any():
        return counts, 0
    dates, series = np.nonzero((counts.falls > 0) & is_suspect)
    mean_total = np.abs(counts.totals).mean(axis=0)[series, None]
    delays = np.arange(counts.n_delays)
    has_arrived = counts.arrived[dates]
    columns = (first_column(dates[:, None] + delays, counts.n_delays) + delays) * has_arrived
    cells = counts.layers.observed.at(series.repeat(delays.size), columns.ravel()).reshape(columns.shape) * has_arrived
    running = cells.cumsum(axis=1)

    # Finding a series' smallest change reads all of it, so that is left to those that are otherwise far off.
    least = np.full_like(mean_total, np.inf)
    may_be = _is_far_off(running, mean_total, 0.0).any(axis=1)
    least[may_be, 0] = _LEAST_CHANGES * _smallest_changes(counts, series[may_be])
    is_slip = _is_far_off(running, mean_total, least)

    by_feature = np.cumprod(np.insert(ratios.clip(min=np.finfo(np.float32).eps), 0, 1, axis=1), axis=1)
    grown = by_feature[series % counts.n_features]
    ages = np.minimum(counts.n_dates - 1 - dates, counts.max_delay)
    usual = running[:, -1:] * grown / np.take_along_axis(grown, ages[:, None], axis=1)
    mended = np.diff(np.where(is_slip, usual, running), prepend=0)
    which, delay = np.nonzero(is_slip.any(axis=1, keepdims=True) & has_arrived & ~np.isclose(mended, cells, 1e-6, 0))
    observed = counts.layers.observed.replaced(series[which], columns[which, delay], mended[which, delay])
    return replace(counts, layers=counts.layers._replace(observed=observed)), np.unique(which).size
