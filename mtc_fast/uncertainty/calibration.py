"""Errors like the method's own at past origins, among counts of like size and horizon."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.past import History, Past, Weights
from mtc_fast.uncertainty.quantiles import CellErrors, fitted_horizons, lasting_share, standard_quantiles

# What all groups share is learned from about so many of them, and each horizon's table from so many errors.
_SAMPLE_GROUPS, _SAMPLE_ERRORS = 2000, 20_000
# Small counts err otherwise than large ones, so quantiles are read in bins of size, of at least so many errors.
_BIN_SIZE, _MOST_BINS = 400, 12
# Errors grow as this power of a count's size: between Poisson noise and proportional error.
_POWER = 0.75
# A size is mostly what is to come. The group's usual total counts this much beside it, since counts are revised too.
_TOTAL_SHARE = 0.1
# A sum errs by what its series share, and that comes in spells such as waves. So its errors are scaled by those of the
# latest origins, each of which counts this much beside the next. A spell shows late, so they count this much more. A
# calm one may end at any time, so it narrows an interval to no less than the last share.
_FADING, _CAUTION, _LEAST_UNREST = 0.6, 1.15, 0.3
# Credibility: the origins that a group must show before its own level of error counts as much as the common one.
_GROUP_PRIOR = 4
# One freak counts toward its group's level as at most so many usual errors.
_FREAK = 8.0
# In a draw, each cell has as much noise of its own as this many origins give.
_OWN_NOISE = 0.5
# So many past errors are worked on at a time, which stay in cache.
_STRIP_VALUES = 1 << 19
_SLIGHT, _GOLDEN_RATIO = np.finfo(np.float32).eps, (1 + np.sqrt(5)) / 2


class Scaling(NamedTuple):
    """The likely size of an error is ``factors[h] * size ** _POWER``, times a factor for its group."""

    mean_to_come: Floats  # by horizon
    mean_total: float
    factors: Floats
    usual_excess: float  # of errors over their scales, before any group's factor
    unrest: float = 1.0  # the size of the latest errors, relative to that of all

    def sizes(self, past: Past) -> Array:
        """What is to come, and the group's usual total, each relative to its mean."""
        sizes = past.predicted / self.mean_to_come[:, None].astype(np.float32)
        sizes += (_usual_totals(past) * np.float32(_TOTAL_SHARE / self.mean_total) + np.sqrt(_SLIGHT))[:, None]
        return sizes

    def scales(self, sizes: Array) -> Array:
        scales = np.log(sizes)
        scales *= np.float32(_POWER)
        scales = np.exp(scales, out=scales)
        scales *= self.factors[:, None].astype(np.float32)
        return scales


def _usual_totals(past: Past) -> Array:
    """(age, group). A halt in reporting does not make a group small."""
    totals = past.finals.mean(axis=1)
    return np.maximum(totals, totals.mean(axis=0) / 2)


def _standardised(errors: Array, scales: Array) -> Array:
    return errors / (scales + np.finfo(np.float32).tiny)


def _excess(errors: Array, scales: Array, trust: Floats) -> tuple[Array, float]:
    """Each group's weighted sum of errors over scales, and the sum of weights. The newest dates count most."""
    weights = (trust * scales.any(axis=2) / np.arange(1, trust.shape[1] + 1)).astype(np.float32)
    ratios = _standardised(np.minimum(np.abs(errors), _FREAK * scales), scales)
    return weights.ravel() @ ratios.reshape(weights.size, -1), float(weights.sum())


def _fit_scaling(past: Past, trust: Floats, are_sums: bool) -> Scaling:
    mean_total = float(_usual_totals(past).mean(dtype=np.float64)) or 1.0
    mean_to_come = past.predicted.mean(axis=(0, 2), dtype=np.float64) + _SLIGHT * mean_total
    scaling = Scaling(mean_to_come, mean_total, np.ones(trust.shape[1]), 1.0)
    sizes = scaling.sizes(past)
    errors, scales = (each.sum(axis=2, dtype=np.float64) * trust for each in (abs(past.errors), scaling.scales(sizes)))
    scaling = scaling._replace(factors=errors.sum(axis=0) / (scales.sum(axis=0) + TINY))
    scales = scaling.scales(sizes)
    excess, weight = _excess(past.errors, scales, trust)
    if not excess.any():
        return scaling
    usual = float(excess.mean() / weight)
    tamed = past.errors * np.sqrt(trust)[..., None].astype(np.float32)  # scaling up a part inflated its noise
    excess, weight = _excess(tamed, scales, trust * _FADING ** np.arange(len(trust))[:, None])
    unrest = max(_LEAST_UNREST, _CAUTION * float(excess.mean()) / (usual * weight)) if are_sums else 1.0
    return scaling._replace(usual_excess=usual, unrest=unrest)


class _Scaled(NamedTuple):
    """(age, horizon, group)."""

    errors: Array
    sizes: Array
    scales: Array
    trust: Floats  # (age, horizon)

    @classmethod
    def of(cls, past: Past, scaling: Scaling, trust: Floats) -> "_Scaled":
        scales = scaling.scales(sizes := scaling.sizes(past))
        excess, weight = _excess(past.errors, scales, trust)
        prior = _GROUP_PRIOR * (1 / np.arange(1, trust.shape[1] + 1)).sum()
        scales *= ((excess / scaling.usual_excess + prior) / (weight + prior)).astype(np.float32)
        scales[0] *= np.float32(scaling.unrest)
        return cls(past.errors, sizes, scales, trust)


