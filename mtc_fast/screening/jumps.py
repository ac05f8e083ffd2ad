"""Jumps: dates that are on course for far more than the largest recent one, or for far less than the smallest."""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import recent_dates
from mtc_fast.kernels.screening.jumps import JUMP, find_ordinary

# This many complete dates show how steady a series is.
_TELLING_DATES = 8
# However steady it is, a smaller multiple than this is no jump.
_LEAST_JUMP = 1.05


def recent_finals(counts: Counts, to_come: Array) -> Floats:
    """Give the estimated final totals (horizon, series) of the dates that a jump is measured against."""
    finals = counts.last(recent_dates(counts.n_delays)).totals[::-1]
    finals[: len(to_come)] += to_come
    return finals


def excess_of(finals: Floats, n_horizons: int, jump: Floats | float = JUMP) -> Array:
    """Give the excess of the newest final totals (horizon, series) over the nearest totals that are no jumps."""
    finals = np.ascontiguousarray(finals, np.float32)
    ordinary = np.empty_like(finals[:n_horizons])
    find_ordinary(
        finals, len(finals), np.full(n_horizons, np.nextafter(np.float32(1), 2)), 0.0, np.float32(jump), ordinary
    )
    return finals[:n_horizons] - ordinary


def _least_jumps(complete: Floats) -> Floats | float:
    """Give the multiple that is a jump in each series, which is small if its ``complete`` dates are alike."""
    if len(complete) < _TELLING_DATES:
        return JUMP
    smallest = complete.min(axis=0)
    spread = np.divide(complete.max(axis=0), smallest, out=np.full_like(smallest, np.inf), where=smallest > 0)
    return np.sqrt(spread).clip(_LEAST_JUMP, JUMP)


def find_jumps(counts: Counts, to_come: Array, by_steadiness: bool = False) -> Array:
    """Give the `excess_of` each incomplete date's estimate, as (horizon, series).

    With ``by_steadiness`` a smaller change counts in a steady series, whose past errors say nothing of one.
    """
    finals = recent_finals(counts, to_come)
    return excess_of(finals, len(to_come), _least_jumps(finals[len(to_come) :]) if by_steadiness else JUMP)
