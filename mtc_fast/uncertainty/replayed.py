"""Errors like the method's own at past origins, among counts of like size and horizon."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.kernels.threads import map_blocks, threads
from mtc_fast.uncertainty.margins import Margins, horizon_knots, lasting_share, standard_quantiles
from mtc_fast.uncertainty.outlook import Outlook
from mtc_fast.uncertainty.past import History, Past, Weights

# What all groups share is learned from about so many of them, and each table of quantiles from so many errors.
_SAMPLE_GROUPS, _SAMPLE_ERRORS = 2000, 20_000
_BIN_SIZE, _MAX_BINS = 400, 12
# The size of a count weighs what is to come, its final total, and its group's usual total, each relative to its mean.
_SIZE_SHARES, _LEAST_SIZE = (2.0, 1.0, 1.0), 1e-3
# Errors grow as a power of the size, between Poisson noise and proportional error. Sizes that span little say little.
_POWERS, _USUAL_POWER, _POWER_PRIOR = (0.5, 1.0), 0.75, 0.3
# The origins that a group must show before its own level of error counts as much as the common one.
_GROUP_PRIOR = 4
# One freak counts toward its group's level as at most so many usual errors.
_FREAK = 8.0
# With more groups than the first, a horizon needs no neighbours. With fewer than the second, even the nearest does.
_MANY_GROUPS, _FEW_GROUPS = 500, 50
# In a draw, each cell has as much noise of its own as this many origins give.
_OWN_NOISE = 0.5
# So many past errors are worked on at a time, which stay in cache.
_STRIP_VALUES = 1 << 19


class Scaling(NamedTuple):
    """The likely size of an error is ``factors[h] * size ** powers[h]``, times a factor for its group."""

    means: Floats  # (3, horizon): of the three parts of a size
    powers: Floats
    factors: Floats
    usual_excess: float  # of errors over their scales, before any group's factor

    def sizes(self, past: Past) -> Array:
        shares = (np.array(_SIZE_SHARES)[:, None] / np.maximum(self.means, 1e-9 * self.means.max() or 1.0)).astype(
            np.float32
        )
        sizes = past.predicted * shares[0, :, None]
        sizes += past.finals * shares[1, :, None]
        sizes += (_usual_totals(past) * shares[2, 0] + np.float32(_LEAST_SIZE))[:, None]
        return sizes

    def scales(self, sizes: Array) -> Array:
        scales = np.log(sizes)
        scales *= self.powers[:, None].astype(np.float32)
        scales = np.exp(scales, out=scales)
        scales *= self.factors[:, None].astype(np.float32)
        return scales


def _usual_totals(past: Past) -> Array:
    """(age, group). A halt in reporting does not make a group small."""
    totals = past.finals.mean(axis=1)
    return np.maximum(totals, totals.mean(axis=0) / 2)


def _over_ages(values: Array, trust: Floats) -> Floats:
    """By horizon, summed over groups."""
    return (values.sum(axis=2, dtype=np.float64) * trust).sum(axis=0) + 1e-100


def _excess(errors: Array, scales: Array, trust: Floats) -> tuple[Array, float]:
    """Each group's weighted sum of errors over scales, and the sum of weights. The newest dates count most."""
    weights = (trust * scales.any(axis=2) / np.arange(1, trust.shape[1] + 1)).astype(np.float32)
    ratios = np.abs(errors)
    ratios /= scales + np.float32(1e-30)
    return weights.ravel() @ np.minimum(ratios, _FREAK, out=ratios).reshape(weights.size, -1), float(weights.sum())


def _fit_scaling(past: Past, trust: Floats) -> Scaling:
    """The power is the slope of log error on log size, from the smaller half of the counts to the larger."""
    ones = np.ones(trust.shape[1])
    means = [
        *(part.mean(axis=(0, 2), dtype=np.float64) for part in past[:2]),
        _usual_totals(past).mean(dtype=np.float64) * ones,
    ]
    scaling = Scaling(np.array(means), ones, ones, 1.0)
    sizes, errors = scaling.sizes(past), np.abs(past.errors)
    large = sizes > np.median(sizes, axis=(0, 2), keepdims=True)
    upper, lower = (
        np.log([_over_ages(values * half, trust) / _over_ages(half, trust) for values in (errors, sizes)])
        for half in (large, ~large)
    )
    rise, run = upper - lower
    scaling = scaling._replace(
        powers=((rise + _POWER_PRIOR * _USUAL_POWER) / (np.abs(run) + _POWER_PRIOR)).clip(*_POWERS)
    )
    scaling = scaling._replace(
        factors=_over_ages(errors, trust) / _over_ages(scaling.scales(sizes), trust) * trust.any(axis=0)
    )
    excess, weight = _excess(errors, scaling.scales(sizes), trust)
    return scaling._replace(usual_excess=float(excess.mean() / weight) if excess.any() else 1.0)


def _sizes_and_scales(past: Past, scaling: Scaling, trust: Floats) -> tuple[Array, Array]:
    scales = scaling.scales(sizes := scaling.sizes(past))
    excess, weight = _excess(past.errors, scales, trust)
    prior = _GROUP_PRIOR * (1 / np.arange(1, trust.shape[1] + 1)).sum()
    scales *= ((excess / scaling.usual_excess + prior) / (weight + prior)).astype(np.float32)
    return sizes, scales


