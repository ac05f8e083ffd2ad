"""The numbers that a page shows for one aggregation, as arrays (location, feature, any) over the latest dates."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats, Sparse
from mtc_fast.counts.counts import Counts
from mtc_fast.outputs.page import captions
from mtc_fast.reports.labelled import Labelled
from mtc_fast.results.doubts import Doubts, find_doubts
from mtc_fast.results.expected import Expected
from mtc_fast.results.forecasts.table import forecast_arrays
from mtc_fast.results.selection import by_regions, labels_of, rate_factors
from mtc_fast.results.trends import trend_table
from mtc_fast.uncertainty.aggregation import Aggregation, date_windows
from mtc_fast.uncertainty.past import origin_spacing

# A chart shows the incomplete dates and this many before them, or as many again if that is more.
_EARLIER_DATES = 15
# Trends are shown only for these steps. For longer ones, a rise in the newest period is of little interest.
_TRENDING_STEPS = ("day", "week", "month")
#: The name of a forecast's course is that of the nowcast's, after this.
AHEAD = "ahead "
#: The columns of `View.summary`.
SUMMARY = ("reported", "estimate", "low", "high", "outstanding", "least", "most", "growth", "chance")


class PageOptions(NamedTuple):
    """The options of a page: its bands, its tail, its forecast and the name of its total."""

    levels: tuple[float, ...]  # the quantile levels of the bands' ends, in order
    tail: Floats  # the tail factor of each feature
    n_ahead: int  # the steps to forecast, or 0
    past: Floats | None  # (date, series): older totals for the forecast
    total: str | None  # the name of the sum over locations


class View(NamedTuple):
    """The labels, time series and summary figures of one aggregation's groups."""

    key: str  # "location", the name of a grouping, or "" for the sum over locations
    places: tuple[str, ...]
    features: tuple[str, ...]
    courses: dict[str, Floats]  # time series by name. Forecasts begin after the newest date, and the others end on it
    summary: Floats  # the `SUMMARY` figures: of the newest date, of all that is to come, and of the trend
    doubts: Doubts
    suffix: str = ""  # what follows the name of a place, to tell a group from a location, or a total of only some

    @property
    def n_series(self) -> int:
        return len(self.places) * len(self.features)

    def label(self, series: int) -> str:
        """Name a series as series.js does."""
        place, feature = divmod(series, len(self.features))
        return " · ".join(filter(None, [self.places[place] + self.suffix, self.features[feature]])) or "Total"


def n_shown(expected: Expected, window: int) -> int:
    """Return the number of dates that a chart shows up to the present."""
    counts = expected.counts
    return min(counts.n_dates - window + 1, counts.max_delay + max(_EARLIER_DATES, counts.max_delay))


def trend_window(expected: Expected, window: int, asked: PageOptions) -> int:
    """Return the window of the page's trend, or 0 if there is no trend to show.

    Single days would show only the weekday effect, so they are widened to a week. A trend knows no tail.
    """
    if not asked.levels or (asked.tail != 1).any():
        return 0
    timeline = expected.fitted.labelled.timeline
    window = timeline.season if window == 1 else window
    if captions.unfinished_period(expected.fitted.labelled):  # which would show as a sure fall
        return 0
    return window if timeline.step in _TRENDING_STEPS and 2 * window <= expected.counts.n_dates else 0


