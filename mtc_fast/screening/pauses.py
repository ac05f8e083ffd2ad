"""Pauses: runs of empty dates, after which a series resumes."""

import numpy as np

from mtc_fast._types import Bools
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import NO_CHANCE_COUNT

# This many empty dates in a row are a pause.
_PAUSE_DATES = 4


def find_reopened(counts: Counts) -> Bools:
    """Mark the series in which a sizeable incomplete date follows a pause."""
    recent = counts.last(counts.max_delay + _PAUSE_DATES)
    totals = recent.totals
    is_held = totals != 0
    series, columns = recent.unknown_cells
    is_held[recent.columns[0, columns], series] = True
    has_reopened = np.zeros(counts.n_series, bool)
    for date in range(_PAUSE_DATES, len(totals)):
        has_reopened |= (totals[date] >= NO_CHANCE_COUNT) & ~is_held[date - _PAUSE_DATES : date].any(axis=0)
    if has_reopened.any():
        has_reopened[has_reopened] = counts.take(np.flatnonzero(has_reopened)).totals[: -len(totals)].any(axis=0)
    return has_reopened
