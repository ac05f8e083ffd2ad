"""Two small tensors that stand in for a large one, so that what all locations share costs little to learn."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped
from mtc_fast.counts.ladder import by_feature, development_pairs, recent_dates
from mtc_fast.counts.pooling import chosen_locations, pooled_locations
from mtc_fast.models.factors import problem_for
from mtc_fast.models.fitted import Context
from mtc_fast.solver.problem import Problem

# The series in each tensor. More gain no accuracy. Counts with no more than the sample's stand for themselves.
_SAMPLE_SERIES, _POOLED_SERIES = 2000, 1000
# Each half of either has at least this many locations, however many features there are.
_FEWEST_LOCATIONS = 8
# Chance alone may bring so many changes, of the size below which this share of them lie. For counts that is often 1.
_FEW, _SMALL = 3.0, 0.25


def _half(n_series: int, shape: Shaped) -> int:
    return max(_FEWEST_LOCATIONS, n_series // shape.n_features // 2)


def _location_sizes(counts: Counts) -> Floats:
    return np.abs(counts.totals).sum(axis=0).reshape(counts.shape[:2]).sum(axis=1)


def _sampled_locations(sizes: Floats, shape: Shaped) -> Ints:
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


def _few_and_sparsity(sample: Counts) -> tuple[Floats, Floats]:
    """By feature: a few small changes, so that no rule depends on the unit, and the share of dates that are empty."""
    recent = sample.last(recent_dates(sample.n_delays))
    (series, _, values), held = recent.layers.observed.cells(), recent.totals[: -sample.max_delay] != 0
    features = series % sample.n_features
    sizes = [np.abs(values[features == feature]) for feature in range(sample.n_features)]
    small = np.array([np.quantile(each, _SMALL, method="lower") if each.size else np.inf for each in sizes])
    n_held, n_series = (by_feature(each, sample.n_features) for each in (held.mean(axis=0), 1.0 * held.any(axis=0)))
    return _FEW * np.nan_to_num(np.where(np.isinf(small), small.min(), small), posinf=0), 1 - n_held / (n_series + TINY)


def _problem(counts: BlockedCounts) -> Problem:
    problem = problem_for(counts, [np.ones(size) for size in counts.shape], [None for _ in counts.shape])
    return replace(problem, precision=np.float32)


class Sums(NamedTuple):
    """Over all locations."""

    triangle: Floats  # (date, delay): the reporting triangle of all series, without its gaps
    running: Floats  # (date, delay, feature): the running totals, with what gaps hold
    pairs: Floats  # (before or added, date, delay from 1 up, feature): the chain ladder's certain pairs

    @classmethod
    def of(cls, pooled: Counts) -> "Sums":
        triangle, running = np.zeros(pooled.shape[2:]), np.zeros((pooled.n_dates, pooled.n_delays, pooled.n_features))
        pairs = np.empty((2, pooled.n_dates, pooled.max_delay, pooled.n_features))
        for dates, cells, marks in pooled.slabs():
            before, added, usable = development_pairs(cells, marks, pooled.arrived[dates])
            triangle[dates] = (cells * (marks == 0)).sum(axis=2)
            running[dates] = by_feature(cells, pooled.n_features).cumsum(axis=1)
            pairs[:, dates] = [by_feature(each * usable, pooled.n_features) for each in (before, added)]
        return cls(triangle, running, pairs)


@dataclass(frozen=True)
class Summary:
    """The ``sample`` holds some locations as they are, for the backtest. ``pooled`` sums all, for the model."""

    counts: BlockedCounts
    context: Context
    sizes: Floats  # by location
    locations: Ints  # of the sample
    sample: Counts
    groups: Ints | None  # each location's place in ``pooled``, or None if it is its own
    pooled: Counts
    sums: Sums
    few: Floats  # by feature: an amount that chance alone may bring
    sparsity: Floats

    @classmethod
    def of(cls, counts: BlockedCounts, first_origin: int, locations: Ints | None, context: Context) -> "Summary":
        """What sets the sample is known by the first origin, so that the backtest sees no future."""
        sizes = np.concatenate(counts.first(first_origin).map(_location_sizes))
        locations = _sampled_locations(sizes, counts) if locations is None else locations
        sample = chosen_locations(counts, locations)
        groups = None if np.array_equal(locations, np.arange(counts.n_locations)) else _groups(locations, counts)
        pooled = sample if groups is None else pooled_locations(counts, groups, scaled=True)
        few, sparsity = _few_and_sparsity(sample.first(first_origin))
        return cls(counts, context, sizes, locations, sample, groups, pooled, Sums.of(pooled), few, sparsity)

    @cached_property
    def pooled_problem(self) -> Problem:
        """Over all dates, of which each origin takes a range."""
        return _problem(BlockedCounts.whole(self.pooled))

    @cached_property
    def whole_problem(self) -> Problem:
        return _problem(self.counts)
