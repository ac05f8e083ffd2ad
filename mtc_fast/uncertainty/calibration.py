"""Empirical calibration: quantiles from the method's own errors at past origins, at similar sizes and horizons."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import TINY, Array, Bools, Floats, Ints
from mtc_fast.blocks.blocks import Blocks
from mtc_fast.kernels.threads import map_blocks
from mtc_fast.uncertainty.aggregate import Aggregate
from mtc_fast.uncertainty.aggregation import date_windows, horizon_windows
from mtc_fast.uncertainty.past import FEWEST_REPLAYED, History, Past, Trust, steps_spanned
from mtc_fast.uncertainty.quantiles import binned_quantiles, fitted_horizons, lasting_share

# The calibration is fitted to a sample of about this many groups, and each horizon's tables to this many errors.
_SAMPLE_GROUPS = 2000
_SAMPLE_ERRORS = 20_000
# Small and large counts have different error distributions, so errors are binned by size, at least this many to a bin.
_BIN_SIZE = 400
_MOST_BINS = 12
# Errors grow as this power of a count's size: between Poisson noise and proportional error.
_POWER = 0.75
# A count's size is mostly what is still to come. The group's usual total adds this weight, as counts are revised too.
_TOTAL_SHARE = 0.1
# Errors cluster in time, as in epidemic waves, so they are scaled by their volatility at the latest origins.
# That is an exponentially weighted mean, in which each origin has this weight relative to the next newer one.
_FADING = 0.6
# A volatile spell shows late, so the volatility is inflated by this factor.
_CAUTION = 1.15
# A calm spell may end at any time, so it narrows an interval to no less than this share.
_LEAST_VOLATILITY = 0.7
# Credibility: a feature's own error scale gets half the weight once it has this many origins of one group.
_FEATURE_PRIOR = 1.0
# Errors are clipped at this many times their scale, so that one outlier cannot set its feature's scale.
_OUTLIER = 8.0
# Where some share of what was expected has always come, at least this part of that share comes again.
_SURE_PART = 0.5
# In a draw, each cell's independent noise has as much variance as this many past origins contribute.
_OWN_NOISE = 0.5
_SLIGHT = np.finfo(np.float32).eps
_GOLDEN_RATIO = (1 + np.sqrt(5)) / 2


class Scaling(NamedTuple):
    """The model of an error's scale, which is ``by_horizon[h] * by_feature[f] * size ** _POWER``."""

    mean_to_come: Floats  # the mean absolute amount expected to come, by horizon
    mean_total: float
    by_horizon: Floats
    by_feature: Floats

    def sizes(self, predicted: Array, usual_totals: Array) -> Array:
        """Return the sizes (..., horizon, group) on which the scale of an error depends.

        A size adds what is to come and a share of the group's usual total, each relative to its mean.
        """
        sizes = predicted / self.mean_to_come[:, None].astype(np.float32)
        sizes += (usual_totals * np.float32(_TOTAL_SHARE / self.mean_total) + np.sqrt(_SLIGHT))[..., None, :]
        return sizes

    def scales(self, sizes: Array, features: Ints) -> Array:
        scales = np.log(sizes)
        scales *= np.float32(_POWER)
        np.exp(scales, out=scales)
        scales *= (self.by_horizon[:, None] * self.by_feature[features]).astype(np.float32)
        return scales


def _usual_totals(finals: Array, totals: Array) -> Array:
    """Return each group's usual total, from an origin's final totals by horizon.

    It is at least half the long-run mean, so that a halt in reporting does not make a group look small.
    """
    return np.maximum(finals.mean(axis=-2), np.abs(totals).mean(axis=0) / 2).astype(np.float32)


def _standardised(errors: Array, scales: Array) -> Array:
    return errors / (scales + np.finfo(np.float32).tiny)


def _excess(errors: Array, scales: Array, has_begun: Bools, trust: Floats) -> tuple[Array, Array]:
    """Return each group's weighted sum of absolute standardised errors, and the sum of its weights.

    The newest dates weigh most.
    """
    weights = (trust * scales.any(axis=2) / np.arange(1, trust.shape[1] + 1)).astype(np.float32)
    ratios = _standardised(np.minimum(np.abs(errors), _OUTLIER * scales), scales)
    return weights.ravel() @ ratios.reshape(weights.size, -1), weights.sum(axis=1) @ has_begun[:, 0]


def _fit_scaling(past: Past, history: History, trust: Floats, n_features: int) -> Scaling:
    usual_totals = _usual_totals(past.finals, history.totals)
    mean_total = float(usual_totals.mean(dtype=np.float64)) or 1.0
    mean_to_come = past.predicted.mean(axis=(0, 2), dtype=np.float64) + _SLIGHT * mean_total
    scaling = Scaling(mean_to_come, mean_total, np.ones(trust.shape[1]), np.ones(n_features))
    sizes = scaling.sizes(past.predicted, usual_totals)

    errors = np.abs(past.errors).sum(axis=2, dtype=np.float64) * trust
    scales = (scaling.scales(sizes, history.features) * past.has_begun).sum(axis=2, dtype=np.float64) * trust
    scaling = scaling._replace(by_horizon=errors.sum(axis=0) / (scales.sum(axis=0) + TINY))
    excess, weights = _excess(past.errors, scaling.scales(sizes, history.features), past.has_begun, trust)
    if not excess.any():
        return scaling
    prior = _FEATURE_PRIOR * (1 / np.arange(1, trust.shape[1] + 1)).sum()
    own = np.bincount(history.features, excess * (weights.sum() / excess.sum()), n_features)
    return scaling._replace(by_feature=(own + prior) / (np.bincount(history.features, weights, n_features) + prior))


