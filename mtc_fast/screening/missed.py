"""Missed releases. A *reporter* is a series, a location or a feature, and any of them may send nothing in a step.

A release is also missed if it only revises earlier dates, where a location or a feature has steadily brought a new one.
Each release is judged by earlier ones alone, so the verdict at a past origin is one that was possible then.
"""

import math
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.kernels.lanes import SLIGHT, WIDTH, along_lanes
from mtc_fast.kernels.screening.releases import FEWEST_REFERENCES, N_REFERENCES, level_of, missed_in_a_row
from mtc_fast.kernels.screening.scan import FAR_OFF
from mtc_fast.screening.findings import Findings, space_for
from mtc_fast.screening.sums import FeatureSums

# Small counts may be alike for a while by chance, so a reporter's level must also exceed this many resolutions.
# A feature's *resolution* is the least difference in size between a series' successive releases. For counts it is 1.
_LEAST_RESOLUTIONS = 7.5
# Bonferroni's correction: the least level rises by this many resolutions for each factor of e more reporters.
# About this many more resolutions make an empty release e times less likely.
_RESOLUTIONS_PER_LOG_TRY = 1.25
# A reporter is expected to bring a new date if first counts are at least this share of its releases.
# Where they are less, their absence says little, and the next release soon tells.
_OPENING_SHARE = 1 / 3
# A release with no new date counts as empty if it is less than this share of the mean of its reference releases.
# On a holiday, or in run-off, older dates' counts still come. So unless steps are weeks, only those are compared.
_ALMOST_EMPTY = 0.2
# A holiday brings few even of those, so a day's release must be smaller still.
_ALMOST_EMPTY_DAY = 0.05


class Rhythm(NamedTuple):
    """The pattern of reporting that the step of the dates implies."""

    season: int  # the steps after which the pattern of reporting repeats
    opens_dates: bool  # whether every release should bring a new date. Longer steps may be those of a book in run-off


def most_missed(max_delay: int) -> int:
    """Give the most consecutive releases that a reporter can miss before it is taken to have ended."""
    return 2 * max_delay + 1


def overdue(missed: Array, max_delay: int) -> Array:
    """Give the number of missed releases that are still owed, which is 0 for a reporter that is taken to have ended."""
    return missed * (missed <= most_missed(max_delay))


def with_next(is_marked: Bools) -> Bools:
    """Mark the release after each marked one too, which catches up on it or corrects it. Steps are the first axis."""
    both = is_marked.copy()
    both[1:] |= is_marked[:-1]
    return both


def least_level(resolutions: Floats, n_tries: int) -> Floats:
    """Give the level above which chance alone would hardly leave a release empty, in any of ``n_tries`` reporters."""
    return resolutions * (_LEAST_RESOLUTIONS + _RESOLUTIONS_PER_LOG_TRY * np.log(n_tries))


