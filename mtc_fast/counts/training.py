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
    return signs_of(counts.totals, np.tile(by_feature, counts.n_locations))


def _sums(counts: Counts, first: int) -> tuple[Floats, Floats]:
    """Of the columns from ``first`` on: (feature, column) over locations, and (location, feature) over columns."""
    columns, features = np.arange(first, counts.columns.shape[1]), np.arange(counts.n_series) % counts.n_features
    layers = [layer.select(columns) for layer in (counts.layers.observed, counts.layers.backlogs)]
    by_column = sum(layer.sum_rows(features, counts.n_features) for layer in layers)
    by_series = sum(layer.sum_columns(np.zeros(columns.size, np.int64), 1) for layer in layers)
    return np.asarray(by_column), np.reshape(by_series, counts.shape[:2])


def _turned(counts: Counts, signs: Floats) -> Counts:
    return counts.times(signs.ravel())


class Training(NamedTuple):
    counts: BlockedCounts  # turned and smoothed
    smoothed: BlockedCounts  # with their own signs
    signs: Floats  # (location, feature)
    faults: Faults
    triangles: Floats  # (feature, date, delay), as they were reported
    sums: Floats  # (location, feature)

    @classmethod
    def of(cls, counts: BlockedCounts, signs: Floats | None = None, before: "Training | None" = None) -> "Training":
        """``before`` is that of the same counts when they had fewer dates, so that only the new releases are read."""
        triangles, first = np.zeros(counts.shape[1:]), 0
        if before is not None:
            triangles[:, : before.triangles.shape[1]], first = before.triangles, before.counts.columns.shape[1]
        by_column, by_series = zip(*counts.map(_sums, first), strict=True)
        triangles[:, counts.columns[0, first:], counts.columns[1, first:]] = sum(by_column)
        sums = np.concatenate(by_series) + (0.0 if before is None else before.sums)
        usual = np.where(sums.sum(axis=0) < 0, -1.0, 1.0)
        if before is not None and np.array_equal(sums < 0, before.sums < 0):
            signs = before.signs
        elif signs is None and (sums * usual < 0).any():
            signs = np.concatenate(counts.map(_signs, usual)).reshape(sums.shape)
        signs = np.broadcast_to(usual, sums.shape) if signs is None else signs
        faults = find_faults(triangles * usual[:, None, None])
        smoothed = BlockedCounts.of(counts.apply(without_faults, faults)) if faults.steps.any() else counts
        turned = BlockedCounts.of(smoothed.apply(_turned, counts.stored.cut(signs))) if (signs < 0).any() else smoothed
        return cls(turned, smoothed, signs, faults, triangles, sums)

    def continues(self, before: "Training") -> bool:
        """Whether what was learned from the earlier counts still holds."""
        n_new = self.counts.n_dates - before.counts.n_dates
        return np.array_equal(self.signs, before.signs) and self.faults.same_as(before.faults, n_new)

    def last(self, n_dates: int | None) -> "Training":
        """Only the latest dates, or all for None. The sums by series still cover all."""
        counts = self.counts.last(n_dates)
        kept = np.s_[:, -counts.n_dates :]
        faults = self.faults._replace(steps=self.faults.steps[kept])
        return self._replace(
            counts=counts, smoothed=self.smoothed.last(n_dates), faults=faults, triangles=self.triangles[kept]
        )
