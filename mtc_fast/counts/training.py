"""The counts as every method learns from them: negative series turned over, and faults and slips smoothed out."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts
from mtc_fast.counts.faults import Faults, find_faults, without_faults
from mtc_fast.counts.signs import signs_of
from mtc_fast.counts.slips import without_slips
from mtc_fast.kernels.fold import FALL


def _falls_and_sums(counts: Counts) -> Floats:
    """(2, series), over all dates. Where nothing ever fell, no sum is needed, and all are given as zero."""
    everything = np.zeros(counts.columns.shape[1], np.int64)
    falls = counts.sums(everything, 1, FALL)[0]
    return np.array([falls, counts.sums(everything, 1)[0] if falls.any() else falls])


def _signs(counts: Counts, falls_and_sums: Floats, by_feature: Floats) -> Floats:
    usual = np.tile(by_feature, counts.n_locations)
    if (usual > 0).all() and (falls_and_sums[1] >= 0).all():
        return usual
    return signs_of(counts.totals, usual)


def _by_feature(counts: Counts, first_column: int) -> Floats:
    """(feature, column): the columns from one on, summed over locations."""
    columns = np.arange(first_column, counts.columns.shape[1])
    features = np.arange(counts.n_series) % counts.n_features
    return counts.layers.observed.select(columns).sum_rows(features, counts.n_features)


def triangles_of(counts: BlockedCounts, before: Floats | None = None) -> Floats:
    """(feature, date, delay): the counts outside gaps, summed over locations. ``before`` spares reading it again."""
    triangles = np.zeros(counts.shape[1:])
    first_column = 0
    if before is not None:
        triangles[:, : before.shape[1]] = before
        first_column = counts.first(before.shape[1]).columns.shape[1]
    dates, delays = counts.columns[:, first_column:]
    triangles[:, dates, delays] = sum(counts.map(_by_feature, first_column))
    return triangles


def _upright_and_smoothed(counts: Counts, falls_and_sums: Floats, signs: Floats, faults: Faults) -> tuple[Counts, int]:
    """Also the number of slips."""
    falls, sums = falls_and_sums
    signs = signs.ravel()
    upright = without_faults(counts.times(signs), faults)
    return without_slips(upright, np.where(signs < 0, falls + sums, falls), sums * signs, faults.ratios)


class Training(NamedTuple):
    """It follows from the counts alone, so a fit, an update and a saved copy all learn from the same."""

    counts: BlockedCounts  # turned and smoothed. Every total is as it was reported, but for its sign
    signs: Floats  # (location, feature)
    faults: Faults
    n_slips: int
    triangles: Floats  # (feature, date, delay), as they were reported

    @classmethod
    def of(cls, counts: BlockedCounts, triangles: Floats | None = None, signs: Floats | None = None) -> "Training":
        if triangles is None:
            triangles = triangles_of(counts)
        usual = np.where(triangles.sum(axis=(1, 2)) < 0, -1.0, 1.0)
        faults = find_faults(triangles * usual[:, None, None])
        falls_and_sums = counts.apply(_falls_and_sums)
        if signs is None:
            signs = np.concatenate(counts.map(_signs, falls_and_sums, usual)).reshape(counts.shape[:2])
        blocks, n_slips = counts.split(_upright_and_smoothed, falls_and_sums, counts.stored.cut(signs), faults)
        return cls(BlockedCounts.of(blocks), signs, faults, sum(n_slips), triangles)

    def continues(self, before: "Training", n_new: int) -> bool:
        """Whether what was learned before so many new dates still holds."""
        return np.array_equal(self.signs, before.signs) and self.faults.same_as(before.faults, n_new)