class _Standardised(NamedTuple):
    """Past errors with their sizes and scales, each (age, horizon, group)."""

    errors: Array
    sizes: Array
    scales: Array
    has_begun: Bools  # as in `Past`
    trust: Floats  # (age, horizon): the weight of each error

    @classmethod
    def of(cls, past: Past, history: History, scaling: Scaling, trust: Floats) -> "_Standardised":
        sizes = scaling.sizes(past.predicted, _usual_totals(past.finals, history.totals))
        return cls(past.errors, sizes, scaling.scales(sizes, history.features), past.has_begun, trust)

    def volatility(self) -> float:
        """Return the size of the latest standardised errors, relative to that of all of them."""
        excess, weights = _excess(self.errors, self.scales, self.has_begun, self.trust)
        if not excess.any():
            return 1.0
        tamed = self.errors * np.sqrt(self.trust)[..., None].astype(np.float32)  # extrapolation inflated the noise
        fading = _FADING ** np.arange(len(self.trust))[:, None]
        latest, latest_weights = _excess(tamed, self.scales, self.has_begun, self.trust * fading)
        return max(
            _LEAST_VOLATILITY, _CAUTION * float(latest.sum() / latest_weights.sum() / (excess.sum() / weights.sum()))
        )


def _sure_shares(past: Past, trust: Floats) -> Floats:
    """Return the share of what is expected that is sure to come, by horizon.

    Errors are additive, so without this limit a bias that may reverse could take away all that is to come.
    """
    is_scored = (trust[..., None] > 0) & (past.predicted > 0)
    relative = past.errors / np.where(is_scored, past.predicted.astype(np.float64), np.inf)
    least = 1 + relative.min(axis=(0, 2))
    return _SURE_PART * least.clip(0, 1) * (is_scored.any(axis=2).sum(axis=0) >= FEWEST_REPLAYED)


def _bins(edges: Array, sizes: Array) -> Array:
    """Return each size's bin. With so few edges, counting those below is many times quicker than a binary search."""
    return (sizes > edges[:, None]).sum(axis=0, dtype=np.int8)


class Binned(NamedTuple):
    """The quantiles of standardised errors, in bins of size."""

    edges: Array  # the sizes at which one bin ends and the next begins
    quantiles: Floats  # (quantile level, bin): the quantiles of errors divided by their scales


def _n_independent(standard: Array, trust: Floats) -> float:
    """Return the effective sample size of standardised errors (age, group).

    The errors of one origin are correlated, and those of successive origins may be too.
    """
    signs = np.sign(standard - np.median(standard[trust > 0])) * np.sqrt(trust)[:, None]
    persistence = max(float(np.vdot(signs[1:], signs[:-1]) / (np.vdot(signs, signs) + TINY)), 0.0)
    return float(trust.sum() * (1 - persistence) / (1 + persistence) * np.sqrt(standard.shape[1]))


