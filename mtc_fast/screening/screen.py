"""The screening's driver. It depends on the counts alone, so a fit, an update and a saved model find the same."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.screening.backlogs import Backlogs, find_backlogs
from mtc_fast.screening.completion import completed
from mtc_fast.screening.earlier import Earlier
from mtc_fast.screening.faults import Faults, find_faults, without_faults
from mtc_fast.screening.findings import Findings
from mtc_fast.screening.intermittent import find_intermittent
from mtc_fast.screening.lags import without_ended_lags
from mtc_fast.screening.misfits import Misfits, misfits_of_features, misfits_of_series, with_unmet_misses
from mtc_fast.screening.missed import (
    Feed,
    Rhythm,
    find_late_openings,
    find_missed,
    least_level,
    passing_over,
    with_next,
)
from mtc_fast.screening.outliers import find_gross, passing_over_repairs, without_outliers
from mtc_fast.screening.signs import signs_by_votes, signs_of_features
from mtc_fast.screening.sums import FeatureSums, SeriesSums, Sums


class BlockEvents(NamedTuple):
    """The events of one block's series, by step."""

    missed: Findings  # the number of consecutive releases missed, up to and including that step
    late: Findings  # the same for releases without a new date, in a series that has brought one since
    behind: Findings  # at the last step: the number of newest dates for which a first count is overdue
    gross: Findings  # for each release that may hold a gross change: the bound above which a change is gross
    misfits: Misfits  # of the latest few releases
    is_intermittent: Bools  # by series, as of the last step
    often_falls: Bools  # by series: whether its totals fall so often that no fall was taken for an outlier
    has_ended_lag: Bools  # by series: whether it has lately begun to open its dates sooner


class Events(NamedTuple):
    """The record of all that the screening found."""

    signs: Floats  # (location, feature): -1 for a series whose totals are negative
    faults: Faults
    n_outliers: int  # the pairs of a series and a date in which an outlier was repaired
    smallest_changes: Floats  # by feature: the smallest nonzero change as reported, since repairs may make smaller ones
    resolutions: Floats  # by feature: the least by which its counts differ, such as 1 for most whole counts, or 0
    is_missed: Bools  # (step, feature): whether the whole feature missed that release
    misfits: Misfits  # of whole features, at all steps
    backlogs: Backlogs
    of_series: Blocks[BlockEvents]

    def missed(self, counts: BlockedCounts, steps: Ints) -> Blocks[Array]:
        """Give the number of consecutive releases (step, series) missed as of some steps, which must be ascending."""
        return counts.apply(_missed_at, self.of_series, steps)

    def continues(self, before: "Events", n_new: int) -> bool:
        """Tell whether ``n_new`` more dates have left the earlier signs and faults as they were ``before``."""
        return np.array_equal(self.signs, before.signs) and self.faults.same_as(before.faults, n_new)


class Screened(NamedTuple):
    """The counts as every method learns from them, and what was found in them."""

    counts: BlockedCounts  # sign-normalised, with faults and outliers repaired. Each total keeps its magnitude
    events: Events
    triangles: Floats  # (feature, date, delay): the counts as reported, summed over locations
    is_whole: Bools  # by feature: whether all its counts were reported as whole numbers
    earlier: Earlier | None = None  # the part of ``counts`` that is estimated, since it came before the first release


def _missed_at(counts: Counts, events: BlockEvents, steps: Ints) -> Array:
    return events.missed.at(steps, counts.n_series)


class _Shared(NamedTuple):
    """The findings from the sums over all locations, which the screening of each block needs."""

    signs: Floats  # by feature
    faults: Faults
    feed: Feed
    mean_release: Floats  # (step, feature): the mean size of the series' nonempty releases, up to each step
    least_intermittent: Floats  # by feature: the size of release below which an intermittent series is ignored
    only_plain: bool  # whether only plain outliers are repaired


