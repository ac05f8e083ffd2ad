"""The estimates that deserve a look before anyone acts on them.

Each reason for doubt puts an amount at stake, by which the estimate would be off if the doubt came true.
"""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.development.ratios import recent_dates
from mtc_fast.fits.answers import once
from mtc_fast.fits.fitted import Fitted
from mtc_fast.kernels.screening.jumps import JUMP
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import labels_of
from mtc_fast.timeline import MONTHS
from mtc_fast.uncertainty import events
from mtc_fast.uncertainty.aggregation import Aggregation

if TYPE_CHECKING:
    import polars as pl

#: The reasons for doubt. Where several hold, the first is given.
REASONS = (
    "rests mostly on a silence",
    "rests mostly on unknown cells",
    "rests mostly on a jump",
    "is over twice its series' record",
)
# An estimate is listed if more than this share of it is at stake, and more than this many counts, which may be chance.
_LEAST_SHARE = 0.25
_CHANCE_COUNT = 10
# A total that is this many times the largest recent one may be mistyped, so all of its excess is at stake.
_MISTYPED = 5
# A total below zero is a drop if less than this share of its series' complete dates are below zero.
_RARELY = 0.1
# A spike is sought among this many of the latest complete dates.
_SPIKE_DATES = 8


class Doubts(NamedTuple):
    """A list of doubtful estimates. Each array has an entry for each."""

    groups: Ints
    dates: Ints
    reported: Floats
    estimate: Floats
    stakes: Floats
    reasons: Ints  # the positions in `REASONS`

    def take(self, which: Array) -> "Doubts":
        return Doubts._make(each[which] for each in self)

    def first_of_each_group(self) -> "Doubts":
        """Keep each group's first entry, in the order of the list. In a sorted list that is its most serious one."""
        return self.take(np.sort(np.unique(self.groups, return_index=True)[1]))


def _lacking_after_silence(reported: Floats, estimate: Floats, to_come: Array, overdue: Ints) -> Floats:
    """Return what is missing of the dates (horizon, series) that rest mostly on missed releases, and 0 for others."""
    n_horizons = len(to_come)
    silent = np.flatnonzero(overdue)
    finals = reported[: recent_dates(n_horizons + 1), silent]
    finals[:n_horizons] += to_come[:, silent]
    usual = np.maximum(events.usual_before_missed(finals, overdue[silent]), estimate[:, silent])
    so_far = reported[:n_horizons, silent]
    lacking = np.zeros(to_come.shape)
    lacking[:, silent] = (usual - so_far).clip(min=0) * events.rests_on_missed_releases(so_far, usual, overdue[silent])
    return lacking


def _of_unusual_sizes(
    known: Floats, to_come: Array, excess: Array, chance: Floats, are_books: bool
) -> tuple[Floats, Floats]:
    """Return the stakes (horizon, series) of jumps, and those of estimates over twice the record.

    A rise may be a batch that nothing follows, and a drop may yet be made up, as may a total below zero. A series
    without a complete count has the record of its earlier estimates. Its first count is a jump, unless the series
    ``are_books`` of business, which often begin late.
    """
    n_horizons = len(to_come)
    estimate = known[:n_horizons] + to_come
    record = np.tile(known[n_horizons:].max(axis=0), (n_horizons, 1))
    is_young = record[0] == 0
    record[:-1, is_young] = np.maximum.accumulate(estimate[:0:-1, is_young])[::-1]
    is_over_record = (estimate > 2 * record) & (record > 0)

    excess = np.where((is_young & (are_books | (record > 0))) | (np.abs(excess) <= chance), 0, excess)
    ordinary = estimate - excess
    has_risen = (excess > 0) & ((excess > ordinary) | is_over_record)
    has_dropped = -2 * excess > ordinary
    may_be_mistyped = has_risen & (JUMP * estimate > _MISTYPED * ordinary)
    of_jumps = np.maximum(has_risen * np.abs(to_come), (has_dropped | may_be_mistyped) * np.abs(excess))
    is_usually_positive = (known[n_horizons:] < 0).mean(axis=0) < _RARELY
    least_usual = known[n_horizons : recent_dates(n_horizons + 1)].min(axis=0).clip(min=0)
    of_jumps = np.where((estimate < 0) & is_usually_positive & ~is_young, least_usual - estimate, of_jumps)
    return of_jumps, is_over_record * np.abs(to_come)