def _table(scaled: _Standardised, horizons: Ints, levels: Floats, is_corrected: bool, most_errors: int) -> Binned:
    """Fit the binned quantiles to an even sample of the pooled errors of some neighbouring horizons."""
    trust = scaled.trust
    n_groups = scaled.errors.shape[2]
    middle = horizons[horizons.size // 2]
    ages, near = np.nonzero(trust[:, horizons])
    scored = np.flatnonzero(scaled.has_begun[ages, 0].T)  # flat indices of group and row
    if not (trust[:, middle].any() and scored.size):
        return Binned(np.zeros(0), np.zeros((levels.size, 1)))
    picked = np.linspace(0, scored.size, min(scored.size, most_errors), endpoint=False)
    groups, rows = np.divmod(scored[picked.astype(np.int64)], ages.size)
    pairs = (ages * trust.shape[1] + horizons[near])[rows]  # flat indices of age and horizon
    cells = pairs * n_groups + groups
    errors = _standardised(scaled.errors.take(cells), scaled.scales.take(cells))
    sizes = scaled.sizes.take(cells)
    n_bins = int(np.clip(scored.size // horizons.size // _BIN_SIZE, 1, _MOST_BINS))
    ordered = np.sort(sizes)
    edges = np.unique(ordered[np.arange(1, n_bins) * (sizes.size - 1) // n_bins])
    edges = edges[edges < ordered[-1]]
    bins = _bins(edges, sizes)
    weights = trust.take(pairs)
    n_free = _n_independent(_standardised(scaled.errors[:, middle], scaled.scales[:, middle]), trust[:, middle])
    return Binned(edges, binned_quantiles(errors, weights, bins, levels, n_free, is_corrected))


def evenly_spread(n_wanted: int, n_groups: int) -> Ints:
    """Pick up to ``n_wanted`` groups by the golden-ratio sequence.

    It spreads evenly over locations and features alike, whatever their numbers.
    """
    return np.unique((np.arange(n_wanted) * _GOLDEN_RATIO % 1 * n_groups).astype(np.int64))


def _sample(aggregate: Aggregate, window: int, share: float) -> History:
    if share >= 1:
        return History.of(aggregate, window)
    n_groups = aggregate.counts.n_series
    return History.of(aggregate, window, evenly_spread(int(np.ceil(share * n_groups)), n_groups))


def sampled_history(aggregates: Blocks[Aggregate], n_groups: int, window: int) -> History:
    """Return the history of all groups, or of an even sample of about `_SAMPLE_GROUPS` if there are more."""
    parts = aggregates.map(_sample, window, _SAMPLE_GROUPS / n_groups)
    return History._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))


class Present(NamedTuple):
    """What the scales of the present errors depend on. The last axis of each array is the group."""

    to_come: Array  # by horizon: the absolute amount that is expected
    usual_totals: Array
    features: Ints

    @classmethod
    def of(cls, aggregate: Aggregate, n_origins: int, window: int) -> "Present":
        counts = aggregate.counts
        n_dates = steps_spanned(n_origins, counts.max_delay) + counts.max_delay + window
        totals = date_windows(counts.last(n_dates).totals, window)[::-1]
        to_come = horizon_windows(aggregate.record[0], window).astype(np.float32)
        usual_totals = _usual_totals(np.abs(totals[: len(to_come)] + to_come), totals)
        return cls(np.abs(to_come), usual_totals, np.arange(counts.n_series) % counts.n_features)


class Calibration(NamedTuple):
    """The distribution of errors that some groups share, up to each one's scale."""

    window: int
    trust: Trust
    scaling: Scaling
    volatility: float
    tables: list[Binned]  # the quantiles of standardised errors, by horizon
    lasting: Floats  # by horizon: the share of the summed errors' bias that is assumed to persist
    sure: Floats  # by horizon: the share of what is expected that is sure to come

    @classmethod
    def fitted(
        cls, history: History, trust: Trust, n_features: int, window: int, levels: Floats, are_sums: bool
    ) -> "Calibration":
        n_horizons = history.predicted.shape[1]
        past = Past.of(history, trust, window)
        scaling = _fit_scaling(past, history, trust.weights, n_features)
        scaled = _Standardised.of(past, history, scaling, trust.weights)
        fitted = fitted_horizons(n_horizons)
        nearest = np.abs(np.arange(n_horizons)[:, None] - fitted).argmin(axis=1)
        is_corrected = bool(past.predicted.any())
        most_errors = max(_SAMPLE_ERRORS * np.unique(history.features).size // n_features, _MOST_BINS * _BIN_SIZE)
        tables = map_blocks(
            lambda n: _table(scaled, np.flatnonzero(nearest == n), levels, is_corrected, most_errors),
            range(fitted.size),
        )
        summed = past.errors.sum(axis=2, dtype=np.float64)
        lasting = np.array(list(map(lasting_share, summed.T, trust.weights.T)))
        volatility = scaled.volatility() if are_sums else 1.0
        sure = _sure_shares(past, trust.weights)
        return cls(window, trust, scaling, volatility, [tables[n] for n in nearest], lasting, sure)

    @property
    def quantiles(self) -> Floats:
        """The quantiles (quantile level, bin) of standardised errors, with the bins of all horizons end to end."""
        return np.hstack([table.quantiles for table in self.tables])

    def bins_and_scales(self, present: Present) -> tuple[Array, Array]:
        """Return each cell's bin in `quantiles`, and the scale of its error. Both are (horizon, group)."""
        sizes = self.scaling.sizes(present.to_come, present.usual_totals)
        bins = np.empty(sizes.shape, np.int32)
        first = 0
        for horizon, table in enumerate(self.tables):
            np.add(_bins(table.edges, sizes[horizon]), np.int32(first), out=bins[horizon])
            first += table.quantiles.shape[1]
        return bins, self.volatility * self.scaling.scales(sizes, present.features)

    def loadings(self, history: History) -> Floats:
        """Return how each cell's score depends on the errors of past origins, as (origin, horizon, group)."""
        past = Past.of(history, self.trust, self.window)
        errors, _, scales, _, trust = _Standardised.of(past, history, self.scaling, self.trust.weights)
        standard = _standardised(errors.clip(-_OUTLIER * scales, _OUTLIER * scales), scales)
        # A bias that lasts is in the quantiles already, and does not make groups rise and fall together.
        bias = np.einsum("ah,ahg->hg", trust * self.lasting / trust.sum(axis=0).clip(min=TINY), standard)
        loadings = (standard - bias) * np.sqrt(trust)[..., None]
        return loadings / np.sqrt((loadings**2).sum(axis=0) + _OWN_NOISE)
