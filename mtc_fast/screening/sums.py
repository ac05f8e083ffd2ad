"""The sums by date and by release, from which every event is found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Bools, Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, by_feature
from mtc_fast.kernels.lanes import SLIGHT, WIDTH
from mtc_fast.kernels.screening import scan as kernel
from mtc_fast.screening.findings import Findings, space_for
from mtc_fast.tensors.aligned import aligned

# Sums are kept for this many of the latest releases, plus three for each delay. Nothing looks further back.
_LATEST_RELEASES = 250


class SeriesSums(NamedTuple):
    """One block's sums by series."""

    totals: Floats  # over all dates
    votes: Floats  # the dates whose total is positive, less those whose total is negative
    volumes: Floats  # the sum of the dates' absolute totals
    latest: Array  # (3, series): the part of those three that is from the dates which the last release reached
    smallest_changes: Array  # the smallest absolute nonzero count, or infinity
    dips: Findings  # by date: the peak from which a running total fell, where it may have been an outlier
    # (2, step, series padded to whole tiles). A release's *size* is the sum of its absolute changes.
    # The first layer sums all changes, and the second only those that are their dates' first.
    # A release that holds only gaps has a tiny positive size, since something was sent.
    sizes: Array


class FeatureSums(NamedTuple):
    """The sums over all locations. Those of releases are (step, feature), for the latest steps."""

    triangles: Floats  # (feature, date, delay): the counts outside gaps
    sizes: Floats  # the sum of the series' release sizes
    n_sending: Floats  # the number of series that sent any count
    late_roots: Floats  # the sum of the square roots of the series' late sizes, which are those from delay 1 up
    n_late: Floats  # the number of series that sent any late count
    has_gap: Bools  # whether any series' release holds a gap
    resolutions: Floats  # by feature: the least difference in size between a series' successive releases, or infinity
    smallest_changes: Floats  # by feature: the smallest absolute nonzero count, or infinity
    is_whole: Bools  # by feature: whether all its counts are whole numbers

    @classmethod
    def joined(cls, blocks: Sequence["FeatureSums"]) -> "FeatureSums":
        *added, has_gap, resolutions, smallest, is_whole = zip(*blocks, strict=True)
        triangles, sizes, n_sending, late_roots, n_late = (sum(each[1:], each[0]) for each in added)
        others = (
            np.any(has_gap, axis=0),
            np.min(resolutions, axis=0),
            np.min(smallest, axis=0),
            np.all(is_whole, axis=0),
        )
        return cls(triangles, sizes, n_sending, late_roots, n_late, *others)

    def extended(self, recent: "FeatureSums", n_steps: int) -> "FeatureSums":
        """Append the ``recent`` sums that `_extended_block_sums` gives, and keep the last ``n_steps`` releases."""
        n_complete = self.triangles.shape[1] - self.triangles.shape[2]
        return FeatureSums(
            triangles=np.concatenate([self.triangles[:, :n_complete], recent.triangles], axis=1),
            sizes=_appended(self.sizes, recent.sizes, n_steps),
            n_sending=_appended(self.n_sending, recent.n_sending, n_steps),
            late_roots=_appended(self.late_roots, recent.late_roots, n_steps),
            n_late=_appended(self.n_late, recent.n_late, n_steps),
            has_gap=_appended(self.has_gap, recent.has_gap, n_steps),
            resolutions=np.minimum(self.resolutions, recent.resolutions),
            smallest_changes=np.minimum(self.smallest_changes, recent.smallest_changes),
            is_whole=self.is_whole & recent.is_whole,
        )


def _appended(by_step: Array, later: Array, n_steps: int) -> Array:
    """Join the sums of two runs of releases that overlap by one, and keep the last ``n_steps``."""
    later = later[..., -n_steps:, :]
    n_earlier = n_steps - later.shape[-2]
    joined = aligned((*later.shape[:-2], n_steps, later.shape[-1]), later.dtype, zeroed=False)
    return np.concatenate([by_step[..., -1 - n_earlier : -1, :], later], axis=-2, out=joined)


def _folded(along_lanes: Floats, n_features: int) -> Floats:
    """Sum a last axis that repeats the features, as `along_lanes` lays them out, to one entry for each feature."""
    sums = along_lanes[..., :n_features].copy()
    for first in range(n_features, n_features + WIDTH, n_features):
        again = along_lanes[..., first : first + n_features]
        sums[..., : again.shape[-1]] += again
    return sums


