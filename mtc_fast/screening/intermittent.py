"""Intermittent series: those that send only at intervals of several steps, and then for several dates at once."""

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Counts

# A series is judged by this many of its latest nonempty releases.
_N_RELEASES = 5
# The intervals between them may differ by one step plus this share, as the lengths of months do.
_UNEVENNESS = 0.1


def _is_regular(is_sent: Bools) -> Bools:
    """Tell which series have lately sent at even intervals of several steps, and still do.

    ``is_sent`` (step, series) marks the nonempty releases.
    """
    ages = np.arange(len(is_sent))[::-1, None]
    latest = np.sort(np.where(is_sent, ages, np.inf), axis=0)[:_N_RELEASES]
    intervals = np.diff(latest, axis=0)
    shortest = intervals.min(axis=0)
    longest = (1 + _UNEVENNESS) * shortest + 1
    return (shortest > 1) & (intervals.max(axis=0) <= longest) & (latest[0] < longest)


def _spans_dates(counts: Counts, series: Ints, is_sent: Bools) -> Bools:
    """Tell which series changed several dates in each of their latest releases. A lone payment changes one."""
    has_changed = counts.last(len(is_sent) + counts.max_delay).cells_of(series) != 0
    n_changed = has_changed[:, :, 0].astype(np.int64)
    for delay in range(1, counts.n_delays):
        n_changed[:, delay:] += has_changed[:, :-delay, delay]
    is_latest = is_sent & (is_sent[::-1].cumsum(axis=0)[::-1] <= _N_RELEASES)
    return ~np.any(is_latest & (n_changed.T[-len(is_sent) :] < 2), axis=0)


def find_intermittent(counts: Counts, sizes: Array, least: Floats) -> Bools:
    """Mark a block's intermittent series, from the ``sizes`` (step, series) of its releases.

    A series is ignored unless a recent release exceeds ``least``, which is by feature.
    """
    sizes = sizes[-_N_RELEASES * counts.n_delays :, : counts.n_series]
    series = np.flatnonzero((sizes[-1] == 0) | (sizes[-2] == 0))
    is_sizeable = sizes[-counts.n_delays :, series].max(axis=0) > least[series % counts.n_features]
    series = series[is_sizeable]
    series = series[np.count_nonzero(sizes[:, series], axis=0) >= _N_RELEASES]
    if series.size:
        series = series[_is_regular(sizes[:, series] > 0)]
    is_intermittent = np.zeros(counts.n_series, bool)
    if series.size:
        is_intermittent[series] = _spans_dates(counts, series, sizes[:, series] > 0)
    return is_intermittent
