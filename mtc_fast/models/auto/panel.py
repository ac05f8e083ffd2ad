"""Two small tensors that stand in for a large one, so that what all locations share costs little to learn."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.ladder import by_feature, development_pairs
from mtc_fast.counts.pooling import chosen_locations, pooled_locations

# The series in each tensor. Counts with no more than the sample's stand for themselves.
_SAMPLE_SERIES, _POOLED_SERIES = 2000, 1000
# Each half of either has at least this many locations, however many features there are.
_FEWEST_LOCATIONS = 8


def _half(n_series: int, shape: Shaped) -> int:
    return max(_FEWEST_LOCATIONS, n_series // shape.n_features // 2)


def _location_sizes(counts: Counts) -> Floats:
    return np.abs(counts.totals).sum(axis=0).reshape(counts.shape[:2]).sum(axis=1)


def location_sizes(counts: BlockedCounts) -> Floats:
    return np.concatenate(counts.map(_location_sizes))


def sampled_locations(sizes: Floats, shape: Shaped) -> Ints:
    """The largest locations in order, and an even spread of the rest. All as they stand, if they are few."""
    half = _half(_SAMPLE_SERIES, shape)
    if shape.n_locations <= 2 * half:
        return np.arange(shape.n_locations)
    order = np.argsort(-sizes, kind="stable")
    return np.concatenate([order[:half], order[np.linspace(half, shape.n_locations - 1, half).astype(np.int64)]])


def _groups(sampled: Ints, shape: Shaped) -> Ints:
    """The largest locations are groups of their own. The others are summed in runs, since near labels are alike."""
    half = min(_half(_POOLED_SERIES, shape), shape.n_locations // 2)
    groups = np.full(shape.n_locations, -1)
    groups[sampled[:half]] = np.arange(half)
    groups[groups < 0] = half + np.arange(shape.n_locations - half) * half // (shape.n_locations - half)
    return groups


class Panel(NamedTuple):
    """The ``sample`` holds some locations as they are, for scoring. ``pooled`` holds every count, for the factors."""

    locations: Ints  # of the sample
    sample: Counts
    groups: Ints | None  # each location's place in ``pooled``, or None if it is its own
    pooled: Counts
    cells: Floats  # (date, delay): summed over all series
    pairs: Floats  # (before or added, date, delay from 1 up, feature): the chain ladder's certain pairs

    @classmethod
    def of(cls, counts: BlockedCounts, locations: Ints) -> "Panel":
        sample = chosen_locations(counts, locations)
        groups = None if np.array_equal(locations, np.arange(counts.n_locations)) else _groups(locations, counts)
        pooled = sample if groups is None else pooled_locations(counts, groups, scaled=True)
        cells = np.zeros(pooled.shape[2:])
        pairs = np.empty((2, pooled.n_dates, pooled.max_delay, pooled.n_features))
        for dates, slab, marks in pooled.slabs():
            before, added, usable = development_pairs(slab, marks, pooled.arrived[dates])
            cells[dates] = (slab * (marks == 0)).sum(axis=2)
            pairs[:, dates] = [by_feature(each * usable, pooled.n_features) for each in (before, added)]
        return cls(locations, sample, groups, pooled, cells, pairs)
