"""The repair of a run of abnormal releases: their counts are spread over the delays by the usual development ratios."""

from dataclasses import replace

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.layers import first_column


def runs_of(is_odd: Bools) -> list[tuple[int, range]]:
    """List the feature and the steps of each run of marked releases (feature, step)."""
    changes = np.diff(is_odd.astype(int), prepend=0, append=0)
    features, firsts = np.nonzero(changes > 0)
    return list(zip(features.tolist(), map(range, firsts, np.nonzero(changes < 0)[1]), strict=True))


def spread_over(counts: Counts, feature: int, steps: range, shares: Floats) -> Counts:
    """Spread by the usual ``shares`` what a feature's dates gained in some steps and in the one that made up for them.

    That is the step after ``steps``. No total changes. A date is left alone if it has a gap among those cells, or if it
    passed ``max_delay`` before the last of them.
    """
    dates = np.arange(max(steps.stop - counts.max_delay, 0), steps.stop)
    own_steps = np.arange(max(steps.start, dates[0]), steps.stop + 1)
    delays = own_steps - dates[:, None]
    exists = delays >= 0
    usual = np.where(exists, shares[delays.clip(min=0)], 0)
    usual /= np.maximum(usual.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    # From here on, arrays are (series, date, step).
    series = np.arange(feature, counts.n_series, counts.n_features)
    columns = first_column(own_steps, counts.n_delays) + delays.clip(min=0)
    rows, columns = np.broadcast_arrays(series[:, None, None], columns)
    observed, gaps, _ = counts.layers
    before, marks = (layer.at(rows.ravel(), columns.ravel()).reshape(rows.shape) * exists for layer in (observed, gaps))
    sums = before.sum(axis=2, keepdims=True)
    values = sums * usual
    values[..., -1:] = sums - values[..., :-1].sum(axis=2, keepdims=True)  # so that rounding moves no total
    changes = (values != before) & ~marks.any(axis=2, keepdims=True)
    spread = observed.replaced(rows[changes], columns[changes], values[changes])
    return replace(counts, layers=counts.layers._replace(observed=spread))
