"""The candidates' past errors, summed over locations."""

import numpy as np

from mtc_fast._types import TINY, Array, Floats
from mtc_fast.kernels.auto.tiles import N_CANDIDATES
from mtc_fast.kernels.policy import helper
from mtc_fast.kernels.threads import block_range, in_blocks

# Large late reports decide the mean error, so there an error counts in full up to this many times Huber's bound.
_OUTLIER = 8.0


@helper
def _errors(estimates: Array, actual: Array, precision: Array, errors: Floats, squares: Floats) -> float:
    """Fill ``errors`` (candidate, location) and their ``squares`` summed over candidates, and give the sum of those."""
    for place in range(squares.size):
        squares[place] = 0.0
    for c in range(len(errors)):
        for place in range(squares.size):
            error = np.float64(estimates[c, place]) - actual[place] if precision[place] > 0 else 0.0
            errors[c, place] = error
            squares[place] += error * error
    total = 0.0
    for place in range(squares.size):
        total += squares[place]
    return total


@helper
def _products(errors: Floats, weights: Floats, precision: Array, out: Floats) -> None:
    """Set ``out`` to the weighted sums of products of the candidates' errors.

    Its last row and column give the mean errors. They are as if for one more candidate, which errs by 1 / precision.
    """
    for c in range(len(errors)):  # a constant would be unrolled, which takes a second to compile
        for d in range(c + 1):
            total = 0.0
            for place in range(weights.size):
                total += weights[place] * precision[place] * errors[c, place] * errors[d, place]
            out[c, d] = total
            out[d, c] = total
        total = 0.0
        for place in range(weights.size):
            total += min(1.0, _OUTLIER * weights[place]) * errors[c, place]
        out[N_CANDIDATES, c] = total
        out[c, N_CANDIDATES] = total
    total = 0.0
    for place in range(weights.size):
        total += min(1.0, _OUTLIER * weights[place]) / precision[place] if precision[place] > 0 else 0.0
    out[N_CANDIDATES, N_CANDIDATES] = total


@in_blocks
def error_products(
    block: int, n_blocks: int, estimates: Array, actual: Array, precision: Array, scales: Floats, out: Floats
) -> None:
    """Set ``out`` (origin, horizon, feature, c, d) to the sums over locations of weighted products of errors.

    ``estimates`` is (origin, horizon, feature, candidate, location). ``actual`` and ``precision`` lack the candidate.
    ``scales`` holds each feature's unit and its noise floor.

    An error weighs by its ``precision``, and not at all if that is zero. Beyond both the noise floor and the root mean
    square of its origin, it counts linearly, as in Huber's loss.
    """
    _, n_horizons, n_features, _, n_locations = estimates.shape
    errors = np.empty((n_features, N_CANDIDATES, n_locations))
    squares = np.empty((n_features, n_locations))
    first, last = block_range(block, n_blocks, estimates.shape[0] * n_horizons)
    for n in range(first, last):
        origin, h = divmod(n, n_horizons)
        usual = 0.0
        for f in range(n_features):
            total = _errors(
                estimates[origin, h, f], actual[origin, h, f], precision[origin, h, f], errors[f], squares[f]
            )
            usual += total / (scales[0, f] ** 2 * squares.size)
        for f in range(n_features):
            bound = max(usual * scales[0, f] ** 2, N_CANDIDATES * scales[1, f] ** 2) + TINY
            weights = squares[f]
            for place in range(n_locations):
                weights[place] = np.sqrt(bound / max(squares[f, place], bound))
            _products(errors[f], weights, precision[origin, h, f], out[origin, h, f])
