"""The warnings on trends and forecasts: of what they set out from, and of a forecast's size."""

import numpy as np

from mtc_fast._types import Bools, Floats
from mtc_fast.counts.counts import Counts
from mtc_fast.errors import warn
from mtc_fast.reports.options import option
from mtc_fast.reports.schedule import AMOUNT
from mtc_fast.results.doubts import find_doubts
from mtc_fast.results.expected import Expected
from mtc_fast.results.selection import group_exposure, names_of
from mtc_fast.screening.signs import LATEST_DATES, latest_signs
from mtc_fast.timeline import MONTHS
from mtc_fast.uncertainty.aggregation import KEYS, Aggregation
from mtc_fast.uncertainty.calibration import evenly_spread

# The past is compared with the reports on this many dates of this many groups. A ratio beyond this is warned of.
_JOINED_DATES = 7
_JOINED_GROUPS = 50
_BREAK = 8
# Series that have just begun are warned of if they bring over this share of a sum, and over this many counts.
_NEWCOMER_SHARE = 0.1
_NEWCOMER_COUNTS = 30


def _has_changed_sign(counts: Counts) -> Bools:
    """Mark the series whose latest totals are below zero. The counts are sign-normalised."""
    totals = counts.totals
    return latest_signs(totals, totals != 0, np.ones(counts.n_series)) < 0


def warn_of_changed_signs(expected: Expected, aggregation: Aggregation) -> None:
    """Warn of the selected series whose latest totals have the other sign than the one that the method gave them."""
    counts = expected.fitted.screened.counts
    has_changed = np.concatenate(counts.last(LATEST_DATES).map(_has_changed_sign))
    of_series = aggregation._replace(by=KEYS, regions=None)
    series = np.flatnonzero(of_series.shown(has_changed.reshape(*counts.shape[:2], 1)))
    if series.size:
        warn(
            f"The totals of {names_of(expected.fitted.labelled, of_series, series)} have changed their sign. The "
            "nowcast may add nothing to such dates, and then trends and forecasts are too small. Leave out the earlier "
            f"dates with {option('since')}, or give the amounts of each sign as a feature."
        )


def _of_newcomers(counts: Counts, window: int) -> Floats:
    """Return the latest window's size (2, series), and the same where the series began within the last two windows."""
    totals = np.abs(counts.totals)
    latest = totals[-window:].sum(axis=0)
    return np.array([latest, latest * ~totals[: max(len(totals) - 2 * window + 1, 1)].any(axis=0)])


def warn_of_newcomers(expected: Expected, aggregation: Aggregation) -> None:
    """Warn of the groups whose trend may only show that a series has begun to report."""
    sizes = expected.counts.apply(_of_newcomers, aggregation.window)
    latest, of_newcomers = np.moveaxis(expected.summed(aggregation, sizes), -1, 0)
    shape = aggregation.shape(expected.counts.n_locations)
    units = np.resize(aggregation.most_of_members(expected.fitted.screened.events.resolutions), shape)
    least = _NEWCOMER_COUNTS * aggregation.shown(units[..., None])[..., 0]
    groups = np.flatnonzero(of_newcomers > np.maximum(_NEWCOMER_SHARE * latest, least))
    if groups.size:
        warn(
            f"Much of the latest total of {names_of(expected.fitted.labelled, aggregation, groups)} is from series "
            "that had no count until lately. If they have only begun to report, its growth is not real, even as a "
            f"rate. Leave them out with {option('select')}."
        )


def warn_of_a_break(finals: Floats, past: Floats) -> None:
    """Warn if most groups' older totals end at a far other level than their reports begin, as in another unit."""
    ratios = []
    for group in evenly_spread(_JOINED_GROUPS, finals.shape[1]):
        begun = np.flatnonzero(finals[:, group])
        older = past[: len(past) - len(finals) + (begun[0] if begun.size else 0) + _JOINED_DATES, group]
        older = older[~np.isnan(older)][-_JOINED_DATES:]
        if begun.size and older.sum() > 0:
            ratios.append(np.abs(finals[begun[0] :, group][:_JOINED_DATES]).mean() / older.mean())
    if ratios and not 1 / _BREAK < (ratio := np.median(ratios)) < _BREAK:
        warn(
            f"Where the past meets the reports, they are {ratio:,.3g} times as large. If the two differ in their unit "
            "or in what they count, the forecast is wrong."
        )


def warn_of_doubtful_starts(expected: Expected, aggregation: Aggregation) -> None:
    """Warn of the groups whose latest step holds an estimate that is in doubt."""
    labelled = expected.fitted.labelled
    doubts = find_doubts(expected, aggregation)
    is_latest = doubts.dates >= expected.counts.n_dates - labelled.timeline.season
    most_serious_first = doubts.take(is_latest).first_of_each_group().groups
    if most_serious_first.size:
        warn(
            f"The forecast of {names_of(labelled, aggregation, most_serious_first)} sets out from an estimate that is "
            "in doubt, and may be far off. --doubts (doubts() in Python) says why."
        )


def warn_above_population(expected: Expected, aggregation: Aggregation, values: Floats, usual: Floats) -> None:
    """Warn if a forecast or quantile (any, location, feature, lead) counts more people than there are.

    A group whose ``usual`` total is above its exposure does not count people.
    """
    labelled = expected.fitted.labelled
    if labelled.exposure is None or labelled.exposure.kind == AMOUNT:
        return
    if labelled.exposure.kind is None and labelled.timeline.step in MONTHS:  # then it is more likely a premium
        return
    population = group_exposure(labelled, aggregation)[..., -1]
    is_above = (values.max(axis=(0, 3)) > population) & (aggregation.window * usual < population)
    if is_above.any():
        names = names_of(labelled, aggregation, np.flatnonzero(is_above))
        warn(
            f"A forecast or one of its quantiles exceeds the exposure of {names}. If that is a population, "
            "the count cannot be so high: a forecast knows no such limit, so cut it there."
        )
