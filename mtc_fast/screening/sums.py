"""The sums by date and by release, from which every event is found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.kernels.lanes import SLIGHT, WIDTH
from mtc_fast.kernels.screening import scan as kernel
from mtc_fast.screening.findings import Findings, space_for


class SeriesSums(NamedTuple):
    """One block's sums by series."""

    totals: Array  # over all dates
    votes: Array  # the dates whose total is positive, less those whose total is negative
    mean_sizes: Array  # of a date's total
    smallest_changes: Array
    dips: Findings  # by date: the peak from which a running total has fallen by over half
    # (step, series filled up to whole tiles): the sum of the sizes of a release's changes, so that falls count like
    # rises. A release that holds only gaps has a slight size, since something was sent.
    sizes: Array
    opening_sizes: Array  # likewise, of the changes that are their dates' first


class FeatureSums(NamedTuple):
    """The sums over all locations. Those of releases are (step, feature), for the latest steps."""

    triangles: Floats  # (feature, date, delay): the counts outside gaps
    sizes: Floats
    n_sending: Floats  # the series that sent any count
    late_roots: Floats  # the sum of the roots of the series' late sizes
    n_late: Floats
    has_gap: Bools
    grains: Floats  # by feature: the least by which any series' release differs from its last, or infinity
    is_whole: Bools  # by feature: whether all its counts are whole numbers

    @classmethod
    def joined(cls, blocks: Sequence["FeatureSums"]) -> "FeatureSums":
        *added, has_gap, grains, is_whole = zip(*blocks, strict=True)
        triangles, sizes, n_sending, late_roots, n_late = (sum(each[1:], each[0]) for each in added)
        others = np.any(has_gap, axis=0), np.min(grains, axis=0), np.all(is_whole, axis=0)
        return cls(triangles, sizes, n_sending, late_roots, n_late, *others)


def _folded(along_lanes: Floats, n_features: int) -> Floats:
    """Sum an axis that repeats the features to one entry for each."""
    sums = along_lanes[..., :n_features].copy()
    for first in range(n_features, n_features + WIDTH, n_features):
        again = along_lanes[..., first : first + n_features]
        sums[..., : again.shape[-1]] += again
    return sums


def _scanned(counts: Counts, n_steps: int) -> kernel.Sums:
    n_tiles = counts.n_tiles
    width = counts.n_features + WIDTH
    sums = kernel.Sums(
        facts=np.empty((kernel.N_FACTS, n_tiles * WIDTH), np.float32),
        sizes=np.empty((2, n_steps, n_tiles * WIDTH), np.float32),
        triangles=np.zeros((counts.n_dates, counts.n_delays, width)),
        releases=np.zeros((4, n_steps, width)),
        dips=space_for(counts.n_dates, n_tiles),
    )
    workspace = np.empty((3, counts.n_dates, WIDTH), np.float32)
    for strip in counts.strips():
        kernel.scan(strip.start, *counts.tiles(strip), sums, workspace)
    return sums


def sums_of(counts: Counts, n_steps: int) -> tuple[SeriesSums, FeatureSums]:
    """Read one block, and keep the sums of its last ``n_steps`` releases."""
    sums = _scanned(counts, n_steps)
    facts = sums.facts[:, : counts.n_series]

    series, columns, _ = counts.layers.gaps.cells()
    steps = counts.columns[:, columns].sum(axis=0) - (counts.n_dates - n_steps)
    series = series[steps >= 0]
    steps = steps[steps >= 0]
    sums.sizes[:, steps, series] = np.maximum(sums.sizes[:, steps, series], SLIGHT)
    has_gap = np.zeros((n_steps, counts.n_features), bool)
    has_gap[steps, series % counts.n_features] = True

    of_series = SeriesSums(
        totals=facts[kernel.TOTAL],
        votes=facts[kernel.VOTES],
        mean_sizes=facts[kernel.VOLUME] / counts.n_dates,
        smallest_changes=facts[kernel.SMALLEST],
        dips=Findings.of(sums.dips),
        sizes=sums.sizes[kernel.ALL],
        opening_sizes=sums.sizes[kernel.OPENING],
    )
    releases = _folded(sums.releases, counts.n_features)
    of_features = FeatureSums(
        triangles=np.moveaxis(_folded(sums.triangles, counts.n_features), -1, 0),
        sizes=releases[kernel.SIZE],
        n_sending=releases[kernel.N_SENDING],
        late_roots=releases[kernel.LATE_ROOTS],
        n_late=releases[kernel.N_LATE],
        has_gap=has_gap,
        grains=facts[kernel.GRAIN].reshape(-1, counts.n_features).min(axis=0).astype(np.float64),
        is_whole=by_feature(facts[kernel.FRACTION], counts.n_features) == 0,
    )
    return of_series, of_features
