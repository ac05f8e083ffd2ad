"""Jumps: dates that are on course for far more than the largest recent one, or for far less than the smallest."""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import recent_dates
from mtc_fast.kernels.screening.jumps import find_ordinary


def recent_finals(counts: Counts, to_come: Array) -> Floats:
    """Give the estimated final totals (horizon, series) of the dates that a jump is measured against."""
    finals = counts.last(recent_dates(counts.n_delays)).totals[::-1]
    finals[: len(to_come)] += to_come
    return finals


def excess_of(finals: Floats, n_horizons: int) -> Array:
    """Give the excess of the newest final totals (horizon, series) over the nearest totals that are no jumps."""
    finals = np.ascontiguousarray(finals, np.float32)
    ordinary = np.empty_like(finals[:n_horizons])
    find_ordinary(finals, len(finals), np.full(n_horizons, np.nextafter(np.float32(1), 2)), 0.0, ordinary)
    return finals[:n_horizons] - ordinary


def find_jumps(counts: Counts, to_come: Array) -> Array:
    """Give the `excess_of` each incomplete date's estimate, as (horizon, series)."""
    return excess_of(recent_finals(counts, to_come), len(to_come))
