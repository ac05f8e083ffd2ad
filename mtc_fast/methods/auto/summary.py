"""Two small tensors that stand in for a large one, so that what all locations share costs little to learn."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Floats, Ints
from mtc_fast.counts.blocked import BlockedCounts
from mtc_fast.counts.counts import Counts, Shaped, by_feature
from mtc_fast.counts.layers import UNKNOWN
from mtc_fast.counts.pooling import chosen_locations, pooled_locations
from mtc_fast.development.ratios import development_pairs, development_sums, lagging, recent_dates
from mtc_fast.fits.method import Context
from mtc_fast.methods.factors import problem_for
from mtc_fast.screening.screen import Events
from mtc_fast.solver.penalties import Penalty, laplacian
from mtc_fast.solver.problem import Problem

# The number of series in the sample and in the pooled tensor. More gain no accuracy.
# Counts with no more series than the sample are used as they are, for both.
_SAMPLE_SERIES = 2000
_POOLED_SERIES = 1000
# Each half of either has at least this many locations, however many features there are.
_FEWEST_LOCATIONS = 8
# The noise floor is the amount that chance alone may bring. It is this many small changes.
_NOISE_FLOOR = 3.0
# A small change is this quantile of a feature's absolute nonzero changes. For counts that is often 1.
_SMALL = 0.25
# Series stand for their whole feature if they are at least this share of it.
_LEAST_SHOWN = 0.1
# In the CP model, no feature counts as more than this multiple of another, whatever their units.
_MOST_OUTWEIGHED = 3.0
# In pooled ratios a series weighs by the square root of its size, so that the largest do not set the pattern of all.
# Its size counts as at most this quantile of its feature's sizes, and as at least the share _LEAST_SIZE of that.
_LARGE = 0.9
_LEAST_SIZE = 0.01
# The ridge on each component of the CP model. Without it, one that no observed cell holds could grow without bound.
_SHRINKAGE = 1e-3
# The total pull of a location's neighbours, relative to that of its own counts.
_NEIGHBOURS = 0.8
# A location, feature or delay counts as at least this share of the mean one, so that an empty one gets no huge weight.
_LEAST_RELATIVE = 0.1
# Steady growth is measured on this many of the largest series.
_N_LARGEST = 32
# A date's part in its location's size is varied by up to this share, so that sizes tie only if the counts do.
_TIE_BREAK = 1e-3


def feature_units(sizes: Floats, most_outweighed: float = _MOST_OUTWEIGHED) -> Floats:
    """Give each feature's divisor, so that no other is over ``most_outweighed`` times its size. For most it is 1."""
    return np.where(sizes > 0, np.minimum(1.0, most_outweighed * sizes / (sizes.max() + TINY)), 1.0)


def relative_sizes(sizes: Floats) -> Floats:
    """Give the sizes over their mean, raised by a constant so that none is near zero."""
    return sizes * (sizes.size / sizes.sum()) + _LEAST_RELATIVE if sizes.any() else np.ones(sizes.size)