def _scanned(counts: Counts, n_steps: int, first_whole_step: int) -> kernel.Sums:
    n_tiles = counts.n_tiles
    width = counts.n_features + WIDTH
    sums = kernel.Sums(
        facts=np.empty((kernel.N_FACTS, n_tiles * WIDTH), np.float32),
        latest=np.zeros((kernel.VOLUME + 1, n_tiles * WIDTH), np.float32),
        sizes=aligned((2, n_steps, n_tiles * WIDTH), np.float32, zeroed=False),
        triangles=np.zeros((counts.n_dates, counts.n_delays, width)),
        releases=np.zeros((4, n_steps, width)),
        dips=space_for(counts.n_dates, n_tiles),
        first_whole_step=first_whole_step,
    )
    workspace = np.empty((3, counts.n_dates, WIDTH), np.float32)
    for strip in counts.strips():
        kernel.scan(strip.start, *counts.tiles(strip), sums, workspace)
    return sums


def _block_sums(counts: Counts, n_steps: int, first_whole_step: int = 0) -> tuple[SeriesSums, FeatureSums]:
    """Read one block, and keep the sums of its last ``n_steps`` releases."""
    sums = _scanned(counts, n_steps, first_whole_step)
    facts = sums.facts[:, : counts.n_series].astype(np.float64)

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
        volumes=facts[kernel.VOLUME],
        latest=sums.latest[:, : counts.n_series],
        smallest_changes=facts[kernel.SMALLEST],
        dips=Findings.of(sums.dips),
        sizes=sums.sizes,
    )
    releases = _folded(sums.releases, counts.n_features)
    of_features = FeatureSums(
        triangles=np.moveaxis(_folded(sums.triangles, counts.n_features), -1, 0),
        sizes=releases[kernel.SIZE],
        n_sending=releases[kernel.N_SENDING],
        late_roots=releases[kernel.LATE_ROOTS],
        n_late=releases[kernel.N_LATE],
        has_gap=has_gap,
        resolutions=facts[kernel.RESOLUTION].reshape(-1, counts.n_features).min(axis=0),
        smallest_changes=facts[kernel.SMALLEST].reshape(-1, counts.n_features).min(axis=0),
        is_whole=by_feature(facts[kernel.FRACTION], counts.n_features) == 0,
    )
    return of_series, of_features


def _extended_block_sums(
    counts: Counts, before: SeriesSums, n_new: int, n_steps: int
) -> tuple[SeriesSums, FeatureSums]:
    """Add the last ``n_new`` releases to a block's sums, without reading the whole block.

    Only the dates that those releases and the one before them reach are read. The sums by feature cover those dates
    and releases alone.
    """
    reached = counts.last(counts.n_delays + n_new)
    first_date = counts.n_dates - reached.n_dates
    recent, of_features = _block_sums(reached, n_new + 1, counts.max_delay)
    new_dips = recent.dips._replace(steps=recent.dips.steps + first_date)
    of_series = SeriesSums(
        totals=before.totals - before.latest[kernel.TOTAL] + recent.totals,
        votes=before.votes - before.latest[kernel.VOTES] + recent.votes,
        volumes=before.volumes - before.latest[kernel.VOLUME] + recent.volumes,
        latest=recent.latest,
        smallest_changes=np.minimum(before.smallest_changes, recent.smallest_changes),
        dips=Findings.joined([before.dips.where(before.dips.steps < first_date), new_dips]),
        sizes=_appended(before.sizes, recent.sizes, n_steps),
    )
    return of_series, of_features


def _n_steps(counts: BlockedCounts) -> int:
    return min(counts.n_dates, _LATEST_RELEASES + 3 * counts.max_delay)


class Sums(NamedTuple):
    """All that one pass over the counts gives: the sums of each block's series, and those over all locations."""

    of_series: Blocks[SeriesSums]
    of_features: FeatureSums

    @classmethod
    def of(cls, counts: BlockedCounts) -> "Sums":
        """Compute the sums in one pass over the counts."""
        of_series, parts = counts.split(_block_sums, _n_steps(counts))
        return cls(of_series, FeatureSums.joined(parts))

    def extended(self, counts: BlockedCounts, n_new: int) -> "Sums":
        """Update the sums for counts that have gained ``n_new`` releases, and are otherwise unchanged."""
        of_series, parts = counts.split(_extended_block_sums, self.of_series, n_new, _n_steps(counts))
        return Sums(of_series, self.of_features.extended(FeatureSums.joined(parts), _n_steps(counts)))
