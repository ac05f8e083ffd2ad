"""The arithmetic of the chain ladder."""

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN

#: A date has jumped if it is on course for more than this multiple of the largest of the recent dates before it.
JUMP = 1.7
# Dates beyond the chain ladder's window that count as recent, so that the oldest incomplete one has some before it.
_EXTRA_DATES = 7


def recent_dates(n_delays: int) -> int:
    return usual_window(n_delays) + _EXTRA_DATES


def usual_window(n_delays: int) -> int:
    """The dates from which ratios are taken: enough to see the longest delay several times."""
    return 3 * n_delays // 2


def development_sums(counts: Counts, window: int) -> Floats:
    """(2, delay, series): the running totals before each delay from 1 up, and what it added, over the last dates."""
    recent = counts.last(window)
    by_delay = recent.sums(recent.columns[1], recent.n_delays)
    sums = np.empty((2, counts.max_delay, counts.n_series))
    # What came before delay k, on the dates that have reached it, is all that came before it less the k newest totals.
    sums[0] = by_delay[:-1] - recent.last(counts.max_delay).totals[::-1]
    sums[1] = by_delay[1:]
    for delay in range(1, recent.max_delay):
        sums[0, delay] += sums[0, delay - 1]
    if recent.has_gaps:
        _drop_uncertain_pairs(recent, sums)
    return sums


def _drop_uncertain_pairs(recent: Counts, sums: Floats) -> None:
    """Sum the series that have gaps again, without the pairs of delays that a gap makes uncertain."""
    if (spoiled := np.unique(recent.layers.gaps.cells()[0])).size:
        sums[:, :, spoiled] = 0.0
        for dates, cells, marks in recent.slabs():
            before, added, usable = development_pairs(cells[:, :, spoiled], marks[:, :, spoiled], recent.arrived[dates])
            sums[:, :, spoiled] += [(before * usable).sum(axis=0), (added * usable).sum(axis=0)]


def development_pairs(cells: Floats, marks: Floats, arrived: Bools) -> tuple[Floats, Floats, Bools]:
    """(date, delay from 1 up, series): the running total before, what was added, and whether both are certain."""
    certain = ~np.logical_or.accumulate(marks == UNKNOWN, axis=1) & (marks == 0)
    return cells[:, :-1].cumsum(axis=1), cells[:, 1:], (arrived[:, :, None] & certain)[:, 1:]


def by_feature(sums: Floats, n_features: int) -> Floats:
    """Development sums that all locations share."""
    return np.einsum("...lf->...f", sums.reshape(*sums.shape[:-1], -1, n_features))


def development_ratios(sums: Floats) -> Floats:
    """Volume-weighted. With no volume, a ratio is 1."""
    before, added = sums
    # Money that has cancelled out leaves rounding behind, which is no volume.
    ratios = np.divide(added, before, out=np.zeros_like(added), where=before > 1e-9 * np.abs(added))
    return np.maximum(ratios + 1, 0, out=ratios)


def _feature_sums(counts: Counts, window: int) -> Floats:
    return by_feature(development_sums(counts, window), counts.n_features)


def pooled_sums(counts: BlockedCounts, window: int) -> Floats:
    """(2, delay, feature)."""
    return np.sum(counts.map(_feature_sums, window), axis=0)


def growth_to_final(ratios: Floats) -> Floats:
    """(horizon, series): the ratio of the final total to the running one."""
    growth = ratios.copy()
    for horizon in range(len(ratios) - 2, -1, -1):  # many times faster than accumulate along this axis
        growth[horizon] *= growth[horizon + 1]
    return growth


def developed(totals: Floats, ratios: Floats) -> Floats:
    """(horizon, series): what is still to come on the last dates of ``totals``. A negative total is no volume."""
    return totals[::-1][: len(ratios)].clip(min=0) * (growth_to_final(ratios) - 1)


def ladder_in_gaps(ratios: Floats, counts: Counts) -> Floats:
    """(date, series): unknown cells, as their usual share of their date's final total. Ratios may be by feature.

    That total follows from the known cells. A date with none takes it from the nearest earlier date that has some.
    """
    growth = np.tile(growth_to_final(ratios), counts.n_series // ratios.shape[1])
    known, unknown = np.empty((2, counts.n_dates, counts.n_series))
    shares = np.diff(
        np.divide(1.0, growth, out=np.zeros_like(growth), where=growth > 0), axis=0, prepend=0.0, append=1.0
    )
    for dates, _, gaps in counts.slabs():
        unknown[dates] = (shares * (gaps == UNKNOWN)).sum(axis=1)
        known[dates] = counts.arrived[dates] @ shares - unknown[dates]
    telling = known > 1e-3
    finals = np.divide(counts.totals, known, out=np.zeros_like(known), where=telling)
    sources = np.maximum.accumulate(np.where(telling, np.arange(len(known))[:, None], telling.argmax(axis=0)))
    return np.take_along_axis(finals, sources, axis=0) * unknown
