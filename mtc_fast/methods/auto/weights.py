"""The weights of the candidates, from the sums of their past errors."""

from functools import cache

import numpy as np

from mtc_fast._types import TINY, Floats
from mtc_fast.kernels.auto.tiles import N_CANDIDATES
from mtc_fast.solver.problem import Quadratic
from mtc_fast.solver.steps import minimise
from mtc_fast.uncertainty.quantiles import fitted_horizons

#: The candidates' prior weights. With no backtest, as in a triangle with one complete year, Cape Cod has the most.
PRIOR = np.array([0.0, 0.1, 0.2, 0.6, 0.1, 0.0])
# The prior is worth this many errors of the best candidate.
_PRIOR_ERRORS = 2.0
# A candidate's mean error counts too, since a bias adds up over series where noise cancels.
# It counts this many times more where all dates are empty: zero is then hard to beat in a cell, but far off in a sum.
_SPARSE_BIAS = 15.0
# The errors of all features count this much beside a feature's own.
_BORROWING = 0.7
# Sweeps for each set of weights, which start from those of the origin before.
_SWEEPS = 25
_SLIGHT = float(np.finfo(np.float32).eps)


def usual_square(squares: Floats) -> Floats:
    """Give about the median of the candidates' squared errors. It is zero only if all are, so it can scale them."""
    ordered = np.sort(squares)
    return ordered[..., N_CANDIDATES // 2] + _SLIGHT * ordered[..., -1]


def on_simplex(errors: Floats, n_errors: Floats, start: Floats) -> Floats:
    """Find the weights w, nonnegative with sum 1, that minimise ``w @ errors @ w + pull * |w - PRIOR|²``.

    On the simplex that is some w @ Q @ w, whose minimum is that of v @ Q @ v - 2 sum(v) over v >= 0, rescaled.
    """
    own = np.einsum("...cc->...c", errors)
    unit = np.eye(N_CANDIDATES)
    pull = (own.min(axis=-1) + _SLIGHT) * _PRIOR_ERRORS / (n_errors + _SLIGHT)
    away = unit - PRIOR[:, None]  # away @ w is w - PRIOR
    squares = errors + pull[..., None, None] * (away.T @ away + np.sqrt(_SLIGHT) * unit)
    squares = squares.reshape((-1, *unit.shape))
    start = start.reshape(-1, N_CANDIDATES)
    start = start / np.einsum("nc,ncd,nd->n", start, squares, start)[:, None]
    found = minimise(Quadratic(squares, np.ones_like(start), np.ones(len(start)), None, PRIOR), start, _SWEEPS)
    return (found / found.sum(axis=1, keepdims=True)).reshape(own.shape)


@cache
def _interpolation(max_delay: int) -> Floats:
    """Give the matrix (horizon, fitted horizon) that interpolates linearly from the fitted horizons to all."""
    fitted = fitted_horizons(max_delay)
    places = np.interp(np.arange(max_delay), fitted, np.arange(fitted.size))
    return (1 - np.abs(places[:, None] - np.arange(fitted.size))).clip(min=0)


def best_weights(products: Floats, n_errors: Floats, units: Floats, sparsity: Floats, before: Floats) -> Floats:
    """Find the candidates' weights (horizon, feature, candidate) that would have erred least.

    ``products`` are `error_products`, summed by fitted horizon and feature. The solver starts from ``before``.
    """
    sums = products[..., -1, :-1]
    bias = sums[..., :, None] * sums[..., None, :] / (products[..., -1:, -1:] + TINY)
    errors = (products[..., :-1, :-1] + (1 + _SPARSE_BIAS * sparsity[:, None, None]) * bias) / units[:, None, None] ** 2
    usual = usual_square(np.einsum("...cc->...c", errors))[..., None, None] + TINY
    of_all = errors.sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
    found = on_simplex(errors / usual + _BORROWING * of_all, n_errors[:, None], before[fitted_horizons(len(before))])
    return np.tensordot(_interpolation(len(before)), found, 1)
