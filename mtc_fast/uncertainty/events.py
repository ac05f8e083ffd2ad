"""The errors that past origins say nothing about: those of jumps, missed releases and unknown cells."""

import numpy as np
import scipy

from mtc_fast._types import TINY, Array, Bools, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.development.gaps import first_dates, ladder_in_gaps
from mtc_fast.development.ratios import development_ratios, development_sums
from mtc_fast.screening.jumps import recent_finals

# However steady its series, an unknown cell is taken to be uncertain by this share of its estimate.
_LEAST_UNKNOWN_ERROR = 0.1
# Even if a missed release is sure to come, what it holds is uncertain by this share.
_OVERDUE_ERROR = 0.25
# One release without a new date says little, so that date is uncertain by this share of what it lacks, at least.
_LEAST_FIRST_ERROR = 0.5
# The usual total of a series that has missed releases is the mean of this many dates before them.
_USUAL_DATES = 7


def jump_errors(finals: Floats, to_come: Array, excess: Array) -> Floats:
    """Return the standard errors (horizon, series) that jumps add.

    After a jump, what is expected may not come at all. That outcome is placed two standard errors away.
    """
    return np.abs(excess) / (2 * np.maximum(np.abs(finals), finals - excess) + TINY) * np.abs(to_come)


def usual_before_missed(finals: Floats, overdue: Ints) -> Floats:
    """Return each series' mean final total on the dates before its missed releases. ``finals`` is by horizon."""
    horizons = (overdue + np.arange(_USUAL_DATES)[:, None]).clip(max=len(finals) - 1)
    return np.take_along_axis(finals, horizons, axis=0).mean(axis=0)


def rests_on_missed_releases(so_far: Floats, usual: Floats, overdue: Ints) -> Bools:
    """Mark the dates (horizon, series) whose estimates rest mostly on missed releases.

    In a series that is overdue, these are the dates that it missed, and those that lack most of a ``usual`` total.
    """
    return (np.arange(len(so_far))[:, None] < overdue) | ((overdue > 0) & (2 * so_far < usual))


def missed_release_errors(counts: Counts, to_come: Array, overdue: Ints) -> Sparse:
    """Return the standard errors (date, series) that missed releases add.

    What a date lacks of its usual total is a Bernoulli outcome: it comes whole or not at all, and the estimate is its
    mean.
    """
    series = np.flatnonzero(overdue)
    finals = recent_finals(counts.take(series), to_come[:, series])
    expected = np.abs(to_come[:, series])
    so_far = finals[: len(to_come)] - to_come[:, series]
    usual = usual_before_missed(finals, overdue[series])
    lacking = np.abs(usual - so_far)
    errors = np.sqrt(expected) * np.sqrt((lacking - expected).clip(min=0) + _OVERDUE_ERROR**2 * expected)
    errors[0] = np.maximum(errors[0], _LEAST_FIRST_ERROR * lacking[0] * (overdue[series] == 1))
    horizons, which = np.nonzero(rests_on_missed_releases(so_far, usual, overdue[series]))
    cells = counts.n_dates - 1 - horizons, series[which]
    return scipy.sparse.csr_array((errors[horizons, which], cells), (counts.n_dates, counts.n_series))


def unknown_variances(counts: Counts, filled: Floats) -> Floats:
    """Return the variances (date, series) that unknown cells add.

    A wholly unknown date is as uncertain as the change from one date to the next, and a part of one in proportion.
    ``filled`` holds the method's estimates of the unknown cells.
    """
    sums = by_feature(development_sums(counts, counts.n_dates), counts.n_features)
    amounts = np.abs(ladder_in_gaps(development_ratios(sums), counts))
    complete = (counts.totals + amounts)[: counts.n_dates - counts.max_delay + 1]
    has_begun = np.arange(len(complete) - 1)[:, None] >= first_dates(counts.totals)
    changes = (np.diff(complete, axis=0) ** 2 * has_begun).sum(axis=0) / has_begun.sum(axis=0).clip(min=1)
    n_dates = has_begun.sum(axis=0) + 1
    dispersion = changes / (np.abs(complete).sum(axis=0) / n_dates).clip(min=TINY)
    return np.maximum(dispersion * amounts, (_LEAST_UNKNOWN_ERROR * np.maximum(amounts, np.abs(filled))) ** 2)