def _runs(sizes: Array, resolutions: Floats, n_tries: int, excused: Bools, season: int) -> Findings:
    """Find how many consecutive releases each reporter has missed at each step, from their ``sizes`` (step, reporter).

    ``resolutions`` are by feature, and ``n_tries`` is the number of such reporters in all blocks.
    """
    least = least_level(resolutions, n_tries)
    n_steps, n_reporters = sizes.shape
    if n_reporters % WIDTH:
        tiled = np.zeros((n_steps, n_reporters + -n_reporters % WIDTH), np.float32)
        tiled[:, :n_reporters] = sizes
        sizes = tiled
    found = space_for(n_steps, sizes.shape[1] // WIDTH)
    workspace = np.empty((n_steps, WIDTH), np.float32)
    sizes = np.ascontiguousarray(sizes, np.float32)
    missed_in_a_row(sizes, along_lanes(least[None]), n_tries, along_lanes(excused), season, workspace, found)
    return Findings.of(found)


def passing_over(sizes: Array, is_faulty: Bools, season: int) -> Array:
    """Replace the size of each faulty release, and of the correction after it, by that of its reference release.

    ``is_faulty`` is (step, feature). The reference release is the one a season earlier.
    """
    odd = np.argwhere(with_next(is_faulty)[season:]) + np.array([season, 0])
    sizes = sizes.copy() if odd.size else sizes
    for step, feature in odd:
        of_feature = slice(feature, None, is_faulty.shape[1])
        sizes[step, of_feature] = sizes[step - season, of_feature]
    return sizes


def _opening_sizes(triangles: Floats) -> Floats:
    """Give the size (step, feature) of the first count of each date, in the step that brought it."""
    n_features, n_dates, _ = triangles.shape
    delays = (triangles != 0).argmax(axis=2)
    features, dates = np.ogrid[:n_features, :n_dates]
    sizes = np.zeros((n_dates, n_features))
    np.add.at(sizes, (dates + delays, features), np.abs(triangles[features, dates, delays]))
    return sizes


def _over_references(sizes: Array, season: int) -> Array:
    """Add to each release's size (step, reporter) the sizes of its reference releases."""
    totals = sizes.copy()
    for back in range(season, (N_REFERENCES + 1) * season, season):
        totals[back:] += sizes[:-back]
    return totals


def _in_stretches_that_begin(is_marked: Bools, is_unopened: Bools) -> Bools:
    """Mark the stretches of releases (step, reporter) without a new date whose first one is marked."""
    n_steps = len(is_marked)
    first_steps = np.maximum.accumulate(np.where(is_unopened, 0, np.arange(1, n_steps + 1)[:, None]))
    return is_unopened & np.take_along_axis(is_marked, first_steps.clip(max=n_steps - 1), axis=0)


def _measures(sizes: Array, opening_sizes: Array, rhythm: Rhythm, least: Array | float = 0) -> list[Array]:
    """List the two measures of a release (step, reporter) in which a zero may mean that it was missed.

    One is its size, and the other the size of its first counts. A book in run-off has no first counts either, so where
    there may be one, they are zero only from an almost empty release on.

    Chance leaves a release almost empty far more often than wholly, so it must be smaller still by the `least_level`.
    """
    all_sizes = _over_references(sizes, rhythm.season)
    all_openings = _over_references(opening_sizes, rhythm.season)
    is_weekly = rhythm.opens_dates and rhythm.season == 1
    usual = (all_sizes if is_weekly else all_sizes - all_openings) / N_REFERENCES
    share = _ALMOST_EMPTY if rhythm.season == 1 else _ALMOST_EMPTY_DAY
    is_empty = (opening_sizes == 0) & (sizes <= np.maximum(share * usual - least, 0))
    if not rhythm.opens_dates:
        return [sizes, np.maximum(opening_sizes, SLIGHT) * ~_in_stretches_that_begin(is_empty, opening_sizes == 0)]
    is_telling = (opening_sizes >= _OPENING_SHARE * sizes) | (all_openings >= _OPENING_SHARE * all_sizes)
    return [sizes * ~is_empty, np.where(is_telling, opening_sizes, np.minimum(opening_sizes, SLIGHT))]


class Feed(NamedTuple):
    """The facts about the latest releases that all blocks share in the search for missed ones."""

    rhythm: Rhythm
    n_locations: int
    resolutions: Floats  # by feature
    weights: Floats  # by feature: the factors that make the features comparable in a location's sum
    mixed_resolution: Floats  # a single number: the resolution of that weighted sum
    is_faulty: Bools  # (step, feature)
    missed: Ints  # (step, feature): the releases that the whole feature has missed in a row

    @classmethod
    def of(cls, sums: FeatureSums, is_faulty: Bools, n_locations: int, rhythm: Rhythm) -> "Feed":
        n_steps, n_features = sums.sizes.shape
        resolutions = np.nan_to_num(sums.resolutions, posinf=0)
        missed = np.zeros((n_steps, n_features), np.int64)
        openings = _opening_sizes(sums.triangles)[-n_steps:]
        for measure in _measures(sums.sizes, openings, rhythm, least_level(resolutions, n_features)):
            sizes = passing_over(np.maximum(measure, SLIGHT * sums.has_gap), is_faulty, rhythm.season)
            steps, features, runs = _runs(sizes, resolutions, n_features, np.zeros_like(is_faulty), rhythm.season)
            missed[steps, features] = np.maximum(missed[steps, features], runs)
        volumes = sums.sizes.sum(axis=0)
        weights = np.where(volumes > 0, np.minimum(volumes.max() / (volumes + TINY), 1 / SLIGHT), 1.0)
        n_resolutions = (volumes / sums.resolutions).sum(keepdims=True)
        mixed_resolution = np.divide(volumes @ weights, n_resolutions, out=np.zeros(1), where=n_resolutions > 0)
        return cls(rhythm, n_locations, resolutions, weights, mixed_resolution, is_faulty, missed)


def _in_all_members(found: Findings, members: Ints, stride: int) -> Findings:
    """Repeat each reporter's findings for its series, whose indices are ``reporter * stride + members``."""
    series = (found.series[:, None] * stride + members).ravel()
    return Findings(found.steps.repeat(members.size), series, found.values.repeat(members.size))


def _longest(found: list[Findings], n_series: int) -> Findings:
    """Join the runs of several reporters, and keep the longest of each step and series."""
    joined = Findings.joined(found)
    longest_first = joined.where(np.argsort(-joined.values, kind="stable"))
    return longest_first.where(np.unique(longest_first.steps * n_series + longest_first.series, return_index=True)[1])


def find_missed(shape: Shaped, sizes: Array, opening_sizes: Array, feed: Feed) -> Findings:
    """Find how many consecutive releases each series of a block has missed, alone or with its location or feature.

    ``sizes`` and ``opening_sizes`` are the two layers of `SeriesSums.sizes`.
    """
    season = feed.rhythm.season
    n_steps, n_features = feed.missed.shape
    is_out = with_next(feed.missed > 0)
    steps, features = np.nonzero(feed.missed)
    of_features = Findings(steps, features, feed.missed[steps, features].astype(np.float32))
    found = [_in_all_members(of_features, np.arange(0, shape.n_series, n_features), 1)]

    if n_features > 1:
        found.append(_runs(sizes, feed.resolutions, feed.n_locations * n_features, is_out, season))

    def by_location(by_series: Array) -> Array:
        return by_series[:, : shape.n_series].reshape(n_steps, -1, n_features) @ feed.weights.astype(np.float32)

    least = least_level(feed.mixed_resolution, feed.n_locations).astype(np.float32)
    for measure in _measures(by_location(sizes), by_location(opening_sizes), feed.rhythm, least):
        of_locations = _runs(measure, feed.mixed_resolution, feed.n_locations, np.any(is_out, axis=1)[:, None], season)
        found.append(_in_all_members(of_locations, np.arange(n_features), n_features))
    missed = _longest(found, shape.n_series)
    return missed._replace(steps=missed.steps + shape.n_dates - n_steps)


def _stops(opening_sizes: Array, least: Floats, n_steps: int, feed: Feed) -> Findings:
    """Find the steps in which a series that had steadily brought new dates brought none, or hardly any count for it.

    Only the series that did so within the last ``n_steps`` are searched.
    """
    season = feed.rhythm.season
    latest = opening_sizes[-n_steps - season :, : least.size]
    largest = latest.max(axis=0)
    series = np.flatnonzero((largest > least) & (FAR_OFF * latest[-n_steps:].min(axis=0) < largest - least))
    if not series.size:
        return Findings(series, series, np.zeros(0, np.float32))
    sizes = opening_sizes[:, series]
    steps = np.arange(FEWEST_REFERENCES * season, len(sizes))
    is_far_too_low = FAR_OFF * sizes[steps] < level_of(sizes, steps, season) - least[series]
    sizes[steps] *= ~is_far_too_low | (sizes[steps] <= SLIGHT)  # which marks a gap
    n_features = feed.resolutions.size
    resolutions = feed.resolutions[series % n_features]
    search = resolutions, feed.n_locations * n_features, np.zeros(sizes.shape, bool), season
    stops = _runs(sizes, *search)
    if season > 1 and stops.steps.size:
        # In daily data a stop stays a reference, and would hide the next one on its weekday.
        sizes = sizes.copy()
        sizes[stops.steps, stops.series] = sizes[stops.steps - season, stops.series]
        stops = Findings.joined([stops, _runs(sizes, *search)])
    return stops._replace(series=series[stops.series])


def _n_behind(counts: Counts, series: Ints, ages: Ints, least: Floats, lookback: int) -> Ints:
    """Count some series' newest dates that are empty, up to the oldest whose age had a count ``lookback`` steps ago.

    That age must have been empty ever since their latest stops, which have the given ``ages``.
    """
    running = np.abs(counts.last(lookback + counts.max_delay).cells_of(series)).cumsum(axis=-1)
    horizons = np.arange(counts.max_delay)
    steps_ago = np.arange(lookback + 1)[:, None]
    by_step = running[:, -1 - steps_ago - horizons, horizons]
    is_empty = np.logical_and.accumulate(by_step[:, 0] == 0, axis=1)
    has_stayed_empty = ~np.any((by_step > 0) & (steps_ago <= ages[:, None, None]), axis=1)
    was_open = by_step[:, -1] > least[series, None]
    return np.max((horizons + 1) * (is_empty & has_stayed_empty & was_open), axis=1)


def find_late_openings(counts: Counts, opening_sizes: Array, feed: Feed) -> tuple[Findings, Findings]:
    """Find the steps in which a series brought no new date but has resumed since, and the series that are behind.

    Each of those comes with the number of its newest dates that are overdue. Where a book may be in run-off, it must
    have resumed before.
    """
    season = feed.rhythm.season
    n_steps = len(opening_sizes)
    n_seasons = min(math.ceil(most_missed(counts.max_delay) / season), (counts.n_dates - counts.max_delay) // season)
    lookback = n_seasons * season
    least = np.tile(least_level(feed.resolutions, feed.n_locations * counts.n_features), counts.n_locations)
    stops = _stops(opening_sizes, least, lookback, feed)
    n_since_opening = (opening_sizes[::-1, stops.series] > least[stops.series]).argmax(axis=0)
    resumed = stops.where(stops.steps < n_steps - 1 - n_since_opening)

    series = np.unique(stops.since(n_steps - lookback).series)
    if not feed.rhythm.opens_dates:
        series = np.intersect1d(series, resumed.series)
    ages = np.full(counts.n_series, lookback)
    np.minimum.at(ages, stops.series, n_steps - 1 - stops.steps)
    n_behind = _n_behind(counts, series, ages[series], least, lookback) if series.size else series
    behind = Findings(np.full(series.size, counts.n_dates - 1), series, n_behind).where(n_behind > 0)
    return resumed._replace(steps=resumed.steps + counts.n_dates - n_steps), behind
