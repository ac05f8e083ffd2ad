"""The variance-stabilising scale of forecasts: the fourth root of a total divided by its series' mean."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats, Ints
from mtc_fast.uncertainty.aggregation import date_windows

# The root magnifies changes near zero, so an offset is added first: this share of the mean, and this many counts.
# A count here is the feature's resolution, so that the unit does not matter.
_OFFSET = 0.01
_OFFSET_COUNTS = 2
# The weekday factors come from this many of the latest weeks.
_WEEKS = 8
# Credibility: a series' weekday factors are shrunk toward those of all series, with at most this prior count.
_WEEKDAY_PRIOR = 200.0
# A weekday counts as at least this share of a usual day, so that it can be divided by.
_LEAST_WEEKDAY = 0.001


def known_mean(values: Floats, axis: int) -> Floats:
    """Return the mean of the values that are not NaN, or NaN if there is none."""
    is_known = ~np.isnan(values)
    n_known = is_known.sum(axis=axis)
    return values.sum(axis=axis, where=is_known) / np.where(n_known > 0, n_known, np.nan)


def _weekday_prior(actual: Floats, expected: Floats, units: Floats) -> Floats:
    """Return each group's prior count, by empirical Bayes on its sums (weekday, group).

    It falls as far as the group differs from the shared weekdays by more than Poisson noise, as a closed day does.
    """
    dispersion = ((actual - expected) ** 2 / (expected + units + TINY)).sum(axis=0) / (len(actual) - 1)
    beyond_chance = (dispersion - units).clip(min=0)
    by_evidence = expected.mean(axis=0) / (beyond_chance + TINY)
    return units * np.minimum(_WEEKDAY_PRIOR, by_evidence) + TINY


def weekday_factors(totals: Floats, season: int, units: Floats) -> Floats:
    """Return the day-of-week factors (steps ahead less 1, group), which have a mean of 1 over a season.

    They are ratios to a centred moving average: each date is compared with the week around it.
    """
    if season == 1:
        return np.ones((1, totals.shape[1]))
    recent = totals[-(_WEEKS + 1) * season :]
    around = date_windows(recent, season)[season - 1 :] / season
    middles = recent[season // 2 :][: len(around)]
    weekdays = (np.arange(len(around)) + season // 2 - len(recent)) % season
    of_weekday = np.arange(season)[:, None] == weekdays
    actual = of_weekday @ np.where(np.isnan(around), 0, middles)
    usual = of_weekday @ np.nan_to_num(around)
    shared = (actual.sum(axis=1, keepdims=True) + TINY) / (usual.sum(axis=1, keepdims=True) + TINY)
    prior = _weekday_prior(actual, shared * usual, units)
    factors = np.maximum((actual + prior * shared) / (usual + prior), _LEAST_WEEKDAY)
    return factors / factors.mean(axis=0)


class RootScale(NamedTuple):
    """The transform between totals and their fourth roots, with a mean and an offset for each group."""

    mean: Floats
    offset: Floats

    @classmethod
    def of(cls, totals: Floats, units: Floats) -> "RootScale":
        """Fit the scale to ``totals``. None is negative. ``units`` is each group's resolution."""
        mean = np.nan_to_num(known_mean(totals, axis=0))
        offset = _OFFSET * mean + _OFFSET_COUNTS * units + np.finfo(np.float32).tiny
        return cls(mean + offset, offset)

    def take(self, groups: slice | Ints) -> "RootScale":
        return RootScale(self.mean[groups], self.offset[groups])

    def roots(self, totals: Floats) -> Floats:
        return np.sqrt(np.sqrt((totals.clip(min=0) + self.offset) / self.mean))

    def totals(self, roots: Floats) -> Floats:
        return (np.square(np.square(roots.clip(min=0))) * self.mean - self.offset).clip(min=0)
