"""Partial releases: those that bring older dates far less than their totals lead one to expect.

A true fall shows in the new date alone. A release that is cut short, or leaves out older dates, lacks theirs too.
"""

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import median_ratios, recent_dates
from mtc_fast.screening.missed import Feed

# A partial release brings older dates less than this share of what is usual.
_SHORT = 0.75
# Its shortfall is at least this share of a date's usual total.
_LEAST_SHORTFALL = 0.05
# It is also this many robust standard deviations, plus the usual largest among so many reporters.
_DEVIATIONS = 5.0
# The median absolute deviation of a normal distribution is this share of its standard deviation.
_MAD = 0.6745
# A release is compared with at least this many of its weekday.
_FEWEST_RELEASES = 7
# A shortfall has been made up if less than this share of it is left.
_MADE_UP = 0.5


def _n_compared(n_delays: int, season: int) -> int:
    """Give the number of latest releases that are compared with each other, which is whole seasons."""
    return max(2 * recent_dates(n_delays) // season, _FEWEST_RELEASES) * season


def _least_score(n_tries: int) -> float:
    return _DEVIATIONS + float(np.sqrt(2 * np.log(n_tries)))


def _partial(cells: Floats, season: int, n_tries: int, resolutions: Floats) -> Bools:
    """Mark the latest releases (reporter, step) that were partial, and that later ones have not made up for.

    ``cells`` (reporter, date, delay) are increments whose totals are mostly positive.
    """
    n_reporters, n_dates, n_delays = cells.shape
    n_steps = min(_n_compared(n_delays, season), (n_dates - 1) // season * season)
    if n_steps < _FEWEST_RELEASES * season:
        return np.zeros((n_reporters, 1), bool)
    running = cells[:, -n_steps - n_delays :].cumsum(axis=2)
    delays = np.arange(1, n_delays)
    dates = np.arange(running.shape[1])[-n_steps:, None] - delays
    before, after = (running[:, dates.clip(min=0), each] * (dates >= 0) for each in (delays - 1, delays))
    late = ((after - before) * (before > 0)).sum(axis=2)
    expected = (before.clip(min=0) * (median_ratios(running) - 1)[:, None]).sum(axis=2)
    shares = np.divide(late, expected, out=np.zeros_like(late), where=expected > 0)
    usual = np.tile(np.median(shares.reshape(n_reporters, -1, season), axis=1), n_steps // season)
    due = (usual * expected).clip(min=0)
    scatter = np.median(np.abs(shares - usual), axis=1, keepdims=True) / _MAD
    deviations = np.maximum(scatter * expected, np.sqrt(resolutions[:, None] * due))
    shortfall = due - late
    is_partial = (late < _SHORT * due) & (shortfall > (_least_score(n_tries)) * deviations)
    usual_total = np.median(np.abs(running[..., -1]), axis=1, keepdims=True)
    is_partial &= (due > 0) & (shortfall > _LEAST_SHORTFALL * usual_total)
    left = shortfall[:, ::-1].cumsum(axis=1)[:, ::-1]
    return is_partial & (left > _MADE_UP * shortfall)


def find_partial_features(triangles: Floats, is_missed: Bools, feed: Feed) -> Bools:
    """Mark the recent partial releases (step, feature) of whole features.

    ``is_missed`` marks those of another kind. A single one before the latest hardly bears on the estimates.
    """
    n_features, _, n_delays = triangles.shape
    found = _partial(triangles, feed.rhythm.season, n_features, feed.resolutions).T[-recent_dates(n_delays) :]
    found = np.pad(found, [(len(is_missed) - len(found), 0), (0, 0)]) & ~is_missed
    return found & (found[-1] | (found.sum(axis=0) > 1))


def find_partial_series(counts: Counts, sizes: Array, opening_sizes: Array, feed: Feed) -> Bools:
    """Mark a block's series whose latest release is partial. The sizes are the two layers of `SeriesSums.sizes`."""
    season = feed.rhythm.season
    is_partial = np.zeros(counts.n_series, bool)
    latest, *references = (sizes[::-season][:3] - opening_sizes[::-season][:3])[:, : counts.n_series]
    if not references:
        return is_partial
    n_tries = feed.n_locations * counts.n_features
    resolutions = np.tile(feed.resolutions, counts.n_locations)
    usual = np.min(references, axis=0)
    least = resolutions * (_least_score(n_tries)) ** 2
    series = np.flatnonzero((latest < _SHORT * usual) & (usual > least))
    if series.size:
        recent = counts.last(_n_compared(counts.n_delays, season) + counts.n_delays)
        cells = np.nan_to_num(recent.take(series).to_array()[:, 0])
        is_partial[series] = _partial(cells, season, n_tries, resolutions[series])[:, -1]
    return is_partial
