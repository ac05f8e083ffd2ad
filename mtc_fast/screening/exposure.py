"""Exposure that looks mistyped: it leaps up or down on a recent date, though the counts do not."""

import numpy as np

from mtc_fast._types import TINY, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import recent_dates

# An exposure has leapt if it differs from that of the date before by more than this factor.
_LEAP = 5.0
# A lasting leap by this factor is a change of unit.
_OTHER_UNIT = 100.0
# The counts have not fallen with it if their rate so far is already this multiple of that of the older date.
_RATE_RISE = 2.0


def _has_spike(counts: Counts, exposure: Floats) -> Bools:
    """Mark the series whose exposure leaps and comes back, or changes its unit, while their totals stay alike."""
    n_dates = min(recent_dates(counts.n_delays), counts.n_dates)
    by_date = np.broadcast_to(exposure[..., -n_dates:], (*counts.shape[:2], n_dates)).reshape(counts.n_series, -1).T
    own, before, after = by_date[1:-1], by_date[:-2], by_date[2:]
    is_spike = (own > _LEAP * np.maximum(before, after)) | (_LEAP * own < np.minimum(before, after))
    is_spike |= (own > _OTHER_UNIT * before) | (_OTHER_UNIT * own < before)
    if is_spike.any():
        totals = np.abs(counts.last(n_dates).totals)
        is_spike &= (totals[1:-1] < _RATE_RISE * totals[:-2]) & (totals[:-2] < _RATE_RISE * totals[1:-1])
    return np.any(is_spike, axis=0)


def find_mistyped_exposure(counts: Counts, exposure: Floats) -> Bools:
    """Mark a block's series whose exposure (location, feature or 1, date) leaps while their counts do not."""
    return _has_spike(counts, exposure) | _leaps_lately(counts, exposure)


def _leaps_lately(counts: Counts, exposure: Floats) -> Bools:
    """Mark the series whose exposure leaps on an incomplete date, whether it comes back or not."""
    recent = np.broadcast_to(exposure[..., -counts.n_delays :], (*counts.shape[:2], counts.n_delays))
    by_date = recent.reshape(counts.n_series, -1).T
    has_fallen = _LEAP * by_date[1:] < by_date[:-1]
    has_risen = by_date[1:] > _LEAP * by_date[:-1]
    if not (has_fallen.any() or has_risen.any()):
        return np.zeros(counts.n_series, bool)
    totals = np.abs(counts.last(counts.n_delays).totals)
    rates = totals / by_date
    is_too_low = has_fallen & (rates[1:] > _RATE_RISE * rates[:-1])
    is_too_high = has_risen & (rates[1:] * _LEAP < rates[:-1] * _known_beside_older(counts))
    return np.any((is_too_low | is_too_high) & (totals[:-1] > 0), axis=0)


def _known_beside_older(counts: Counts) -> Floats:
    """Give the share (incomplete date, series) of the older date's total that it had at this date's age."""
    running = np.abs(np.nan_to_num(counts.last(counts.n_delays).to_array()).cumsum(axis=-1))
    running = running.reshape(counts.n_series, counts.n_delays, counts.n_delays)
    older = np.arange(counts.max_delay)
    ages = counts.max_delay - 1 - older
    return (running[:, older, ages] / (running[:, older, ages + 1] + TINY)).T