def _screen_block(
    counts: Counts, sums: SeriesSums, given_signs: Floats | None, shared: _Shared
) -> tuple[tuple[Counts, BlockEvents], tuple[Floats, int, Floats]]:
    """Screen one block, and give its repaired counts and its events.

    Then come its signs, its number of outliers, and what their repair has added to its triangles.
    """
    if given_signs is None:
        signs = signs_by_votes(sums.votes, sums.totals, np.tile(shared.signs, counts.n_locations))
    else:
        signs = given_signs.ravel()
    sound = without_faults(counts.times(signs), shared.faults)
    feed = shared.feed
    sizes, opening_sizes = (passing_over(each, feed.is_faulty, feed.rhythm.season) for each in sums.sizes)
    cleaned, repairs, often_falls = without_outliers(
        sound, sums, signs, shared.faults, feed.rhythm.season, shared.only_plain
    )
    cleaned, has_ended_lag = without_ended_lags(cleaned)
    passing = partial(passing_over_repairs, repairs=repairs, n_dates=counts.n_dates, season=feed.rhythm.season)
    with passing(sizes), passing(opening_sizes):
        missed = find_missed(counts, sizes, opening_sizes, feed)
        late, behind = find_late_openings(counts, opening_sizes, feed)
    gross = find_gross(counts.n_dates, sizes, shared.mean_release)
    is_intermittent = find_intermittent(counts, sizes, shared.least_intermittent)
    misfits = misfits_of_series(cleaned, sizes, opening_sizes, feed)
    misfits = with_unmet_misses(misfits, counts, sizes, missed, feed)
    events = BlockEvents(missed, late, behind, gross, misfits, is_intermittent, often_falls, has_ended_lag)
    return (cleaned, events), (signs, repairs.n_dates, repairs.by_feature(counts, signs))


def _least_intermittent(sums: FeatureSums, feed: Feed) -> Floats:
    """Give the size of release, by feature, above which a series can count as intermittent.

    It is infinite for a daily feature that is wholly released once a week, which is an ordinary weekday pattern.
    """
    season = feed.rhythm.season
    is_weekly = (season > 1) & (np.count_nonzero(sums.sizes[-season:], axis=0) <= 1)
    return np.where(is_weekly, np.inf, least_level(sums.smallest_changes, feed.n_locations * is_weekly.size))


def screen(
    counts: BlockedCounts, all_sums: Sums, rhythm: Rhythm, signs: Floats | None = None, only_plain: bool = False
) -> Screened:
    """Find every event from the counts' sums, and give the counts sign-normalised and repaired.

    ``signs`` are those with which a saved model was fitted. With ``only_plain``, only plain outliers are repaired, as
    `mtc_fast.screening.outliers` defines them.
    """
    of_series, sums = all_sums
    n_steps = len(sums.sizes)

    feature_signs = signs_of_features(sums.triangles.sum(axis=2))
    triangles, is_gap = completed(counts, sums.triangles, feature_signs)
    positive = triangles * feature_signs[:, None, None]
    faults = find_faults(positive, rhythm.season)
    is_faulty = faults.is_faulty.T[-n_steps:]
    feed = Feed.of(sums, is_faulty, counts.n_locations, rhythm)
    mean_release = sums.sizes.cumsum(axis=0) / sums.n_sending.cumsum(axis=0).clip(min=1)
    is_missed = np.pad(feed.missed > 0, [(counts.n_dates - n_steps, 0), (0, 0)])

    given_signs = None if signs is None else counts.stored.cut(signs)
    shared = _Shared(feature_signs, faults, feed, mean_release, _least_intermittent(sums, feed), only_plain)
    blocks, found = counts.split(_screen_block, of_series, given_signs, shared)
    block_signs, n_outliers, added = zip(*found, strict=True)
    repaired = positive + sum(added) * feature_signs[:, None, None]
    events = Events(
        signs=np.concatenate(block_signs).reshape(counts.shape[:2]),
        faults=faults,
        n_outliers=sum(n_outliers),
        smallest_changes=np.nan_to_num(sums.smallest_changes, posinf=0),
        resolutions=np.nan_to_num(np.minimum(sums.resolutions, sums.smallest_changes), posinf=0),
        is_missed=is_missed,
        misfits=misfits_of_features(repaired, is_missed | is_gap | with_next(faults.is_faulty.T), feed),
        backlogs=find_backlogs(
            sums._replace(triangles=triangles), repaired, feature_signs, faults, is_missed, is_gap, rhythm.season
        ),
        of_series=blocks.apply(itemgetter(1)),
    )
    return Screened(BlockedCounts.of(blocks.apply(itemgetter(0))), events, sums.triangles, sums.is_whole)
