"""Slips: single running totals that were far off for a while, as by a digit too many, and have been put right."""

from dataclasses import replace

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import first_column

# A total was a slip if it was so many times as large as it now is, or as much smaller than both before and now.
_FAR_OFF = 5.0
# It must also be off by so many of its series' smallest changes, since small counts do come and go.
_LEAST_CHANGES = 10.0


def _without_slips(cells: Floats, ages: Ints, completion: Floats) -> Floats:
    """Increments (series, date, delay) whose running totals have the usual course in place of each slip."""
    running = cells.cumsum(axis=2)
    latest = running[..., -1:]
    mean_total = np.abs(latest).mean(axis=1, keepdims=True)
    least = _LEAST_CHANGES * np.where(cells != 0, np.abs(cells), np.inf).min(axis=(1, 2), keepdims=True)
    is_high = running > np.maximum(_FAR_OFF * np.maximum(latest, mean_total), least)
    either_side = np.minimum(np.maximum.accumulate(running, axis=2), latest)
    is_low = (_FAR_OFF * np.abs(running) < either_side) & (either_side > np.maximum(mean_total / _FAR_OFF, least / 2))
    usual = latest * completion[:, None] / completion[:, ages, None]
    return np.diff(np.where(is_high | is_low, usual, running), prepend=0)


def without_slips(counts: Counts, falls: Floats, sums: Floats, ratios: Floats) -> tuple[Counts, int]:
    """Also the number of dates that had one. No total changes, and series with gaps are left as they are.

    ``falls`` and ``sums`` are by series, over all dates. ``ratios`` (feature, delay from 1 up) are the usual ones.
    """
    is_suspect = (_FAR_OFF * falls * counts.n_dates > sums) & (sums > 0)
    is_suspect[counts.layers.gaps.cells()[0]] = False
    series = np.flatnonzero(is_suspect)
    if not series.size:
        return counts, 0
    cells = np.nan_to_num(counts.take(series).to_array()[:, 0])
    completion = np.cumprod(np.insert(ratios.clip(min=np.finfo(np.float32).eps), 0, 1, axis=1), axis=1)
    ages = np.minimum(np.arange(counts.n_dates)[::-1], counts.max_delay)
    mended = _without_slips(cells, ages, completion[series % counts.n_features])
    has_changed = ~np.isclose(mended, cells, rtol=1e-6, atol=1e-9 * np.abs(cells).max(axis=(1, 2), keepdims=True))
    which, dates, delays = np.nonzero(has_changed & counts.arrived)
    columns = first_column(dates + delays, counts.n_delays) + delays
    observed = counts.layers.observed.replaced(series[which], columns, mended[which, dates, delays])
    return replace(counts, layers=counts.layers._replace(observed=observed)), int(has_changed.any(axis=2).sum())
