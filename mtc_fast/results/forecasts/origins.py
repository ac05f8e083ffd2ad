"""Forecast origins: the present for all series, and past origins for a sample of them."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Bools, Floats, Ints
from mtc_fast.results.forecasts.predictors import Courses
from mtc_fast.results.forecasts.roots import RootScale, known_mean, weekday_factors
from mtc_fast.uncertainty.aggregation import date_windows
from mtc_fast.uncertainty.calibration import evenly_spread

# The shared coefficients are learned from at most this many of the latest origins, and about this many rows.
_ORIGINS = 600
_ROWS = 16_000
# With fewer locations than this, all series share one common course. Otherwise each feature has its own.
_FEWEST_ALIKE = 3
# One date counts for at most this multiple of its series' second largest, plus this many counts. More is a batch.
_BATCH = 3
_BATCH_COUNTS = 10
# Daily data has more batches, so one more of its largest dates is passed over for each span of this many.
_DAYS_A_BATCH = 60
# A young series' first days count as at least this many usual dates, so that a quiet weekday is not blown up.
_LEAST_USUAL_DATES = 0.25
# A series may have ended if this many of its latest steps hold less than this share of its mean.
_ENDED_STEPS = 4
_ALMOST_EMPTY = 0.001


class FinalTotals(NamedTuple):
    """The sign-normalised final totals up to the present, from which forecasts are made."""

    totals: Floats  # (date, group): the final totals, with NaN before a group began
    n_features: int
    season: int
    year: float  # the seasons in a year
    units: Floats  # each group's resolution, which is usually 1 for whole counts


class ForecastOrigin(NamedTuple):
    """The inputs of forecasts from one or more origins. Arrays are (origin, group) unless noted."""

    origins: Ints
    totals: Floats  # (date, group): the final totals of all dates
    scale: RootScale
    weekdays: Floats  # as `weekday_factors` returns them
    own: Courses  # the roots of each group
    common: Courses  # the roots of each feature's mean course, or of one for all groups
    like: Ints  # the index of each group's common course
    start: Floats  # the root at each origin
    recent: Floats  # (common or own, predictor, origin, group): the predictors that do not depend on the lead
    second_largest: Floats  # by group: its second largest total, which one batch cannot raise
    possible_batch: Floats  # by group: the part of the present root that would be a batch on any earlier date
    has_ended: Bools  # by group, as of the present origin. It is false at past ones
    roughness: Floats  # the mean absolute second difference of the recent roots

    def predictors(self, lead: int) -> Floats:
        """Return the recent and seasonal predictors (common or own, predictor, origin, group) for one lead."""
        seasonal = _split(self.own.seasonal(self.origins, lead), self.common.seasonal(self.origins, lead), self.like)
        return np.concatenate([self.recent, seasonal], axis=1)

    def weekday(self, lead: int) -> Floats:
        """Return the weekday factor of the date ``lead`` steps after each origin."""
        return self.weekdays[(self.origins + lead - len(self.totals)) % len(self.weekdays)]

    def outcome(self, lead: int) -> Floats:
        """Return the final total ``lead`` steps after each origin, or NaN where that lies in the future."""
        return self.own._replace(roots=self.totals).at(self.origins + lead)


def _split(own: Floats, common: Floats, like: Ints) -> Floats:
    """Split predictors into those of the common course and each series' difference from them."""
    return np.array([common[..., like], own - common[..., like]])


def _level(latest: Floats, weekdays: Floats) -> Floats:
    """Return the total of a usual date from the latest season, of which a young series has only some weekdays."""
    n_usual = weekdays.sum(axis=0, where=~np.isnan(latest))
    return np.nansum(latest, axis=0) / n_usual.clip(min=_LEAST_USUAL_DATES)


def _has_ended(totals: Floats, means: Floats, n_latest: int) -> Bools:
    """Mark the groups whose latest dates are all almost empty, in a run that is twice as long as any earlier one."""
    has_ended = np.all(totals[-n_latest:] < _ALMOST_EMPTY * means, axis=0)
    run, longest = np.zeros((2, np.count_nonzero(has_ended)))
    for is_empty in totals[:, has_ended] < _ALMOST_EMPTY * means[has_ended]:
        longest = np.where(is_empty, longest, np.maximum(longest, run))
        run = (run + 1) * is_empty
    has_ended[has_ended] = run >= 2 * longest
    return has_ended


def forecast_origins(history: FinalTotals) -> tuple[ForecastOrigin, ForecastOrigin]:
    """Return the present origin for all groups, and the past origins for a sample of them."""
    totals, n_features, season, year, units = history
    n_dates, n_groups = totals.shape
    totals = totals.clip(min=0)
    second_largest = np.partition(np.nan_to_num(totals), -2, axis=0)[-2]
    newest = totals[-1].copy()
    rank = min(2 + (season > 1) * n_dates // _DAYS_A_BATCH, n_dates)
    large = second_largest if rank == 2 else np.partition(np.nan_to_num(totals), -rank, axis=0)[-rank]
    np.minimum(totals, _BATCH * large + _BATCH_COUNTS * units, out=totals)
    scale = RootScale.of(totals, units)
    roots = scale.roots(date_windows(totals, season) / season)
    roots[: season - 1] = np.nan
    weekdays = weekday_factors(totals, season, units)
    roots[-1] = scale.roots(_level(totals[-season:], weekdays))
    is_live = scale.mean > scale.offset
    n_common = n_features if n_groups >= _FEWEST_ALIKE * n_features else 1
    # Average before taking the root. A mean of roots depends on the noise, which differs between a nowcast and a
    # final total.
    relative = np.where(is_live, np.square(np.square(roots)), np.nan).reshape(n_dates, -1, n_common)
    common = Courses(np.sqrt(np.sqrt(known_mean(relative, axis=1))), season, year)
    del relative
    # Only later dates can show whether the newest is a batch. Its own series sets out from it, but no other.
    start = scale.roots(_level(np.vstack([totals[-season:-1], newest]), weekdays))
    possible_batch = start - roots[-1]
    roots[-1] = start
    has_ended = _has_ended(totals, scale.mean - scale.offset, _ENDED_STEPS * season)

    def forecast_origin(origins: Ints, groups: Ints | slice) -> ForecastOrigin:
        own = Courses(roots[:, groups], season, year)
        like = np.arange(n_groups)[groups] % n_common
        roughness = own.roughness(origins)
        return ForecastOrigin(
            origins=origins,
            totals=totals[:, groups],
            scale=scale.take(groups),
            weekdays=weekdays[:, groups],
            own=own,
            common=common,
            like=like,
            start=own.at(origins),
            recent=_split(own.recent(origins), common.recent(origins), like),
            second_largest=second_largest[groups],
            possible_batch=possible_batch[groups],
            has_ended=has_ended[groups] & (origins[-1] == n_dates - 1),
            roughness=np.nan_to_num(roughness, nan=float(np.nan_to_num(known_mean(roughness.ravel(), axis=0)))),
        )

    past_origins = np.arange(n_dates - 1)[-_ORIGINS:]
    sample = np.flatnonzero(is_live)
    if sample.size * past_origins.size > _ROWS:
        sample = sample[evenly_spread(_ROWS // past_origins.size, sample.size)]
    return forecast_origin(np.array([n_dates - 1]), slice(None)), forecast_origin(past_origins, sample)
