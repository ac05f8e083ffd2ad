"""What a model of the errors says of one block, and the quantiles of a sample of errors."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats, Ints

# Reporting changes fast over the first horizons and slowly over the later ones, so at most this many are fitted.
_N_FITTED_HORIZONS = 12
# This share at each end of a sample is its tail. Tails are mostly luck, and say nothing of a bias.
_TAIL = 0.1
# Credibility: a sample's own median and tails count for half once it is worth this many independent errors.
_TRUSTED = 50
# At this power, a bias of half the mean error is all but forgotten, and one of nine tenths mostly kept.
_LASTING_POWER = 4
# A correction's bias may reverse even if it never has, as when a wave turns. A small sample leaves this share in doubt.
_MAY_REVERSE = 0.25
#: Errors whose own size is uncertain follow Student's t with so many degrees of freedom.
FREEDOM = 4


class CellErrors(NamedTuple):
    """A cell's normal score is ``loadings @ factors``, plus as much noise of its own as makes its variance 1."""

    offsets: Floats  # (level, horizon, group): each quantile less the estimate
    loadings: Floats | None = None  # (factor, horizon, group)
    shared: float = 0.0  # the correlation between two groups' values of one factor


@cache
def fitted_horizons(n_horizons: int) -> Ints:
    """Those at which something is fitted: every short one, and ever fewer long ones."""
    return np.unique(np.geomspace(1, n_horizons, _N_FITTED_HORIZONS).round().astype(np.int64) - 1)


def _weighted_quantiles(ordered: Array, weights: Floats, levels: Floats) -> Floats:
    sums = np.cumsum(weights)
    return np.interp(levels * sums[-1], sums - weights / 2, ordered)


def lasting_share(errors: Array, weights: Floats) -> float:
    """A recent bias may as well reverse as go on, unless it is most of the error: a power of their ratio."""
    return float((weights @ errors / (weights @ np.abs(errors) or 1.0)) ** _LASTING_POWER)


def normal_scores(levels: Floats) -> Floats:
    return np.array([NormalDist().inv_cdf(quantile_level) for quantile_level in levels])


def student_scores(levels: Floats) -> Floats:
    """The quantiles of Student's t, which have a closed form at four degrees of `FREEDOM` (Shaw 2006)."""
    root = np.sqrt(4 * levels * (1 - levels))
    return 2 * np.sign(2 * levels - 1) * np.sqrt((np.cos(np.arccos(root) / 3) / root - 1).clip(min=0))


def laplace_quantiles(levels: Floats) -> Floats:
    """The quantiles of Laplace's distribution with a mean size of 1."""
    return np.copysign(np.log(2 * np.minimum(levels, 1 - levels)), 2 * levels - 1)


def standard_quantiles(
    errors: Array, weights: Floats, levels: Floats, n_free: float, is_corrected: bool = True
) -> Floats:
    """Of the next error, given weighted past ones that are worth about ``n_free`` independent ones.

    The sample is mixed with its mirror image, but for the `lasting_share` of its bias. Without a correction, the
    bias may last in full.
    """
    order = np.argsort(errors)
    errors = errors[order]
    weights = weights[order]
    low, high = _weighted_quantiles(errors, weights, np.array([_TAIL, 1 - _TAIL]))
    tame = errors.clip(low, high)
    bias = weights @ tame / weights.sum()
    in_doubt = is_corrected * _MAY_REVERSE * _TRUSTED / (n_free + _TRUSTED)
    lasting = min(lasting_share(tame, weights), 1 - in_doubt)
    # Laplace's distribution keeps all but twice the tail's share of its mean size when it is tamed so.
    typical = weights @ np.abs(tame - lasting * bias) / weights.sum() / (1 - 2 * _TAIL)
    errors = np.concatenate([errors, errors - 2 * bias])
    weights = np.concatenate([weights * (1 + lasting), weights * (1 - lasting)])
    order = np.argsort(errors, kind="stable")  # which merges the two sorted halves
    inner = levels.clip(_TAIL, 1 - _TAIL)
    found = _weighted_quantiles(errors[order], weights[order], np.concatenate([[1 / 2], inner, levels]))
    median = found[0]
    at_inner, at_levels = found[1:].reshape(2, -1)
    # A small sample misplaces the median and understates the spread. Its tails are luck, so they lean on Laplace's.
    centre = lasting * bias + (median - lasting * bias) * n_free**2 / (n_free**2 + _TRUSTED**2)
    body = (at_inner - median) * (1 + 1 / (n_free + 1))
    laplace_tail = (laplace_quantiles(levels) - laplace_quantiles(inner)) * typical
    return centre + body + (n_free * (at_levels - at_inner) + _TRUSTED * laplace_tail) / (n_free + _TRUSTED)
