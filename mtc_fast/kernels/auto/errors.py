"""The products of the candidates' past errors."""

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.kernels.auto.candidates import N_CANDIDATES
from mtc_fast.kernels.threads import block_range, in_blocks


@in_blocks
def error_products(
    block: int, n_blocks: int, values: Array, actual: Array, scales: Array, huber: float, of_total: float, out: Floats
) -> None:
    """Sum the outer products of scaled errors over locations, into ``out`` (trial, feature, candidate, candidate).

    ``values`` is (trial, candidate, feature, location), and NaN is no error. A series whose errors are more than
    ``huber`` times the trial's root mean square counts by their size, and not by its square. The error of the sum over
    all series counts in full, times ``of_total``, and the features share it as they share the other errors.
    """
    _, _, n_features, n_locations = values.shape
    size = n_features * n_locations
    errors = np.empty((N_CANDIDATES, size), np.float32)
    weights, summed, squares = np.empty(size, np.float32), np.empty(N_CANDIDATES), np.empty(n_features)
    flat, actual, scales = values.reshape(-1, N_CANDIDATES, size), actual.reshape(-1, size), scales.reshape(size)
    first, last = block_range(block, n_blocks, values.shape[0])
    for trial in range(first, last):
        for s in range(size):
            weights[s] = 0
        for c in range(N_CANDIDATES):
            total = np.float32(0)
            for s in range(size):
                error = (flat[trial, c, s] - actual[trial, s]) * scales[s]
                errors[c, s] = error if error == error else np.float32(0)
                weights[s] += errors[c, s] * errors[c, s]
                total += errors[c, s]
            summed[c] = total
        usual = np.float32(huber * huber * weights.sum() / size)
        for s in range(size):
            weights[s] = np.sqrt(usual / weights[s]) if weights[s] > usual else np.float32(1)
        for f in range(n_features):
            squares[f] = 0
            for c in range(N_CANDIDATES):
                for d in range(c + 1):
                    total = np.float32(0)
                    for s in range(np.uint64(f * n_locations), np.uint64((f + 1) * n_locations)):
                        total += weights[s] * errors[c, s] * errors[d, s]
                    out[trial, f, c, d] = out[trial, f, d, c] = total
                squares[f] += out[trial, f, c, c]
        per_square = of_total / (squares.sum() + 1e-100)
        for f in range(n_features):
            for c in range(N_CANDIDATES):
                for d in range(N_CANDIDATES):
                    out[trial, f, c, d] += per_square * squares[f] * summed[c] * summed[d]
