"""The triangles of whole features with their gaps filled as is usual, so that no gap looks like an event."""

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.counts.backlogs import spread_as_usual
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.counts.pooling import pooled_locations
from mtc_fast.development.gaps import final_totals, usual_shares
from mtc_fast.development.ratios import recent_dates


def _signed(counts: Counts, signs: Floats) -> Counts:
    return counts.times(np.tile(signs, counts.n_locations))


def _gaps_by_cell(counts: Counts) -> Ints:
    """Count a block's gaps as (column, feature)."""
    series, columns, _ = counts.layers.gaps.cells()
    cells = columns * counts.n_features + series % counts.n_features
    return np.bincount(cells, None, counts.columns.shape[1] * counts.n_features).reshape(-1, counts.n_features)


def completed(counts: BlockedCounts, triangles: Floats, signs: Floats) -> tuple[Floats, Bools]:
    """Fill in ``triangles`` (feature, date, delay) with the backlogs, and with the cells that most locations lack.

    ``signs`` are by feature. Also marks the releases (step, feature) that mostly consist of gaps.
    """
    if not counts.has_gaps:
        return triangles, np.zeros((counts.n_dates, counts.n_features), bool)
    positive = BlockedCounts.of(counts.apply(_signed, signs))
    shares = usual_shares(positive)
    # Recent backlogs are spread in each series. Older ones, which may be very many, are spread in the sums.
    recent = positive.apply(spread_as_usual, shares, max(counts.n_dates - recent_dates(counts.n_delays), 0))
    pooled = pooled_locations(BlockedCounts.of(recent), np.zeros(counts.n_locations, np.int64))
    slabs = [
        (cells, np.broadcast_to(marks, cells.shape)) for _, cells, marks in spread_as_usual(pooled, shares).slabs()
    ]
    cells, marks = (np.concatenate(each) for each in zip(*slabs, strict=True))
    is_unknown = marks == UNKNOWN
    known = (shares * (counts.arrived[..., None] & ~is_unknown)).sum(axis=1)
    finals = final_totals((cells * ~is_unknown).sum(axis=1), known)
    filled = np.where(is_unknown, finals[:, None] * shares, cells) * signs

    steps = counts.columns.sum(axis=0)
    n_gaps = np.zeros((counts.n_dates, counts.n_features))
    np.add.at(n_gaps, steps, np.sum(counts.map(_gaps_by_cell), axis=0))
    return np.moveaxis(filled, -1, 0), 2 * n_gaps >= counts.n_locations * np.bincount(steps)[:, None]
