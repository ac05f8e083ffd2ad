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


def _weighted_quantiles(ordered: Array, weights: Floats, levels: Floats) -> Floats:
    sums = np.cumsum(weights)
    return np.interp(levels * sums[-1], sums - weights / 2, ordered)


def lasting_share(errors: Array, weights: Floats) -> float:
    """Return the share of a recent bias that is assumed to persist.

    A bias is as likely to reverse as to go on, unless it is most of the error. So the share is a power of the mean
    error divided by the mean absolute error.
    """
    return float((weights @ errors / (weights @ np.abs(errors) or 1.0)) ** _LASTING_POWER)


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


def standard_quantiles(
    errors: Array, weights: Floats, levels: Floats, n_free: float, is_corrected: bool = True
) -> Floats:
    """Predict the quantiles of the next error from weighted past errors, whose effective sample size is ``n_free``.

    The sample is mixed with its mirror image, which removes all but the `lasting_share` of its bias. If the method made
    no correction, so that ``is_corrected`` is false, the bias may persist in full.
    """
    order = np.argsort(errors)
    errors = errors[order]
    weights = weights[order]
    low, high = _weighted_quantiles(errors, weights, np.array([_TAIL, 1 - _TAIL]))
    tame = errors.clip(low, high)
    bias = weights @ tame / weights.sum()
    in_doubt = is_corrected * _MAY_REVERSE * _TRUSTED / (n_free + _TRUSTED)
    lasting = min(lasting_share(tame, weights), 1 - in_doubt)
    # Winsorising a Laplace distribution in this way leaves 1 - 2 * _TAIL of its mean absolute value.
    typical = weights @ np.abs(tame - lasting * bias) / weights.sum() / (1 - 2 * _TAIL)
    errors = np.concatenate([errors, errors - 2 * bias])
    weights = np.concatenate([weights * (1 + lasting), weights * (1 - lasting)])
    order = np.argsort(errors, kind="stable")  # which merges the two sorted halves
    inner = levels.clip(_TAIL, 1 - _TAIL)
    found = _weighted_quantiles(errors[order], weights[order], np.concatenate([[1 / 2], inner, levels]))
    median = found[0]
    at_inner, at_levels = found[1:].reshape(2, -1)
    # A small sample misplaces the median and understates the spread.
    # Its tails are mostly noise, so they are shrunk toward those of the Laplace distribution.
    centre = lasting * bias + (median - lasting * bias) * n_free**2 / (n_free**2 + _TRUSTED**2)
    body = (at_inner - median) * (1 + 1 / (n_free + 1))
    laplace_tail = (laplace_quantiles(levels) - laplace_quantiles(inner)) * typical
    return centre + body + (n_free * (at_levels - at_inner) + _TRUSTED * laplace_tail) / (n_free + _TRUSTED)
