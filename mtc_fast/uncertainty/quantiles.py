"""An error model's output for one block, and the quantiles of a sample of errors."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints

# Reporting changes fast over the first horizons and slowly over the later ones, so at most this many are fitted.
_N_FITTED_HORIZONS = 12
# This share at each end of a sample is its tail. Tails are mostly luck, and say nothing of a bias.
_TAIL = 0.1
# Credibility: a sample's own median and tails get half the weight at this effective sample size.
_TRUSTED = 50
# At this power, a bias of half the mean absolute error is almost dropped, and one of nine tenths is mostly kept.
_LASTING_POWER = 4
# A correction's bias may reverse even if it never has, as when a wave turns. A small sample leaves this share in doubt.
_MAY_REVERSE = 0.25
#: Errors whose own size is uncertain follow Student's t with this many degrees of freedom.
FREEDOM = 4


class CellErrors(NamedTuple):
    """The error distribution of each cell: its quantile offsets, and a factor model for joint draws.

    A cell's normal score is ``loadings @ factors``, plus enough independent noise to make its variance 1.
    """

    offsets: Floats  # (quantile level, horizon, group): each quantile less the estimate
    loadings: Floats | None = None  # (factor, horizon, group): the factor loadings, if draws are wanted
    shared: float = 0.0  # the correlation between two groups' values of one factor


@cache
def fitted_horizons(n_horizons: int) -> Ints:
    """Return the horizons at which to fit, spaced geometrically: every short one, and ever fewer long ones."""
    return np.unique(np.geomspace(1, n_horizons, _N_FITTED_HORIZONS).round().astype(np.int64) - 1)


def _lasting(mean: Floats, mean_size: Floats) -> Floats:
    return (mean / np.where(mean_size > 0, mean_size, 1.0)) ** _LASTING_POWER


def lasting_share(errors: Array, weights: Floats) -> float:
    """Return the share of a recent bias that is assumed to persist.

    A bias is as likely to reverse as to go on, unless it is most of the error. So the share is a power of the mean
    error divided by the mean absolute error.
    """
    return float(_lasting(weights @ errors, weights @ np.abs(errors)))


def normal_scores(levels: Floats) -> Floats:
    """Return the quantiles of the standard normal distribution."""
    return np.array([NormalDist().inv_cdf(quantile_level) for quantile_level in levels])


def student_scores(levels: Floats) -> Floats:
    """Return the quantiles of Student's t, by the closed form for four degrees of `FREEDOM` (Shaw 2006)."""
    root = np.sqrt(4 * levels * (1 - levels))
    return 2 * np.sign(2 * levels - 1) * np.sqrt((np.cos(np.arccos(root) / 3) / root - 1).clip(min=0))


def laplace_quantiles(levels: Floats) -> Floats:
    """Return the quantiles of the Laplace distribution with a mean absolute value of 1."""
    return np.copysign(np.log(2 * np.minimum(levels, 1 - levels)), 2 * levels - 1)


class _Samples(NamedTuple):
    """Weighted samples that lie end to end, each in ascending order."""

    errors: Array
    weights: Floats
    lengths: Ints  # by sample

    @classmethod
    def of(cls, errors: Array, weights: Floats, samples: Array) -> "_Samples":
        """Sort errors into their ``samples``, which are numbered from 0 with none left out."""
        order = np.argsort(errors)
        order = order[np.argsort(samples[order], kind="stable")]
        return cls(errors[order], weights[order], np.bincount(samples))

    def of_each_error(self, by_sample: Floats) -> Floats:
        return by_sample.repeat(self.lengths)

    def means(self, values: Array) -> Floats:
        starts = self.lengths.cumsum() - self.lengths
        return np.add.reduceat(self.weights * values, starts) / np.add.reduceat(self.weights, starts)

    def quantiles(self, levels: Floats) -> Floats:
        """Return the weighted quantiles (level, sample)."""
        sums = self.weights.cumsum()
        middles = sums - self.weights / 2
        lasts = self.lengths.cumsum() - 1
        before = np.append(0.0, sums[lasts[:-1]])
        wanted = before + levels[:, None] * (sums[lasts] - before)
        return np.interp(wanted.clip(middles[lasts + 1 - self.lengths], middles[lasts]), middles, self.errors)

    def with_mirror_image(self, bias: Floats, lasting: Floats) -> "_Samples":
        """Mix each sample with a copy that has the opposite bias, so that the share ``lasting`` of the bias is left."""
        errors = np.concatenate([self.errors, self.errors - self.of_each_error(2 * bias)])
        weights = np.tile(self.weights, 2) * np.concatenate([1 + lasting, 1 - lasting]).repeat(np.tile(self.lengths, 2))
        samples = np.tile(self.of_each_error(np.arange(self.lengths.size, dtype=np.int8)), 2)
        return _Samples.of(errors, weights, samples)


def binned_quantiles(
    errors: Array, weights: Floats, bins: Array, levels: Floats, n_free: float, is_corrected: bool
) -> Floats:
    """Predict the quantiles (level, bin) of the next error from weighted past errors, for each of their ``bins``.

    ``n_free`` is the effective size of each bin's sample. That is mixed with its mirror image, which removes all but
    the `lasting_share` of its bias. If the method made no correction, so that ``is_corrected`` is false, the bias may
    persist in full.
    """
    past = _Samples.of(errors, weights, bins)
    low, high = map(past.of_each_error, past.quantiles(np.array([_TAIL, 1 - _TAIL])))
    tame = np.minimum(np.maximum(past.errors, low), high)
    bias = past.means(tame)
    in_doubt = is_corrected * _MAY_REVERSE * _TRUSTED / (n_free + _TRUSTED)
    lasting = np.minimum(_lasting(bias, past.means(np.abs(tame))), 1 - in_doubt)
    # Winsorising a Laplace distribution in this way leaves 1 - 2 * _TAIL of its mean absolute value.
    typical = past.means(np.abs(tame - past.of_each_error(lasting * bias))) / (1 - 2 * _TAIL)
    inner = levels.clip(_TAIL, 1 - _TAIL)
    found = past.with_mirror_image(bias, lasting).quantiles(np.concatenate([[1 / 2], inner, levels]))
    median = found[0]
    at_inner, at_levels = found[1:].reshape(2, levels.size, -1)
    # A small sample misplaces the median and understates the spread.
    # Its tails are mostly noise, so they are shrunk toward those of the Laplace distribution.
    centre = lasting * bias + (median - lasting * bias) * n_free**2 / (n_free**2 + _TRUSTED**2)
    body = (at_inner - median) * (1 + 1 / (n_free + 1))
    laplace_tail = np.outer(laplace_quantiles(levels) - laplace_quantiles(inner), typical)
    return centre + body + (n_free * (at_levels - at_inner) + _TRUSTED * laplace_tail) / (n_free + _TRUSTED)


def standard_quantiles(
    errors: Array, weights: Floats, levels: Floats, n_free: float, is_corrected: bool = True
) -> Floats:
    """Predict the quantiles of the next error from one sample of past errors, as `binned_quantiles` does."""
    return binned_quantiles(errors, weights, np.zeros(errors.size, np.int8), levels, n_free, is_corrected)[:, 0]
