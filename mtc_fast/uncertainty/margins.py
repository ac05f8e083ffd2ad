"""What a model of the errors says of one block, and the quantiles of a sample of errors."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints

_N_KNOTS = 12
# Errors beyond these levels, or so many interquartile ranges out, are freaks and no sign of a bias.
_TAME_LEVELS, _FENCE = (0.05, 0.25, 0.75, 0.95), 3.0
# The mean size of all errors is about this multiple of that of the tamed ones.
_UNTAMED = 1.1
# A sample's own median and tails count for half once it is worth this many independent errors. A tail is this share.
_TRUSTED, _TAIL = 50, 0.1


class Margins(NamedTuple):
    """A cell's normal score is ``loadings @ factors``, plus as much noise of its own as makes its variance 1."""

    offsets: Floats  # (level, horizon, group): each quantile less the estimate
    loadings: Floats | None = None  # (factor, horizon, group)
    shared: float = 0.0  # the correlation between two groups' values of one factor


@cache
def horizon_knots(n_horizons: int) -> Ints:
    """Those at which something is fitted: every short one, and ever fewer long ones."""
    return np.unique(np.geomspace(1, n_horizons, _N_KNOTS).round().astype(np.int64) - 1)


def _weighted_quantiles(ordered: Array, weights: Floats, levels: Floats) -> Floats:
    sums = np.cumsum(weights)
    return np.interp(levels * sums[-1], sums - weights / 2, ordered)


def lasting_share(errors: Array, weights: Floats) -> float:
    """A recent bias may as well reverse as go on, unless it is most of the error: ``(bias / mean error) ** 4``."""
    return float((weights @ errors / (weights @ np.abs(errors) or 1.0)) ** 4)


def _laplace(levels: Floats) -> Floats:
    """The quantiles of Laplace's distribution with a mean size of 1."""
    return np.copysign(np.log(2 * np.minimum(levels, 1 - levels)), levels - 0.5)


def standard_quantiles(errors: Array, weights: Floats, levels: Floats, n_free: float) -> Floats:
    """Of the next error, given weighted past ones that are worth about ``n_free`` independent ones.

    The sample is mixed with its mirror image, but for the `lasting_share` of its bias.
    """
    order = np.argsort(errors)
    errors, weights = errors[order], weights[order]
    least, low, high, most = _weighted_quantiles(errors, weights, np.array(_TAME_LEVELS))
    tame = errors.clip(max(least, low - _FENCE * (high - low)), min(most, high + _FENCE * (high - low)))
    bias = weights @ tame / weights.sum()
    lasting = lasting_share(tame, weights)
    typical = weights @ np.abs(tame - lasting * bias) / weights.sum()
    errors = np.concatenate([errors, errors - 2 * bias])
    weights = np.concatenate([weights * (1 + lasting), weights * (1 - lasting)])
    order = np.argsort(errors, kind="stable")  # which merges the two sorted halves
    inner = levels.clip(_TAIL, 1 - _TAIL)
    found = _weighted_quantiles(errors[order], weights[order], np.concatenate([[0.5], inner, levels]))
    median, (at_inner, at_levels) = found[0], found[1:].reshape(2, -1)
    # A small sample misplaces the median and understates the spread. Its tails are luck, so they lean on Laplace's.
    centre = lasting * bias + (median - lasting * bias) * n_free**2 / (n_free**2 + _TRUSTED**2)
    body = (at_inner - median) * (1 + 1 / (n_free + 1))
    laplace_tail = (_laplace(levels) - _laplace(inner)) * typical * _UNTAMED
    return centre + body + (n_free * (at_levels - at_inner) + _TRUSTED * laplace_tail) / (n_free + _TRUSTED)
