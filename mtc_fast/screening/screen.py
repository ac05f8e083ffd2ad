"""The screening itself. It follows from the counts alone, so a fit, an update and a saved copy all find the same."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.screening.backlogs import Backlogs, find_backlogs
from mtc_fast.screening.faults import Faults, find_faults, without_faults
from mtc_fast.screening.findings import Findings
from mtc_fast.screening.intermittent import find_intermittent
from mtc_fast.screening.missed import Feed, Rhythm, find_behind, find_missed, least_level, passing_over
from mtc_fast.screening.outliers import find_gross, passing_over_repairs, without_outliers
from mtc_fast.screening.signs import signs_by_votes
from mtc_fast.screening.sums import FeatureSums, SeriesSums, Sums


class BlockEvents(NamedTuple):
    """The events of one block's series, by step."""

    missed: Findings  # the releases that each has missed in a row, up to and including that one
    behind: Findings  # at the last step: the newest dates that it is late in opening
    gross: Findings  # the bound on each change of a release that may hold a gross one
    is_intermittent: Bools  # by series, at the last step


class Events(NamedTuple):
    """The record of all that was found."""

    signs: Floats  # (location, feature): -1 for a series whose totals are negative
    faults: Faults
    n_outliers: int
    smallest_changes: Floats  # by feature, as they were reported: a repair may make smaller ones
    is_missed: Bools  # (step, feature): whether the whole feature missed that release
    backlogs: Backlogs
    of_series: Blocks[BlockEvents]

    def missed(self, counts: BlockedCounts, steps: Ints) -> Blocks[Array]:
        """Give the releases (step, series) that each series had missed in a row at some rising steps."""
        return counts.apply(_missed_at, self.of_series, steps)

    def continues(self, before: "Events", n_new: int) -> bool:
        """Tell whether the earlier counts are still screened as they were before so many new dates."""
        return np.array_equal(self.signs, before.signs) and self.faults.same_as(before.faults, n_new)


class Screened(NamedTuple):
    """The counts as every method learns from them, and what was found in them."""

    counts: BlockedCounts  # times their signs, and without faults and outliers. No total's size has changed
    events: Events
    triangles: Floats  # (feature, date, delay), as they were reported
    is_whole: Bools  # by feature: whether all its counts were reported as whole numbers


def _missed_at(counts: Counts, events: BlockEvents, steps: Ints) -> Array:
    return events.missed.at(steps, counts.n_series)


class _Shared(NamedTuple):
    """What the sums over all locations have shown."""

    signs: Floats  # by feature
    faults: Faults
    feed: Feed
    mean_release: Floats
    least_intermittent: Floats  # by feature: the size below which such a release is of no concern
    only_plain: bool  # whether other outliers are left as they are


def _screen_block(
    counts: Counts, sums: SeriesSums, given_signs: Floats | None, shared: _Shared
) -> tuple[tuple[Counts, BlockEvents], tuple[Floats, int]]:
    if given_signs is None:
        signs = signs_by_votes(sums.votes, sums.totals, np.tile(shared.signs, counts.n_locations))
    else:
        signs = given_signs.ravel()
    sound = without_faults(counts.times(signs), shared.faults)
    feed = shared.feed
    sizes, opening_sizes = (passing_over(each, feed.is_faulty, feed.rhythm.season) for each in sums.sizes)
    cleaned, repairs = without_outliers(sound, sums, signs, shared.faults.ratios, feed.rhythm.season, shared.only_plain)
    usual, usual_opening = (
        passing_over_repairs(each, repairs, counts.n_dates, feed.rhythm.season) for each in (sizes, opening_sizes)
    )
    missed = find_missed(counts, usual, usual_opening, feed)
    behind = find_behind(counts, opening_sizes, feed)
    gross = find_gross(counts.n_dates, sizes, shared.mean_release)
    is_intermittent = find_intermittent(counts, sizes, shared.least_intermittent)
    return (cleaned, BlockEvents(missed, behind, gross, is_intermittent)), (signs, repairs.n_dates)


def _least_intermittent(sums: FeatureSums, feed: Feed) -> Floats:
    """Leave out a daily feature that is wholly released once a week, which is a pattern of weekdays like any other."""
    season = feed.rhythm.season
    is_weekly = (season > 1) & (np.count_nonzero(sums.sizes[-season:], axis=0) <= 1)
    return np.where(is_weekly, np.inf, least_level(sums.smallest_changes, feed.n_locations * is_weekly.size))


def screen(
    counts: BlockedCounts, all_sums: Sums, rhythm: Rhythm, signs: Floats | None = None, only_plain: bool = False
) -> Screened:
    """Find every event, from the counts' sums. ``signs`` are those with which a saved model was fitted."""
    of_series, sums = all_sums
    n_steps = len(sums.sizes)

    feature_signs = np.where(sums.triangles.sum(axis=(1, 2)) < 0, -1.0, 1.0)
    faults = find_faults(sums.triangles * feature_signs[:, None, None])
    is_faulty = faults.is_faulty.T[-n_steps:]
    feed = Feed.of(sums, is_faulty, counts.n_locations, rhythm)
    mean_release = sums.sizes.cumsum(axis=0) / sums.n_sending.cumsum(axis=0).clip(min=1)
    is_missed = np.pad(feed.missed > 0, [(counts.n_dates - n_steps, 0), (0, 0)])

    given_signs = None if signs is None else counts.stored.cut(signs)
    shared = _Shared(feature_signs, faults, feed, mean_release, _least_intermittent(sums, feed), only_plain)
    blocks, found = counts.split(_screen_block, of_series, given_signs, shared)
    block_signs, n_outliers = zip(*found, strict=True)
    events = Events(
        signs=np.concatenate(block_signs).reshape(counts.shape[:2]),
        faults=faults,
        n_outliers=sum(n_outliers),
        smallest_changes=np.nan_to_num(sums.smallest_changes, posinf=0),
        is_missed=is_missed,
        backlogs=find_backlogs(sums, feature_signs, faults, is_missed, rhythm.season),
        of_series=blocks.apply(itemgetter(1)),
    )
    return Screened(BlockedCounts.of(blocks.apply(itemgetter(0))), events, sums.triangles, sums.is_whole)
