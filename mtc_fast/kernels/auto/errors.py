"""The products of the candidates' past errors."""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.kernels.auto.candidates import N_CANDIDATES, SURGE
from mtc_fast.kernels.policy import helper, kernel
from mtc_fast.kernels.threads import map_blocks

#: Errors are taken of single cells, and of each feature's sum over locations.
CELLS, TOTAL = LEVELS = range(2)
Backtest = tuple[Array, Array, Floats, Floats]


@helper
def _errors(estimates: Array, actual: Array, prior: Floats, errors: Floats, surges: Floats) -> None:
    """Fill ``errors`` (feature, location, candidate). A surge is scored apart, and its cell has no other error."""
    for f in range(errors.shape[0]):
        surges[0, f] = surges[1, f] = 0.0
        for place in range(errors.shape[1]):
            surge, brought = np.float64(estimates[SURGE, f, place]), np.float64(actual[f, place])
            for c in range(N_CANDIDATES):
                estimate = np.float64(estimates[c, f, place])
                errors[f, place, c] = estimate - actual[f, place] if surge == 0 else 0.0
                brought -= prior[c] * estimate
            if surge > 0:
                surges[0, f] += surge * brought
                surges[1, f] += surge * surge


@helper
def _products(errors: Floats, few: Floats, totals: Floats, out: Floats) -> None:
    usual = 0.0
    for error in errors.flat:
        usual += error * error
    usual /= errors.shape[0] * errors.shape[1]
    for f in range(errors.shape[0]):
        bound = max(usual, N_CANDIDATES * few[f] ** 2)
        for c in range(N_CANDIDATES):
            totals[c] = 0.0
            for d in range(N_CANDIDATES):
                out[CELLS, f, c, d] = 0.0
        for place in range(errors.shape[1]):
            square = 0.0
            for c in range(N_CANDIDATES):
                square += errors[f, place, c] ** 2
                totals[c] += errors[f, place, c]
            weight = np.sqrt(bound / square) if square > bound else 1.0
            for c in range(N_CANDIDATES):
                for d in range(c + 1):
                    out[CELLS, f, c, d] += weight * errors[f, place, c] * errors[f, place, d]
        for c in range(N_CANDIDATES):
            for d in range(N_CANDIDATES):
                out[CELLS, f, c, d] = out[CELLS, f, max(c, d), min(c, d)]
                out[TOTAL, f, c, d] = totals[c] * totals[d]


@kernel
def _of_origins(
    backtest: Backtest, span: tuple[int, int], room: tuple[Floats, Floats], out: tuple[Floats, Floats]
) -> None:
    (estimates, actual, prior, few), (errors, totals), (products, surges) = backtest, room, out
    for origin in range(span[0], span[1]):
        for h in range(estimates.shape[1]):
            _errors(estimates[origin, h], actual[origin, h], prior, errors, surges[origin, h])
            _products(errors, few, totals, products[origin, h])


def error_products(n_blocks: int, backtest: Backtest, products: Floats, surges: Floats) -> None:
    """Sum the outer products of errors over locations, into ``products`` (origin, horizon, level, feature, c, d).

    The backtest is the estimates (origin, horizon, kind, feature, location), in which NaN is no error, what came, the
    candidates' prior weights, and each feature's few. Errors beyond both the root mean square of their origin and a
    few count by their size, as in Huber's loss. Smaller ones count in full, so that a rare case is no outlier.
    ``surges`` (origin, horizon, 2, feature) gets each surge times what came beyond the prior blend, and times itself.
    """

    def run(block: int) -> None:
        room = np.empty((*backtest[1].shape[2:], N_CANDIDATES)), np.empty(N_CANDIDATES)
        span = block * len(products) // n_blocks, (block + 1) * len(products) // n_blocks
        _of_origins(backtest, span, room, (products, surges))

    map_blocks(run, range(n_blocks))