class Table(NamedTuple):
    edges: Array  # the sizes at which one bin ends and the next begins
    quantiles: Floats  # (level, bin): of errors over their scales


def _n_independent(standard: Array, trust: Floats) -> float:
    """What errors (age, group) are worth. Those of one origin go together, and so may those of successive ones."""
    signs = np.sign(standard - np.median(standard[trust > 0])) * np.sqrt(trust)[:, None]
    persistence = max(float(np.vdot(signs[1:], signs[:-1]) / (np.vdot(signs, signs) + TINY)), 0.0)
    return float(trust.sum() * (1 - persistence) / (1 + persistence) * np.sqrt(standard.shape[1]))


def _table(scaled: _Scaled, horizons: Ints, levels: Floats) -> Table:
    """Of some neighbouring horizons together."""
    trust, n_groups, middle = scaled.trust, scaled.errors.shape[2], horizons[horizons.size // 2]
    if not trust[:, middle].any():
        return Table(np.zeros(0), np.zeros((levels.size, 1)))
    ages, near = np.nonzero(trust[:, horizons])
    picked = np.linspace(0, ages.size * n_groups, min(ages.size * n_groups, _SAMPLE_ERRORS), endpoint=False)
    groups, rows = np.divmod(picked.astype(np.int64), ages.size)
    cells = ages[rows], horizons[near[rows]], groups
    errors, sizes = _standardised(scaled.errors[cells], scaled.scales[cells]), scaled.sizes[cells]
    n_bins = int(np.clip(ages.size * n_groups // horizons.size // _BIN_SIZE, 1, _MOST_BINS))
    ordered = np.sort(sizes)
    edges = np.unique(ordered[np.arange(1, n_bins) * (sizes.size - 1) // n_bins])
    edges = edges[edges < ordered[-1]]
    bins, weights = np.searchsorted(edges, sizes), trust[cells[:2]]
    n_free = _n_independent(_standardised(scaled.errors[:, middle], scaled.scales[:, middle]), trust[:, middle])
    found = [standard_quantiles(errors[bins == n], weights[bins == n], levels, n_free) for n in range(edges.size + 1)]
    return Table(edges, np.array(found).T)


def _sample(aggregate: Aggregate, window: int, share: float) -> History:
    """Steps of the golden ratio spread evenly over locations and features alike, whatever their numbers."""
    n_groups = aggregate.counts.n_series
    spread = np.arange(int(np.ceil(min(share, 1) * n_groups))) * _GOLDEN_RATIO % 1
    chosen = None if share >= 1 else np.unique((spread * n_groups).astype(np.int64))
    return next(History.strips(aggregate, window, chosen, np.inf))


def sampled_history(aggregates: Blocks[Aggregate], n_groups: int, window: int) -> History:
    parts = aggregates.map(_sample, window, _SAMPLE_GROUPS / n_groups)
    return History._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))


class Calibration(NamedTuple):
    """It gives the quantiles at the levels that it was fitted for."""

    window: int
    weights: Weights
    scaling: Scaling
    tables: list[Table]  # by horizon
    lasting: Floats  # by horizon: the share of the summed errors' bias that is taken to go on

    @classmethod
    def fitted(cls, history: History, weights: Weights, window: int, levels: Floats, are_sums: bool) -> "Calibration":
        past, trust = Past.of(history, weights, window), weights.trust
        scaled = _Scaled.of(past, scaling := _fit_scaling(past, trust, are_sums), trust)
        fitted = fitted_horizons(trust.shape[1])
        nearest = np.abs(np.arange(trust.shape[1])[:, None] - fitted).argmin(axis=1)
        tables = map_blocks(lambda n: _table(scaled, np.flatnonzero(nearest == n), levels), range(fitted.size))
        summed = past.errors.sum(axis=2, dtype=np.float64)
        lasting = np.array(list(map(lasting_share, summed.T, trust.T)))
        return cls(window, weights, scaling, [tables[n] for n in nearest], lasting)

    def _offsets_and_loadings(self, history: History, joint: bool) -> tuple[Floats, Floats]:
        past = Past.of(history, self.weights, self.window)
        errors, sizes, scales, trust = _Scaled.of(past, self.scaling, self.weights.trust)
        offsets = [
            table.quantiles.take(np.searchsorted(table.edges, size), axis=1) * scale
            for table, size, scale in zip(self.tables, sizes[0], scales[0], strict=True)
        ]
        if not joint:
            return np.stack(offsets, axis=1), np.zeros(0)
        standard = _standardised(errors.clip(-_FREAK * scales, _FREAK * scales), scales)
        # A bias that lasts is in the quantiles already, and does not make groups rise and fall together.
        bias = np.einsum("ah,ahg->hg", trust * self.lasting / trust.sum(axis=0).clip(min=TINY), standard)
        loadings = (standard - bias) * np.sqrt(trust)[..., None]
        return np.stack(offsets, axis=1), loadings / np.sqrt((loadings**2).sum(axis=0) + _OWN_NOISE)

    def cell_errors(self, aggregate: Aggregate, joint: bool) -> CellErrors:
        """A draw's scores are a random mix of the past origins' errors, and so go together as those did."""
        strips = History.strips(aggregate, self.window, None, _STRIP_VALUES)
        found = [self._offsets_and_loadings(strip, joint) for strip in strips]
        offsets, loadings = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        return CellErrors(offsets, loadings if joint else None, 1.0)
