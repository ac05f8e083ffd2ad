"""The chain ladder's view of what a table does not show: unknown cells, backlogs, and dates before a series began."""

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.development.patterns import shares_by_delay
from mtc_fast.development.ratios import (
    NO_CHANCE_COUNT,
    blank_ages,
    development_ratios,
    pooled_sums,
    recent_dates,
    with_lent_sums,
)

# If less than this share of a date is known, it says nothing of the date's final total.
_TELLING_SHARE = 1e-3
#: Known cells that add up to less than this share of one date say nothing of a series' level.
LEAST_KNOWN = 0.01
# A series that begins late opens with this share of its mean total. With a small count, it needs this many dates.
_ABRUPT = 1 / 3
_TELLING_DATES = 6


def shares_in_gaps(ratios: Floats, counts: Counts) -> tuple[Floats, Floats]:
    """Give the usual share (date, series) of a final total that lies in known cells, and that in unknown ones.

    The ratios may be by series or by feature.
    """
    shares = np.tile(shares_by_delay(ratios), counts.n_series // ratios.shape[1])
    known, unknown = np.empty((2, counts.n_dates, counts.n_series))
    for dates, _, gaps in counts.slabs():
        unknown[dates] = (shares * (gaps == UNKNOWN)).sum(axis=1)
        known[dates] = counts.arrived[dates] @ shares - unknown[dates]
    return known, unknown


def final_totals(totals: Floats, known: Floats) -> Floats:
    """Estimate the final totals (date, series), as the totals so far over the share that is ``known``.

    A date of which next to nothing is known takes the estimate of the nearest earlier date that has one.
    """
    telling = known > _TELLING_SHARE
    finals = np.divide(totals, known, out=np.zeros_like(known), where=telling)
    sources = np.maximum.accumulate(np.where(telling, np.arange(len(known))[:, None], telling.argmax(axis=0)))
    return np.take_along_axis(finals, sources, axis=0)


def ladder_in_gaps(ratios: Floats, counts: Counts) -> Floats:
    """Estimate what the unknown cells hold (date, series), as their usual share of their date's final total."""
    known, unknown = shares_in_gaps(ratios, counts)
    return final_totals(counts.totals, known) * unknown


def first_dates(totals: Floats, has_long_steps: bool = False) -> Ints:
    """Give the date on which each series began, from its totals (date, series). It is 0 unless the series began late.

    Empty dates may be chance, or precede a slow start. So a series began late only if it opens at a large share of its
    later level, and has had a count on every date since but the newest. Those dates must be many or long, or the first
    large.
    """
    is_held = totals != 0
    dates = np.flatnonzero(is_held.any(axis=1))  # a date that all series lack tells nothing of one
    is_held = is_held[dates]
    is_steady = ~np.any(is_held[:-2] & ~is_held[1:-1], axis=0) & np.any(is_held[-2:], axis=0)
    series = np.flatnonzero(is_steady & (totals[0] == 0))
    found = np.zeros(totals.shape[1], np.int64)
    if series.size:
        own = np.abs(totals[:, series])
        first = (own > 0).argmax(axis=0)
        n_held = np.count_nonzero(own, axis=0)
        opening = own[first, np.arange(first.size)]
        is_abrupt = opening * n_held >= _ABRUPT * own.sum(axis=0)
        is_telling = has_long_steps | (n_held >= _TELLING_DATES) | (opening >= NO_CHANCE_COUNT)
        found[series] = first * (is_abrupt & is_telling)
    return found


def before_start(totals: Floats, has_long_steps: bool) -> Bools:
    """Mark the dates (date, series) that precede a series which began late."""
    return np.arange(len(totals))[:, None] < first_dates(totals, has_long_steps)


def shares_after_blanks(ratios: Floats, is_blank: Bools) -> Floats:
    """Give the share of a final total that each delay brings, with none at the ages that ``is_blank`` marks."""
    known = shares_by_delay(ratios).cumsum(axis=0)
    known[:-1][is_blank] = 0
    return np.diff(known, axis=0, prepend=0)


def usual_shares(counts: BlockedCounts) -> Floats:
    """Give the share (delay, feature) of a final total that each delay brings, by which a backlog can be spread."""
    sums = with_lent_sums(pooled_sums(counts, 2 * recent_dates(counts.n_delays)))
    return shares_after_blanks(development_ratios(sums), blank_ages(sums)).clip(min=0)