def _half(n_series: int, shape: Shaped) -> int:
    """Give the number of locations in each half of a tensor of about ``n_series`` series."""
    return max(_FEWEST_LOCATIONS, n_series // shape.n_features // 2)


def _sizes_and_records(counts: Counts) -> Floats:
    """Give each series' size and its record, which is its largest absolute total, as (location, feature, 2)."""
    totals = counts.totals
    sizes = np.abs((1 + _TIE_BREAK * np.sin(np.arange(counts.n_dates))) @ totals)
    records = np.maximum(totals.max(axis=0), -totals.min(axis=0))
    return counts.series_first(np.array([sizes, records]))


def _location_sizes(sizes: Floats) -> Floats:
    of_features = sizes.sum(axis=0)
    tie_break = 1 + _TIE_BREAK * of_features / (of_features.max() + TINY)
    return sizes @ (tie_break / feature_units(of_features))


def _sampled_locations(sizes: Floats, shape: Shaped) -> Ints:
    """Choose the sample: the largest locations in order, then an even spread of the rest by size.

    If there are few locations, it is all of them in their own order.
    """
    half = _half(_SAMPLE_SERIES, shape)
    if shape.n_locations <= 2 * half:
        return np.arange(shape.n_locations)
    order = np.argsort(-sizes, kind="stable")
    return np.concatenate([order[:half], order[np.linspace(half, shape.n_locations - 1, half).astype(np.int64)]])


def _groups(sampled: Ints, sizes: Floats, shape: Shaped) -> Ints:
    """Assign each location to a group of the pooled tensor: the largest stay alone, and the others go by size."""
    half = min(_half(_POOLED_SERIES, shape), shape.n_locations // 2)
    groups = np.full(shape.n_locations, -1)
    groups[sampled[:half]] = np.arange(half)
    others = np.flatnonzero(groups < 0)
    others = others[np.argsort(-sizes[others], kind="stable")]
    groups[others] = half + np.arange(others.size) * half // others.size
    return groups


def _noise_floor(recent: Counts, smallest_changes: Floats) -> Floats:
    """Give each feature's noise floor, as a multiple of its small changes, so that no rule depends on the unit."""
    location, feature = np.divmod(np.arange(recent.n_series), recent.n_features)
    rows = recent.layers.observed.sum_rows(feature * recent.n_locations + location, recent.n_series)
    sizes = np.abs(rows).reshape(recent.n_features, -1)
    small = [np.quantile(each[each > 0], _SMALL, method="lower") if each.any() else 0.0 for each in sizes]
    return _NOISE_FLOOR * np.maximum(small, smallest_changes)


def _sparsity(recent: Counts) -> Floats:
    """Give each feature's share of complete dates that are empty, in the series that have any count on them."""
    is_held = recent.totals[: -recent.max_delay] != 0
    n_held = by_feature(is_held.mean(axis=0), recent.n_features)
    n_series = by_feature(1.0 * is_held.any(axis=0), recent.n_features)
    return 1 - n_held / (n_series + TINY)


def _problem(counts: BlockedCounts, precision: type) -> Problem:
    problem = problem_for(counts, [np.ones(size) for size in counts.shape], [None for _ in counts.shape])
    return replace(problem, precision=precision, shrinkage=_SHRINKAGE)


def _pooling_weights(sizes: Floats) -> Floats:
    """Give the factors (location, feature) by which each series' counts are multiplied in the pooled ratios."""
    large = np.array([np.quantile(each[each > 0], _LARGE) if each.any() else 1.0 for each in sizes.T])
    relative = sizes / large + _LEAST_SIZE
    return np.sqrt(relative.clip(max=1)) / relative


def _product_by_feature(factors: tuple[Floats, ...], n_features: int) -> Floats:
    """Sum the product of some arrays (date, delay or 1, series) over locations, without forming it."""
    by_location = (each.reshape(*each.shape[:2], -1, n_features) for each in factors)
    return np.einsum(",".join(["...lf"] * len(factors)) + "->...f", *by_location)


def _completed(cells: Floats, marks: Floats, sizes: Floats) -> Floats:
    """Sum the running totals (date, delay, series) by feature, as if those that gaps hide were like the others.

    ``sizes`` is (location, feature). Where too little of a feature is shown, its sum stays as it is.
    """
    n_features = sizes.shape[1]
    reported = by_feature(cells, n_features).cumsum(axis=1)
    if not marks.any():
        return reported
    is_shown = ((marks == 0) | (cells != 0)) & ~np.logical_or.accumulate(marks == UNKNOWN, axis=1)
    shares = by_feature(is_shown * sizes.ravel(), n_features) / (sizes.sum(axis=0) + TINY)
    shown = by_feature(is_shown * cells.cumsum(axis=1), n_features)
    return np.divide(shown, shares, out=reported, where=shares > _LEAST_SHOWN)


class Sums(NamedTuple):
    """The sums of the pooled counts over locations. The last axes of each are (date, delay, feature)."""

    triangle: Floats  # the reporting triangle, without its gaps
    running: Floats  # the running totals, with what gaps hold
    completed: Floats  # the same, with the series whose totals are not yet known made up in proportion
    pairs: Floats  # the chain ladder's certain pairs from delay 1 up: the total before, and what was added
    moments: Floats  # of running totals y and final ones f, on dates without gaps: the sums of y y, y f and f f
    largest: Floats  # the running totals of the largest series, with those series as the last axis

    @classmethod
    def of(cls, pooled: Counts) -> "Sums":
        n_features = pooled.n_features
        sizes = np.abs(pooled.totals).sum(axis=0).reshape(pooled.shape[:2])
        weights = _pooling_weights(sizes).ravel()
        largest = np.argsort(-(sizes / feature_units(sizes.sum(axis=0))).ravel(), kind="stable")[:_N_LARGEST]
        is_pooled = ~lagging(pooled, development_sums(pooled, pooled.n_dates))
        parts = []
        for dates, cells, marks in pooled.slabs():
            before, added, usable = development_pairs(cells, marks, pooled.arrived[dates, 1:, None])
            by_date = weights**2 * (marks == 0).all(axis=1, keepdims=True)
            final = cells.sum(axis=1, keepdims=True)
            moments = [(before, before, by_date), (before, final * by_date), (final, final * by_date)]
            pairs = [(before, usable * weights), (added, usable * (weights * is_pooled))]
            part = cls(
                triangle=by_feature(cells * (marks == 0), n_features),
                running=by_feature(cells, n_features).cumsum(axis=1),
                completed=_completed(cells, marks, sizes),
                pairs=np.array([_product_by_feature(each, n_features) for each in pairs]),
                moments=np.array(np.broadcast_arrays(*(_product_by_feature(each, n_features) for each in moments))),
                largest=cells[..., largest].cumsum(axis=1),
            )
            parts.append(part)
        return cls._make(np.concatenate(by_slab, axis=-3) for by_slab in zip(*parts, strict=True))


@dataclass(frozen=True)
class Summary:
    """Two stand-ins for the counts: a ``sample`` of locations for the backtest, and ``pooled`` sums for the model."""

    counts: BlockedCounts
    context: Context
    sizes: Floats  # by location
    records: Floats  # (location, feature): each series' largest absolute total
    locations: Ints  # those in the sample
    sample: Counts
    groups: Ints | None  # each location's row in ``pooled``, or None if every location has its own
    pooled: Counts
    sums: Sums
    noise_floor: Floats  # by feature: an amount that chance alone may bring
    sparsity: Floats  # by feature: the share of complete dates that are empty

    @classmethod
    def of(cls, counts: BlockedCounts, context: Context) -> "Summary":
        series_sizes, records = np.moveaxis(np.concatenate(counts.map(_sizes_and_records)), -1, 0)
        sizes = _location_sizes(series_sizes)
        locations = _sampled_locations(sizes, counts)
        sample = chosen_locations(counts, locations)
        groups = None
        pooled = sample
        if locations.size < counts.n_locations:
            groups = _groups(locations, sizes, counts)
            pooled = pooled_locations(counts, groups, scaled=True)
        recent = sample.last(recent_dates(sample.n_delays))
        assert context.events is not None
        noise_floor = _noise_floor(recent, context.events.smallest_changes)
        sums = Sums.of(pooled)
        return cls(
            counts, context, sizes, records, locations, sample, groups, pooled, sums, noise_floor, _sparsity(recent)
        )

    @property
    def events(self) -> Events:
        assert self.context.events is not None
        return self.context.events

    def steps_at(self, ages: Ints) -> Ints:
        """Give the latest step of the origins of some ``ages``, as the screening's events number the steps."""
        return len(self.events.is_missed) - 1 - ages

    @cached_property
    def neighbours(self) -> Penalty | None:
        """The graph Laplacian penalty on the location factor, or None without a graph."""
        adjacency = self.context.adjacency
        degree = 0.0 if adjacency is None else adjacency.sum() / self.sizes.size
        penalty = laplacian(adjacency, _NEIGHBOURS / degree, relative_sizes(self.sizes)) if degree else None
        return penalty and replace(penalty, in_no_order=True)

    @cached_property
    def sample_problem(self) -> Problem:
        return _problem(BlockedCounts.whole(self.sample), np.float32)

    @cached_property
    def pooled_problem(self) -> Problem:
        """The CP problem of the pooled counts over all dates, of which each origin takes a range.

        Many sweeps magnify rounding, so they are in float64. A location's own row is a convex problem, for which
        float32 is enough.
        """
        return _problem(BlockedCounts.whole(self.pooled), np.float64)

    @cached_property
    def whole_problem(self) -> Problem:
        return _problem(self.counts, np.float32)
