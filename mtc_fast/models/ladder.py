"""The arithmetic of the chain ladder."""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN


def development_sums(counts: Counts, window: int) -> Floats:
    """(2, delay, series): the running totals before each delay from 1 up, and what it added, over the last dates."""
    recent = counts.last(window)
    (dates, delays), n_dates, later = recent.columns, recent.n_dates, np.arange(1, counts.max_delay + 1)
    before = (delays[:, None] < later) & (dates[:, None] + later < n_dates)
    factor = np.concatenate([before, delays[:, None] == later], axis=1).astype(np.float64)
    observed, gaps, lumps = recent.layers
    sums = observed.multiply(factor) + lumps.multiply(factor) if lumps.parts else observed.multiply(factor)
    sums = np.ascontiguousarray(sums.T).reshape(2, counts.max_delay, -1)
    if gaps.parts and (spoiled := np.unique(gaps.to_sparse().tocoo().row)).size:
        # Those series are summed again, without the pairs of delays that a gap makes uncertain.
        sums[:, :, spoiled] = 0.0
        for block, cells, marks in recent.slabs():
            cells, marks = cells[:, :, spoiled], marks[:, :, spoiled]
            certain = ~np.logical_or.accumulate(marks == UNKNOWN, axis=1) & (marks == 0)
            usable = (recent.arrived[block, :, None] & certain)[:, 1:]
            pairs = np.stack([cells.cumsum(axis=1)[:, :-1], cells[:, 1:]])
            sums[:, :, spoiled] += (pairs * usable).sum(axis=1)
    return sums


def development_ratios(sums: Floats, n_features: int | None = None) -> Floats:
    """Volume-weighted, and shared by all locations if ``n_features`` is given. With no volume, a ratio is 1."""
    before, added = sums if n_features is None else sums.reshape(2, sums.shape[1], -1, n_features).sum(axis=2)
    # Money that has cancelled out leaves rounding behind, which is no volume.
    ratios: Array = np.maximum(
        1 + np.divide(added, before, out=np.zeros_like(added), where=before > 1e-9 * np.abs(added)), 0
    )
    return ratios if n_features is None else np.tile(ratios, sums.shape[2] // n_features)


def growth_to_final(ratios: Floats) -> Floats:
    """(horizon, series): the ratio of the final total to the running one."""
    return np.multiply.accumulate(ratios[::-1], axis=0)[::-1]


def developed(totals: Floats, ratios: Floats) -> Floats:
    """(horizon, series): what is still to come on the last dates of ``totals``. A negative total is no volume."""
    return totals[::-1][: len(ratios)].clip(min=0) * (growth_to_final(ratios) - 1)


def ladder_in_gaps(ratios: Floats, counts: Counts) -> Floats:
    """(date, series): unknown cells, as their usual share of their date's final total.

    That total follows from the known cells. A date with none takes it from the nearest earlier date that has some.
    """
    growth, (known, unknown) = growth_to_final(ratios), np.empty((2, *counts.totals.shape))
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
