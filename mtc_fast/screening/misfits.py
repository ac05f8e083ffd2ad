"""Partial and doubled releases: those that bring older dates far less or far more than their totals lead one to expect.

A true fall or rise shows in the new date alone. A release that is cut short, or loaded twice, shows in older dates too.
"""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import NO_CHANCE_COUNT, median_ratios, recent_dates
from mtc_fast.kernels.lanes import SLIGHT
from mtc_fast.kernels.screening.releases import FEWEST_REFERENCES, level_of
from mtc_fast.screening.findings import Findings
from mtc_fast.screening.missed import Feed
from mtc_fast.screening.releases import totals_by_release

# A partial release brings older dates less than this share of what is due, and a doubled one more than this multiple.
_SHORT = 0.75
_DOUBLED = 1.5
# Beyond this multiple, the latest is suspect whatever its new date brings.
_INFLATED = 2.0
# A void release brings them less than this share.
_VOID = 0.05
# The difference is at least this share of a date's usual total.
_LEAST_DIFFERENCE = 0.05
# It is also this many robust standard deviations, plus the usual largest among so many reporters.
_DEVIATIONS = 5.0
# Noisy counts have a long upper tail, so a doubled release shows only where the shares scatter by less than this.
_MOST_SCATTER = 0.15
# The median absolute deviation of a normal distribution is this share of its standard deviation.
_MAD = 0.6745
# A release is compared with at least this many of its weekday.
_FEWEST_RELEASES = 7
# A shortfall shows in the release's size, or has been made up since, if this share of it does or has.
_MOST_OF_IT = 0.5
# A faulty release lowers at least this many totals.
_FEWEST_FALLS = 2
# A single partial release bears on the estimates while it is among this many of the latest.
_LATEST = 3
# A spell of them is sought among this many of a single series' releases.
_SOUGHT = 6


class Misfits(NamedTuple):
    """The releases (reporter, step) of some latest steps that do not fit their older dates."""

    is_partial: Bools  # it was cut short, and later ones have not made up for it
    is_doubled: Bools  # it brought far too much to older dates