def _after_a_spike(known: Floats, to_come: Array, chance: Floats) -> Floats:
    """Return the stakes (horizon, series) that a lone spike on a recent complete date puts on the dates after it.

    A method may expect too much of those, so all that it expects beyond the other recent totals is at stake.
    """
    n_horizons = len(to_come)
    complete = known[n_horizons : n_horizons + _SPIKE_DATES]
    stakes = np.zeros(to_come.shape)
    if len(complete) < _SPIKE_DATES:
        return stakes
    series = np.flatnonzero(complete.max(axis=0) > complete.mean(axis=0) + chance)
    second, largest = np.sort(complete[:, series], axis=0)[-2:]
    beyond = (known[:n_horizons, series] + to_come[:, series] - second).clip(0, to_come[:, series].clip(min=0))
    stakes[:, series] = beyond * (largest > _MISTYPED * second + chance[series])
    return stakes


def _of_block(
    counts: Counts,
    span: slice,
    to_come: Array,
    filled: Sparse | None,
    overdue: Ints,
    jumps: Array,
    signs: Floats,
    is_whole: Bools,
    chance: Floats,
    are_books: bool,
) -> Doubts:
    """List the estimates of one block's series that have a large share at stake. The counts are sign-normalised."""
    n_horizons = counts.max_delay
    signs = signs.ravel()
    chance = np.tile(chance, counts.n_locations)
    to_come = to_come * signs
    reported = counts.totals[::-1]
    np.rint(reported, out=reported, where=True if is_whole.all() else np.tile(is_whole, counts.n_locations))
    in_gaps = None if filled is None else filled.toarray()[::-1] * signs
    known = reported if in_gaps is None else reported + in_gaps
    estimate = known[: n_horizons if in_gaps is None else None].copy()  # only a gap casts doubt on a complete date
    estimate[:n_horizons] += to_come

    stakes = np.zeros((len(REASONS), *estimate.shape), np.float32)
    stakes[0, :n_horizons] = _lacking_after_silence(reported, estimate[:n_horizons], to_come, overdue)
    if in_gaps is not None:
        # What is to come follows from both, so it rests on the unknown cells by the same share.
        imputed_share = np.abs(in_gaps) / (np.abs(in_gaps) + np.abs(reported) + TINY)
        stakes[1] = np.where(imputed_share > 1 / 2, imputed_share * np.abs(estimate), 0)
    stakes[2:, :n_horizons] = _of_unusual_sizes(known, to_come, jumps, chance, are_books)
    stakes[2, :n_horizons] = np.maximum(stakes[2, :n_horizons], _after_a_spike(known, to_come, chance))
    horizons, series = np.nonzero(stakes.max(axis=0) > _LEAST_SHARE * np.abs(estimate))
    own = stakes[:, horizons, series]
    return Doubts(
        groups=series + span.start * counts.n_features,
        dates=counts.n_dates - 1 - horizons,
        reported=reported[horizons, series] * signs[series] + 0.0,
        estimate=estimate[horizons, series] * signs[series] + 0.0,
        stakes=own.max(axis=0).astype(np.float64),
        reasons=(own > 0).argmax(axis=0),
    )


def _by_chance(fitted: Fitted[Any]) -> Floats:
    """Return the amount that may be chance, by feature. A feature of fractions counts in its resolution."""
    screened = fitted.screened
    return _CHANCE_COUNT * np.where(screened.is_whole, 1, screened.events.resolutions.clip(max=1))


