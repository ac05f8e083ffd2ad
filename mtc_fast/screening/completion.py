"""The triangles of whole features with their gaps filled as is usual, so that no gap looks like an event."""

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.backlogs import spread_as_usual
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.counts.pooling import pooled_locations
from mtc_fast.development.gaps import final_totals, usual_shares


def completed(counts: BlockedCounts, triangles: Floats, signs: Floats) -> tuple[Floats, Bools]:
    """Fill the cells of ``triangles`` (feature, date, delay) that are gaps in most locations.

    ``signs`` are by feature. Also marks the releases (step, feature) that mostly consist of such cells.
    """
    n_gaps = np.zeros((counts.n_dates + counts.n_delays, counts.n_features))
    pooled = pooled_locations(counts, np.zeros(counts.n_locations, np.int64)) if counts.has_gaps else None
    if pooled is None or not pooled.has_gaps:
        return triangles, n_gaps[: counts.n_dates] > 0
    pooled = pooled.times(signs)
    shares = usual_shares(BlockedCounts.whole(pooled))
    slabs = [(cells, marks) for _, cells, marks in spread_as_usual(pooled, shares).slabs()]
    cells, marks = (np.concatenate(each) for each in zip(*slabs, strict=True))
    is_unknown = marks == UNKNOWN
    known = (shares * (counts.arrived[..., None] & ~is_unknown)).sum(axis=1)
    finals = final_totals((cells * ~is_unknown).sum(axis=1), known)
    filled = np.where(is_unknown, finals[:, None] * shares, cells) * signs

    features, columns, _ = pooled.layers.gaps.cells()
    dates, delays = counts.columns[:, columns]
    triangles = triangles.copy()
    triangles[features, dates, delays] = filled[dates, delays, features]
    np.add.at(n_gaps, (dates + delays, features), 1)
    n_cells = np.minimum(np.arange(counts.n_dates) + 1, counts.n_delays)
    return triangles, 2 * n_gaps[: counts.n_dates] >= n_cells[:, None]
