"""Exposure that looks mistyped: it leaps up or down on a recent date, though the counts do not."""

import numpy as np

from mtc_fast._types import TINY, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import NO_CHANCE_COUNT, recent_dates

# An exposure has leapt if it differs from that of the date before by more than this factor.
_LEAP = 5.0
# A smaller factor will do if it has changed by less than the second on each of at least this many complete dates.
_LEAP_IF_STEADY = 2.25
_STEADY = 1.25
_FEWEST = 3
# A lasting leap by this factor is a change of unit.
_OTHER_UNIT = 100.0
# Two dates' totals are alike if they differ by less than this factor.
_ALIKE = 2.0


def _has_spike(counts: Counts, exposure: Floats) -> Bools:
    """Mark the series whose exposure leaps and comes back, or changes its unit, while their totals stay alike."""
    n_dates = min(recent_dates(counts.n_delays), counts.n_dates)
    by_date = np.broadcast_to(exposure[..., -n_dates:], (*counts.shape[:2], n_dates)).reshape(counts.n_series, -1).T
    own, before, after = by_date[1:-1], by_date[:-2], by_date[2:]
    is_spike = (own > _LEAP * np.maximum(before, after)) | (_LEAP * own < np.minimum(before, after))
    is_spike |= (own > _OTHER_UNIT * before) | (_OTHER_UNIT * own < before)
    if is_spike.any():
        totals = np.abs(counts.last(n_dates).totals)
        is_spike &= (totals[1:-1] < _ALIKE * totals[:-2]) & (totals[:-2] < _ALIKE * totals[1:-1])
    return np.any(is_spike, axis=0)


def find_mistyped_exposure(counts: Counts, exposure: Floats) -> Bools:
    """Mark a block's series whose exposure (location, feature or 1, date) leaps while their counts do not."""
    return _has_spike(counts, exposure) | _leaps_lately(counts, exposure)


def _least_leaps(counts: Counts, exposure: Floats) -> Floats:
    """Give the factor that is a leap in each series, which is smaller if its exposure was steady on complete dates."""
    complete = exposure[..., -recent_dates(counts.n_delays) : -counts.max_delay]
    is_steady = np.all(np.abs(np.diff(np.log(complete))) < np.log(_STEADY), axis=-1) & (complete.shape[-1] >= _FEWEST)
    return np.broadcast_to(np.where(is_steady, _LEAP_IF_STEADY, _LEAP), counts.shape[:2]).ravel()


def _leaps_lately(counts: Counts, exposure: Floats) -> Bools:
    """Mark the series whose exposure leaps on an incomplete date, whether it comes back or not.

    Their counts must have gone less than half of that way, on a log scale.
    """
    recent = np.broadcast_to(exposure[..., -counts.n_delays :], (*counts.shape[:2], counts.n_delays))
    by_date = recent.reshape(counts.n_series, -1).T
    growth = by_date[1:] / by_date[:-1]
    has_leapt = np.maximum(growth, 1 / growth) > _least_leaps(counts, exposure)
    if not has_leapt.any():
        return np.zeros(counts.n_series, bool)
    totals = np.abs(counts.last(counts.n_delays).totals)
    halfway = totals[:-1] * _known_beside_older(counts) * np.sqrt(growth)
    is_alone = np.where(growth > 1, totals[1:] < halfway, totals[1:] > halfway)
    is_telling = (np.maximum(growth, 1 / growth) > _LEAP) | (halfway >= NO_CHANCE_COUNT)
    return np.any(has_leapt & is_alone & is_telling & (halfway > 0), axis=0)


def _known_beside_older(counts: Counts) -> Floats:
    """Give the share (incomplete date, series) of the older date's total that it had at this date's age."""
    running = np.abs(np.nan_to_num(counts.last(counts.n_delays).to_array()).cumsum(axis=-1))
    running = running.reshape(counts.n_series, counts.n_delays, counts.n_delays)
    older = np.arange(counts.max_delay)
    ages = counts.max_delay - 1 - older
    return (running[:, older, ages] / (running[:, older, ages + 1] + TINY)).T