def _newest_then(
    counts: Counts, record: list[Array], filled: Sparse | None, n_origins: int, window: int, tail: Floats
) -> Floats:
    """Return each past origin's estimate (origin, series) of its newest window, oldest first.

    The row of the present is NaN, and so are those of steps between the recorded origins. So is a window with
    unknown cells, since the record does not say what was made of those.
    """
    spacing = origin_spacing(counts.max_delay)
    oldest = min(n_origins, spacing * (len(record) - 1), counts.n_dates - window)
    then = np.full((oldest + 1, counts.n_series), np.nan)
    for age in range(spacing, oldest + 1, spacing):
        reported = counts.first(counts.n_dates - age).last(window).totals.sum(axis=0)
        then[-1 - age] = reported + record[age // spacing][:window].sum(axis=0)
    if filled is not None:
        has_unknown = date_windows(abs(filled[-(oldest + window) :]).toarray(), window)[-len(then) :] > 0
        then[has_unknown] = np.nan
    return then * np.tile(tail, counts.n_locations)


def _is_factor(expected: Expected, tail: Floats) -> bool:
    """Tell whether a tail only multiplies the estimates. In a method of expected losses it changes their weights."""
    fitted = expected.fitted
    if (tail == 1).all():
        return True
    return fitted.method.expected_losses(fitted.state, fitted.screened.counts, fitted.context, tail) is None


def _n_estimated(expected: Expected, aggregation: Aggregation, asked: PageOptions, n_dates: int) -> int:
    """Return how many of the dates shown have an estimate: back to the oldest that is incomplete or has a gap."""
    if (asked.tail != 1).any():
        return n_dates
    n_incomplete = min(expected.counts.max_delay, n_dates)
    if expected.filled is None:
        return n_incomplete
    has_unknown = np.any(expected.filled.map(_has_unknown, expected.counts.n_dates), axis=0)
    in_windows = date_windows(1.0 * has_unknown[:, None], aggregation.window)[-n_dates:, 0]
    return max(n_incomplete, n_dates - int(np.flatnonzero(in_windows).min(initial=n_dates)))


def _has_unknown(filled: Sparse | None, n_dates: int) -> Bools:
    return np.zeros(n_dates, bool) if filled is None else abs(filled).sum(axis=1) > 0


def _has_missed(counts: Counts, missed: Array) -> Floats:
    """Return flags (1 + step, series): whether a series has counts, and then whether it missed each release."""
    return np.vstack([counts.totals.any(axis=0), missed > 0]).astype(np.float32)


def _missed(expected: Expected, aggregation: Aggregation, n_dates: int) -> Floats:
    """Flag the latest releases (location, feature, date) that most of a group's series missed, with 1."""
    steps = np.arange(expected.counts.n_dates)[-n_dates:]
    missed = expected.fitted.screened.events.missed(expected.counts, steps)
    sums = expected.summed(aggregation, expected.counts.apply(_has_missed, missed))
    return (2 * sums[..., 1:] > sums[..., :1]).astype(np.float64)


def _summary(expected: Expected, aggregation: Aggregation, asked: PageOptions, courses: dict[str, Floats]) -> Floats:
    shape = courses["reported"].shape[:2]
    summary = np.full((*shape, len(SUMMARY)), np.nan)
    ends = asked.levels[:1] + asked.levels[-1:]
    for column, name in enumerate(["reported", "estimate", *(f"q{end}" for end in ends)]):
        summary[..., column] = courses[name][..., -1]
    if aggregation.per is None:
        to_come = expected.outstanding(ends, aggregation, asked.tail)[:, -1 - len(ends) :].to_numpy()
        first = SUMMARY.index("outstanding")
        summary[..., first : first + 1 + len(ends)] = to_come.reshape(*shape, -1)
    if window := trend_window(expected, aggregation.window, asked):
        trend = trend_table(expected, aggregation._replace(window=window), ())
        summary[..., -2:] = trend.select("growth", "p_rising").to_numpy().reshape(*shape, 2)
    return summary


def view(expected: Expected, aggregation: Aggregation, asked: PageOptions) -> View:
    """Compute the numbers that the page shows for one aggregation."""
    labelled = expected.fitted.labelled
    n_dates = n_shown(expected, aggregation.window)
    names = ["estimate", *(f"q{q}" for q in asked.levels)]
    n_estimated = _n_estimated(expected, aggregation, asked, n_dates)
    groups = expected.at(aggregation, asked.levels)
    _, *estimates = expected.with_tail(groups, n_estimated, aggregation.window, asked.levels, asked.tail)
    courses = {"reported": expected.at(aggregation).stacked(n_dates, aggregation.window, ())[0]}
    courses |= dict(zip(names, estimates, strict=True))
    courses["missed"] = _missed(expected, aggregation, n_dates)
    if expected.fitted.can_replay and _is_factor(expected, asked.tail):
        span = n_dates - 1, aggregation.window
        by_series = expected.counts.apply(_newest_then, expected.record, expected.filled, *span, asked.tail)
        then = expected.summed(aggregation, by_series)
        factors = rate_factors(labelled, aggregation)
        courses["then"] = then if factors is None else then * factors[..., -then.shape[-1] :]
    if asked.n_ahead:
        ahead = forecast_arrays(expected, aggregation, asked.n_ahead, asked.levels, asked.past)
        courses |= {AHEAD + name: each for name, each in zip(names, ahead, strict=True)}
    key = aggregation.keys[0] if "location" in aggregation.by else ""
    summary = _summary(expected, aggregation, asked, courses)
    places, features = captions.names(labelled, aggregation, asked.total)
    suffix = "" if aggregation.regions is None else f" ({key})"
    if not key and asked.total and aggregation.locations is not None and not aggregation.locations.all():
        suffix = f" ({aggregation.locations.sum():,} of {len(labelled.locations):,} locations)"
    return View(key, places, features, courses, summary, find_doubts(expected, aggregation), suffix)


def _of_groupings(labelled: Labelled, aggregation: Aggregation) -> Iterator[Aggregation]:
    """Yield the selected series by each grouping that lies between their places and their sum, the coarsest first."""
    n_places = len(labels_of(labelled, aggregation)["locations"])
    regrouped = [by_regions(labelled, aggregation, grouping.name) for grouping in labelled.groupings]
    sizes = [len(labels_of(labelled, each)["locations"]) for each in regrouped]
    yield from (regrouped[n] for n in np.argsort(sizes, kind="stable") if 1 < sizes[n] < n_places)


def all_views(expected: Expected, aggregation: Aggregation, asked: PageOptions) -> list[View]:
    """Compute a page's views: the sum over locations, their groups, and last the aggregation that was asked for."""
    labelled = expected.fitted.labelled
    own = view(expected, aggregation, asked)
    if len(own.places) == 1:
        return [own]
    groups = [view(expected, each, asked) for each in _of_groupings(labelled, aggregation)]
    total = view(expected, aggregation.over_locations(), asked)
    return [total, *groups, own]


def first_numbers(views: Sequence[View]) -> list[int]:
    """Return the number of each view's first series. The series are numbered through all views."""
    return [0, *itertools.accumulate(each.n_series for each in views[:-1])]