def _n_compared(n_delays: int, season: int) -> int:
    """Give the number of latest releases that are compared with each other, which is whole seasons."""
    return max(2 * recent_dates(n_delays) // season, _FEWEST_RELEASES) * season


def _least_score(n_tries: int) -> float:
    return _DEVIATIONS + float(np.sqrt(2 * np.log(n_tries)))


def _median(values: Floats) -> Floats:
    """Give the medians along the second axis, which is kept. On small arrays `np.median` is far slower."""
    n_values = values.shape[1]
    in_order = np.sort(values, axis=1)
    return (in_order[:, [(n_values - 1) // 2]] + in_order[:, [n_values // 2]]) / 2


def _of_weekday(values: Floats, season: int) -> Floats:
    """Give each release (reporter, step) the median of those that lie whole seasons from it."""
    return _median(values.reshape(len(values), -1, season))[:, 0, np.arange(values.shape[1]) % season]


def _usual_size(sizes: Floats, season: int) -> Floats:
    """Give each release (reporter, step) the median size of its three reference releases, or of all if that is more."""
    n_before = FEWEST_REFERENCES * season
    by_step = np.concatenate([np.zeros((n_before, len(sizes))), sizes.T])
    return np.maximum(level_of(by_step, np.arange(n_before, len(by_step)), season).T, _of_weekday(sizes, season))


def _expected_late(running: Floats, before: Floats) -> Floats:
    """Give what the median ratios expect each release (reporter, step) to add to the totals ``before`` it."""
    return (before.clip(min=0) * (median_ratios(running) - 1)[:, None]).sum(axis=2)


def _have_fallen(changes: Floats) -> Bools:
    """Mark the reporters whose release (delay, reporter) lowers several totals, and all of them together."""
    return (np.count_nonzero(changes < 0, axis=0) >= _FEWEST_FALLS) & (changes.sum(axis=0) < 0)


def _misfits(cells: Floats, season: int, n_tries: int, resolutions: Floats) -> Misfits:
    """Judge the latest releases of increments (reporter, date, delay) whose totals are mostly positive."""
    n_reporters, n_dates, n_delays = cells.shape
    n_steps = min(_n_compared(n_delays, season), (n_dates - 1) // season * season)
    if n_steps < _FEWEST_RELEASES * season:
        return Misfits(*np.zeros((2, n_reporters, _SOUGHT), bool))
    running = cells[:, -n_steps - n_delays :].cumsum(axis=2)
    before, after = (each[:, -n_steps:] for each in totals_by_release(running))
    late = ((after - before) * (before > 0)).sum(axis=2)

    expected = _expected_late(running, before)
    shares = np.divide(late, expected, out=np.zeros_like(late), where=expected > 0)
    usual_shares = _of_weekday(shares, season)
    due = (usual_shares * expected).clip(min=0)
    scatter = _median(np.abs(shares - usual_shares)) / _MAD
    deviations = np.maximum(scatter * expected, np.sqrt(resolutions[:, None] * due))
    usual_total = _median(np.abs(running[..., -1]))
    least = np.maximum(_least_score(n_tries) * deviations, _LEAST_DIFFERENCE * usual_total)
    is_odd = (due > 0) & (np.abs(late - due) > least)
    if not is_odd.any():
        return Misfits(is_odd, is_odd)

    sizes = np.abs(after - before).sum(axis=2) + np.abs(running[:, -n_steps:, 0])
    openings = running[:, -n_steps:, 0] + (after * (before == 0)).sum(axis=2)
    shortfall = due - late
    excess = sizes - _usual_size(sizes, season)
    surplus = np.minimum(-shortfall, excess).clip(min=0)
    # A later release may have made up for a shortfall, or it may take back the excess of the one before.
    made_up = surplus[:, ::-1].cumsum(axis=1)[:, ::-1] + np.pad(excess[:, :-1].clip(min=0), [(0, 0), (1, 0)])
    is_partial = (late < _SHORT * due) & (-excess > _MOST_OF_IT * shortfall) & (made_up < _MOST_OF_IT * shortfall)
    is_steady = scatter < _MOST_SCATTER
    corrects = is_odd[:, -_LATEST:-1].any(axis=1)
    is_partial[:, -1] |= is_steady[:, 0] & ~corrects & _have_fallen((after - before)[:, -1].T)
    is_doubled = (late > _DOUBLED * due) & (openings > _DOUBLED * _usual_size(openings, season))
    is_doubled[:, -1] |= ~corrects & (late[:, -1] > _INFLATED * due[:, -1])
    is_doubled &= is_steady & (np.roll(openings, 1, axis=1) > 0)  # else it may only catch up
    return Misfits(is_odd & is_partial, is_odd & is_doubled)


def _void_releases(triangles: Floats, resolutions: Floats) -> Bools:
    """Mark the releases (feature, step) that bring older dates next to nothing, where the others bring what is due.

    That shows even in a triangle, which has too few releases to measure their scatter.
    """
    running = triangles.cumsum(axis=2)
    before, after = totals_by_release(running)
    late = (after - before).sum(axis=2)
    due = _expected_late(running, before)
    by_chance = NO_CHANCE_COUNT * np.minimum(resolutions, 1)[:, None]  # a few releases overstate the resolution
    least = np.maximum(_LEAST_DIFFERENCE * _median(running[..., -1]), by_chance)
    is_void = (due > least) & (np.abs(late) < _VOID * due)
    n_usual = np.count_nonzero((due > 0) & (late > _MOST_OF_IT * due), axis=1, keepdims=True)
    return is_void & (n_usual >= np.maximum(FEWEST_REFERENCES, _SHORT * np.count_nonzero(due > 0, axis=1)[:, None]))


def _if_bearing(is_partial: Bools) -> Bools:
    """Keep the marks (reporter, step) of those that had a partial release lately, or several."""
    bears_on_estimates = is_partial[:, -_LATEST:].any(axis=1) | (is_partial.sum(axis=1) > 1)
    return is_partial & bears_on_estimates[:, None]


def misfits_of_features(triangles: Floats, is_explained: Bools, feed: Feed) -> Misfits:
    """Find the recent misfits of whole features, for all steps. ``is_explained`` (step, feature) marks other events."""
    n_features, n_dates, n_delays = triangles.shape
    found = _misfits(triangles, feed.rhythm.season, n_features, feed.resolutions)
    recent = (each[:, -min(recent_dates(n_delays), n_dates) :] for each in found)
    is_partial, is_doubled = (np.pad(each, [(0, 0), (n_dates - each.shape[1], 0)]) & ~is_explained.T for each in recent)
    is_partial = _if_bearing(is_partial)
    if feed.rhythm.season == 1 and not feed.rhythm.opens_dates:
        is_recent = np.arange(n_dates) >= n_dates - recent_dates(n_delays)
        is_partial |= _void_releases(triangles, feed.resolutions) & is_recent & ~is_explained.T
    return Misfits(is_partial, is_doubled)


def _suspects(late: Array, least_scores: Floats, season: int) -> Bools:
    """Mark the series whose ``late`` sizes (step, series) have lately differed by more than a count's noise could."""
    is_suspect = np.zeros(late.shape[1], bool)
    for step in range(len(late) - _SOUGHT, len(late)):
        references = late[[step - season, step - 2 * season]]
        least = references.min(axis=0)
        is_suspect |= (late[step] < _SHORT * least) & (least - late[step] > least_scores * np.sqrt(least))
    most = references.max(axis=0)
    return is_suspect | ((late[-1] > _DOUBLED * most) & (late[-1] - most > least_scores * np.sqrt(most)) & (least > 0))


def misfits_of_series(counts: Counts, sizes: Array, opening_sizes: Array, feed: Feed) -> Misfits:
    """Find the misfits among a block's latest releases. The sizes are the two layers of `SeriesSums.sizes`."""
    season = feed.rhythm.season
    found = np.zeros((2, counts.n_series, _SOUGHT), bool)
    if len(sizes) < max(_FEWEST_RELEASES * season, _SOUGHT + 2 * season):
        return Misfits(*found)
    n_tries = feed.n_locations * counts.n_features
    resolutions = np.tile(feed.resolutions, counts.n_locations)
    latest = np.s_[-_SOUGHT - 2 * season :, : counts.n_series]
    late = (sizes[latest] - opening_sizes[latest]).clip(min=0)
    least_scores = _MOST_OF_IT * _least_score(n_tries) * np.sqrt(resolutions)
    has_fallen = _have_fallen(counts.release(counts.n_dates - 1)[1:]) & (late[-1] > least_scores**2)
    series = np.flatnonzero(_suspects(late, least_scores, season) | has_fallen)
    if series.size:
        recent = counts.last(_n_compared(counts.n_delays, season) + counts.n_delays)
        cells = recent.cells_of(series)
        found[:, series] = np.array(_misfits(cells, season, n_tries, resolutions[series]))[..., -_SOUGHT:]
        found[:, series] &= sizes[-_SOUGHT:, series].T > SLIGHT  # an empty release is missed, or a gap
        found[0, series] = _if_bearing(found[0, series])
    return Misfits(*found)


def with_unmet_misses(misfits: Misfits, counts: Counts, sizes: Array, missed: Findings, feed: Feed) -> Misfits:
    """Mark as partial too each recent missed release that the later ones have mostly not made up for.

    Daily data is left out, since a weekday's release may have ceased for good.
    """
    season = feed.rhythm.season
    least_levels = _least_score(feed.n_locations * counts.n_features) ** 2 * feed.resolutions
    n_steps = len(sizes)
    steps, series, runs = missed.since(counts.n_dates - n_steps)
    is_recent = (runs == 1) & (steps >= max(n_steps - _LATEST, FEWEST_REFERENCES)) & (sizes[-1, series] > SLIGHT)
    is_partial = misfits.is_partial.copy()
    for step in np.unique(steps[is_recent]) if season == 1 else ():
        own = series[is_recent & (steps == step)]
        since = sizes[step:, own]
        level = level_of(sizes[:, own], step, season)
        is_owed = since.sum(axis=0) < level * (len(since) - _MOST_OF_IT)
        is_partial[own, step - n_steps] |= is_owed & (level > least_levels[own % counts.n_features])
    return misfits._replace(is_partial=is_partial)
