"""The counts as every method learns from them: negative series turned over, and faulty releases smoothed out."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.faults import Faults, find_faults, without_faults

# A series goes against the sign of its feature only if so many more of its dates do than do not.
_DECISIVE_DATES = 2


def signs_of(totals: Floats, usual: Floats | float) -> Floats:
    """1 or -1 for each series of ``totals`` (date, series). Where its own are not clear, it has the ``usual`` one."""
    votes = np.sign(totals).sum(axis=0) * usual
    return np.where((votes <= -_DECISIVE_DATES) & (totals.sum(axis=0) * usual < 0), -usual, usual)


def _signs(counts: Counts, by_feature: Floats) -> Floats:
    usual = np.tile(by_feature, counts.n_locations)
    sums = counts.sums(np.zeros(counts.columns.shape[1], np.int64), 1)[0]
    if (sums * usual >= 0).all():
        return usual
    return signs_of(counts.totals, usual)


def _by_feature(counts: Counts, first_column: int) -> Floats:
    """(feature, column): the columns from one on, summed over locations."""
    columns = np.arange(first_column, counts.columns.shape[1])
    features = np.arange(counts.n_series) % counts.n_features
    observed = counts.layers.observed.select(columns).sum_rows(features, counts.n_features)
    return observed + counts.layers.backlogs.select(columns).sum_rows(features, counts.n_features)


def triangles_of(counts: BlockedCounts, before: Floats | None = None) -> Floats:
    """(feature, date, delay): the counts summed over locations. ``before`` spares reading its releases again."""
    triangles = np.zeros(counts.shape[1:])
    first_column = 0
    if before is not None:
        triangles[:, : before.shape[1]] = before
        first_column = counts.first(before.shape[1]).columns.shape[1]
    dates, delays = counts.columns[:, first_column:]
    triangles[:, dates, delays] = sum(counts.map(_by_feature, first_column))
    return triangles


def _turned(counts: Counts, signs: Floats) -> Counts:
    return counts.times(signs.ravel())


class Training(NamedTuple):
    """It follows from the counts alone, so a fit, an update and a saved copy all learn from the same."""

    counts: BlockedCounts  # turned and smoothed
    smoothed: BlockedCounts  # with their own signs
    signs: Floats  # (location, feature)
    faults: Faults
    triangles: Floats  # (feature, date, delay), as they were reported

    @classmethod
    def of(cls, counts: BlockedCounts, triangles: Floats | None = None, signs: Floats | None = None) -> "Training":
        if triangles is None:
            triangles = triangles_of(counts)
        usual = np.where(triangles.sum(axis=(1, 2)) < 0, -1.0, 1.0)
        if signs is None:
            signs = np.concatenate(counts.map(_signs, usual)).reshape(counts.shape[:2])
        faults = find_faults(triangles * usual[:, None, None])
        smoothed = BlockedCounts.of(counts.apply(without_faults, faults)) if faults.steps.any() else counts
        turned = BlockedCounts.of(smoothed.apply(_turned, counts.stored.cut(signs))) if (signs < 0).any() else smoothed
        return cls(turned, smoothed, signs, faults, triangles)

    def continues(self, before: "Training", n_new: int) -> bool:
        """Whether what was learned before so many new dates still holds."""
        return np.array_equal(self.signs, before.signs) and self.faults.same_as(before.faults, n_new)
