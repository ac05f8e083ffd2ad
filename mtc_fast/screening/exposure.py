"""Exposure that looks mistyped: it collapses on an incomplete date, though the counts go on."""

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.counts import Counts

# An exposure has collapsed if it is under this share of that of the date before.
_COLLAPSE = 0.2
# The counts have gone on if their rate so far is already this multiple of that of the date before, which is older.
_RATE_RISE = 2.0


def find_collapsed_exposure(counts: Counts, exposure: Floats) -> Bools:
    """Mark a block's series whose exposure (location, feature or 1, date) collapses while their counts do not."""
    recent = np.broadcast_to(exposure[..., -counts.n_delays :], (*counts.shape[:2], counts.n_delays))
    by_date = recent.reshape(counts.n_series, -1).T
    has_collapsed = by_date[1:] < _COLLAPSE * by_date[:-1]
    if not has_collapsed.any():
        return np.zeros(counts.n_series, bool)
    rates = np.abs(counts.last(counts.n_delays).totals) / by_date
    return np.any(has_collapsed & (rates[:-1] > 0) & (rates[1:] > _RATE_RISE * rates[:-1]), axis=0)
