"""The errors of which no past origin tells: those of jumps, silences and unknown cells."""

import numpy as np
import scipy

from mtc_fast._types import TINY, Array, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.development.gaps import ladder_in_gaps
from mtc_fast.development.ratios import development_ratios, development_sums, recent_dates
from mtc_fast.kernels.auto.jumps import find_ordinary

# However steady its series, an unknown cell is taken to be uncertain by this share of its estimate.
_LEAST_UNKNOWN_ERROR = 0.1
# Even if a missed release is sure to come, what it holds is uncertain by this share.
_OVERDUE_ERROR = 0.25
# What a silent series usually brings is the mean of so many dates before its silence.
_USUAL_DATES = 7


def recent_finals(counts: Counts, to_come: Array) -> Floats:
    """(horizon, series): the estimated final totals of the dates that a jump is measured against."""
    finals = counts.last(recent_dates(counts.n_delays)).totals[::-1]
    finals[: len(to_come)] += to_come
    return finals


def ordinary_finals(finals: Floats, n_horizons: int) -> Floats:
    """(horizon, series): the nearest final totals of the incomplete dates that would be no jump."""
    ordinary = np.empty_like(finals[:n_horizons])
    find_ordinary(finals, len(finals), np.full(n_horizons, np.nextafter(1, 2)), 0.0, ordinary)
    return ordinary


def jump_errors(counts: Counts, to_come: Array) -> Floats:
    """(horizon, series). After a jump, what is expected may not come at all, which is then two errors off."""
    finals = recent_finals(counts, to_come)
    ordinary = ordinary_finals(finals, len(to_come))
    finals = finals[: len(to_come)]
    return np.abs(to_come * (finals - ordinary)) / (2 * np.maximum(np.abs(finals), ordinary) + TINY)


def usual_before_silence(finals: Floats, overdue: Ints) -> Floats:
    """By series: its mean final total on the dates before its silence. ``finals`` is by horizon."""
    horizons = (overdue + np.arange(_USUAL_DATES)[:, None]).clip(max=len(finals) - 1)
    return np.take_along_axis(finals, horizons, axis=0).mean(axis=0)


def silence_errors(counts: Counts, to_come: Array, overdue: Ints) -> Sparse:
    """(date, series). What a date lacks of its usual total comes whole or not at all, and the estimate is its mean."""
    series = np.flatnonzero(overdue)
    finals = recent_finals(counts.take(series), to_come[:, series])
    expected = np.abs(to_come[:, series])
    so_far = finals[: len(to_come)] - to_come[:, series]
    lacking = np.abs(usual_before_silence(finals, overdue[series]) - so_far)
    errors = np.sqrt(expected * (lacking - expected).clip(min=0) + (_OVERDUE_ERROR * expected) ** 2)
    horizons, which = np.nonzero(np.arange(len(errors))[:, None] < overdue[series])
    cells = counts.n_dates - 1 - horizons, series[which]
    return scipy.sparse.csr_array((errors[horizons, which], cells), (counts.n_dates, counts.n_series))


def unknown_variances(counts: Counts) -> Floats:
    """(date, series). A whole date is as uncertain as the step from one date to the next, and a part in proportion."""
    sums = by_feature(development_sums(counts, counts.n_dates), counts.n_features)
    amounts = np.abs(ladder_in_gaps(development_ratios(sums), counts))
    complete = (counts.totals + amounts)[: counts.n_dates - counts.max_delay + 1]
    dispersion = (np.diff(complete, axis=0) ** 2).mean(axis=0) / np.abs(complete).mean(axis=0).clip(min=TINY)
    return np.maximum(dispersion * amounts, (_LEAST_UNKNOWN_ERROR * amounts) ** 2)
