"""The scale on which all series are alike: the fourth root of a total over its series' mean."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats, Ints
from mtc_fast.uncertainty.aggregation import date_windows

# This share of a series' mean, and so many whole counts, are added before the root, which would otherwise magnify the
# smallest changes.
_OFFSET = 0.01
_OFFSET_COUNTS = 2
# The weekdays' shares come from so many of the latest weeks.
_WEEKS = 8
# Credibility: a series' own weekdays start from so many counts that fall as those of all series do.
_WEEKDAY_PRIOR = 200.0
# A weekday counts as at least this share of a usual day, so that it can be divided by.
_LEAST_WEEKDAY = 0.001


def known_mean(values: Floats, axis: int) -> Floats:
    """Of those that are not NaN, and NaN if there is none."""
    is_known = ~np.isnan(values)
    n_known = is_known.sum(axis=axis)
    return values.sum(axis=axis, where=is_known) / np.where(n_known > 0, n_known, np.nan)


def weekday_factors(totals: Floats, season: int) -> Floats:
    """(steps ahead less 1, group), with a mean of 1 over a season. Each date is set against the week around it."""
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
    factors = np.maximum((actual + _WEEKDAY_PRIOR * shared) / (usual + _WEEKDAY_PRIOR), _LEAST_WEEKDAY)
    return factors / factors.mean(axis=0)


class RootScale(NamedTuple):
    """By group."""

    mean: Floats
    offset: Floats

    @classmethod
    def of(cls, totals: Floats, units: Floats) -> "RootScale":
        """``units`` are the least by which each total can change, or 0."""
        mean = np.nan_to_num(known_mean(totals, axis=0))
        offset = _OFFSET * mean + _OFFSET_COUNTS * units + np.finfo(np.float32).tiny
        return cls(mean + offset, offset)

    def take(self, groups: slice | Ints) -> "RootScale":
        return RootScale(self.mean[groups], self.offset[groups])

    def roots(self, totals: Floats) -> Floats:
        return np.sqrt(np.sqrt((totals.clip(min=0) + self.offset) / self.mean))

    def totals(self, roots: Floats) -> Floats:
        return (np.square(np.square(roots.clip(min=0))) * self.mean - self.offset).clip(min=0)