def _of_series(expected: Expected) -> Doubts:
    fitted = expected.fitted
    counts = fitted.screened.counts
    signs = fitted.screened.events.signs
    parts = counts.map(
        _of_block,
        counts.stored.spans,
        expected.to_come,
        expected.filled,
        fitted.overdue,
        fitted.jumps,
        counts.stored.cut(signs),
        fitted.screened.is_whole,
        _by_chance(fitted),
        fitted.labelled.timeline.step in MONTHS,
    )
    doubts = Doubts._make(map(np.concatenate, zip(*parts, strict=True)))
    if expected.earlier is None:
        return doubts
    earlier = expected.earlier.amounts.toarray()[doubts.dates, doubts.groups] * signs.ravel()[doubts.groups]
    return doubts._replace(reported=doubts.reported - earlier)


def _of_sums(of_series: Doubts, expected: Expected, aggregation: Aggregation) -> Doubts:
    """Add up the stakes of each group's series by date. A sum's reason is that of its largest stake."""
    counts = expected.counts
    doubts = of_series._replace(groups=aggregation.group_of(counts.n_locations)[of_series.groups])
    doubts = doubts.take(np.argsort(-doubts.stakes, kind="stable"))
    doubts = doubts.take(doubts.groups >= 0)
    cells = doubts.groups * counts.n_dates + doubts.dates
    _, largest, sums = np.unique(cells, return_index=True, return_inverse=True)
    doubts = doubts.take(largest)._replace(stakes=np.bincount(sums, doubts.stakes).astype(np.float64))

    n_dates = counts.n_dates - int(doubts.dates.min(initial=counts.n_dates - counts.max_delay))
    totals = expected.at(aggregation.of_all_groups()).stacked(n_dates, 1, ()).reshape(2, -1, n_dates)
    reported, estimate = totals[:, doubts.groups, doubts.dates - counts.n_dates]
    return doubts._replace(reported=reported, estimate=estimate)


def find_doubts(expected: Expected, aggregation: Aggregation) -> Doubts:
    """List the selected groups' estimates that have much at stake, with the largest stake first.

    The groups are numbered as they stand in a result, without those that are not selected.
    """
    aggregation = aggregation._replace(window=1, per=None)
    doubts = once(expected.fitted, "doubts", partial(_of_series, expected))
    if not aggregation.keeps_series:
        doubts = _of_sums(doubts, expected, aggregation)
    shape = aggregation.shape(expected.counts.n_locations)
    chance = aggregation.most_of_members(_by_chance(expected.fitted))[doubts.groups % shape[1]]
    shown = aggregation.shown_groups(expected.counts.n_locations)
    is_serious = doubts.stakes > np.maximum(_LEAST_SHARE * np.abs(doubts.estimate), chance)
    doubts = doubts.take(is_serious & np.isin(doubts.groups, shown))
    doubts = doubts._replace(groups=np.searchsorted(shown, doubts.groups))
    return doubts.take(np.lexsort([doubts.dates, doubts.groups, -doubts.stakes]))


def doubts_table(expected: Expected, aggregation: Aggregation) -> "pl.DataFrame":
    """Tabulate the doubtful estimates with their reasons, the most serious first."""
    import polars as pl

    labelled = expected.fitted.labelled
    doubts = find_doubts(expected, aggregation)
    locations, features = labels_of(labelled, aggregation).values()
    location, feature = np.divmod(doubts.groups, len(features))
    labels = {"location": pl.Series(locations).gather(location), "feature": pl.Series(features).gather(feature)}
    keys = {key: labels[axis] for key, axis in zip(aggregation.keys, aggregation.by, strict=True)}
    columns = {
        "reference_date": pl.Series(labelled.dates[doubts.dates]),
        "reported": pl.Series(doubts.reported, dtype=pl.Float64),
        "estimate": pl.Series(doubts.estimate, dtype=pl.Float64),
        "reason": pl.Series(REASONS).gather(doubts.reasons),
    }
    return pl.DataFrame(keys | columns)