def _standardised(past: Past, scales: Array) -> Array:
    return past.errors / (scales + np.float32(1e-30))


class Table(NamedTuple):
    edges: Array  # the sizes at which one bin ends and the next begins
    quantiles: Floats  # (level, bin): of errors over their scales


def _table(standard: Array, sizes: Array, trust: Floats, horizon: int, window: int, levels: Floats) -> Table:
    n_horizons, n_groups = standard.shape[1:]
    reach = 0 if n_groups > _MANY_GROUPS else horizon // 3 + (n_groups < _FEW_GROUPS)
    ages, near = np.nonzero((trust > 0) & (np.abs(np.arange(n_horizons) - horizon) <= reach))
    if not ages.size:
        return Table(np.zeros(0), np.zeros((levels.size, 1)))
    picked = np.linspace(0, ages.size * n_groups, min(ages.size * n_groups, _SAMPLE_ERRORS), endpoint=False)
    groups, rows = np.divmod(picked.astype(np.int64), ages.size)
    cells = ages[rows], near[rows], groups
    errors, weights, size = standard[cells], trust[cells[:2]], sizes[cells]
    n_bins = int(np.clip(ages.size * n_groups // (2 * reach + 1) // _BIN_SIZE, 1, _MAX_BINS))
    ordered = np.sort(size)
    edges = np.unique(ordered[np.arange(1, n_bins) * (size.size - 1) // n_bins])
    edges = edges[edges < ordered[-1]]
    bins = np.searchsorted(edges, size)
    # Errors at one origin go together, and so do those of overlapping windows.
    n_free = trust[:, horizon].sum() / np.sqrt(window) * min(n_groups, _FEW_GROUPS) ** 0.5
    found = [standard_quantiles(errors[bins == n], weights[bins == n], levels, n_free) for n in range(edges.size + 1)]
    return Table(edges, np.array(found).T)


def _sample(outlook: Outlook, window: int, share: float) -> History:
    n_groups = outlook.counts.n_series
    if share >= 1:
        return History.of(outlook, window)
    # Steps of the golden ratio spread evenly over locations and features alike, whatever their numbers.
    spread = np.arange(int(np.ceil(share * n_groups))) * (np.sqrt(5) - 1) / 2 % 1
    return History.of(outlook, window, np.unique((spread * n_groups).astype(np.int64)))


def sampled_history(outlooks: Blocks[Outlook], n_groups: int, window: int) -> History:
    parts = outlooks.map(_sample, window, _SAMPLE_GROUPS / n_groups)
    return History(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class Replayed(NamedTuple):
    """It gives the quantiles at the levels that it was fitted for."""

    window: int
    weights: Weights
    scaling: Scaling
    tables: list[Table]  # by horizon
    lasting: Floats  # by horizon: the share of the summed errors' bias that is taken to go on

    @classmethod
    def fitted(cls, history: History, window: int, n_complete: int, levels: Floats) -> "Replayed":
        weights = Weights.of(history, window, n_complete)
        past, trust = Past.of(history, weights, window), weights.trust
        scaling = _fit_scaling(past, trust)
        sizes, scales = _sizes_and_scales(past, scaling, trust)
        standard = _standardised(past, scales)
        knots = horizon_knots(trust.shape[1])
        with threads(None if standard.shape[2] > _MANY_GROUPS else 1):  # small tables would only wait for each other
            tables = map_blocks(lambda knot: _table(standard, sizes, trust, knot, window, levels), knots.tolist())
        summed = past.errors.sum(axis=2, dtype=np.float64)
        lasting = np.array([lasting_share(*each) for each in zip(summed.T, trust.T, strict=True)])
        nearest = np.abs(np.arange(trust.shape[1])[:, None] - knots).argmin(axis=1)
        return cls(window, weights, scaling, [tables[n] for n in nearest], lasting)

    def _margins(self, history: History, joint: bool) -> tuple[Floats, Floats]:
        past, trust = Past.of(history, self.weights, self.window), self.weights.trust
        sizes, scales = _sizes_and_scales(past, self.scaling, trust)
        offsets = [
            table.quantiles.take(np.searchsorted(table.edges, size), axis=1) * scale
            for table, size, scale in zip(self.tables, sizes[0], scales[0], strict=True)
        ]
        if not joint:
            return np.stack(offsets, axis=1), np.zeros(0)
        standard = _standardised(past, scales).clip(-_FREAK, _FREAK)
        # A bias that lasts is in the quantiles already, and does not make groups rise and fall together.
        bias = np.einsum("ah,ahg->hg", trust * self.lasting / trust.sum(axis=0).clip(min=1e-100), standard)
        loadings = (standard - bias) * np.sqrt(trust)[..., None]
        return np.stack(offsets, axis=1), loadings / np.sqrt((loadings**2).sum(axis=0) + _OWN_NOISE)

    def margins(self, outlook: Outlook, joint: bool) -> Margins:
        """A draw's scores are a random mix of the past origins' errors, and so go together as those did."""
        found = [self._margins(strip, joint) for strip in History.strips(outlook, self.window, None, _STRIP_VALUES)]
        offsets, loadings = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        return Margins(offsets, loadings if joint else None, 1.0)
