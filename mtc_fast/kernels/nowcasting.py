"""The default method's arithmetic on one series at a time. docs/method.md gives the formulas."""

from typing import NamedTuple

import numpy as np

from mtc_fast._types import Array, Floats
from mtc_fast.kernels.policy import kernel
from mtc_fast.kernels.threads import block_range, in_blocks

N_MODELS, N_CORRECTIONS, N_BASELINES = 2, 3, 3
N_CANDIDATES = N_BASELINES + N_MODELS * N_CORRECTIONS
#: Sums over a series' cells at each horizon, which the counts and a model each give: its own date so far, nearby
#: dates so far, and the delays that it still awaits on other dates. Only a model gives the last: what is to come.
OWN, NEARBY, LATE, TO_COME = range(4)


class Sums(NamedTuple):
    observed: Array  # (OWN to LATE, horizon, series)
    modelled: Array  # (model, OWN to TO_COME by horizon, series)
    priors: Floats  # (model, OWN to LATE, horizon, feature): added to both sides of each ratio
    levels: Array  # (model, series): the ratio of observed to modelled counts over all delays
    own_growth: Array  # (horizon, series): the final total over the running one, less 1
    pooled_growth: Floats  # (horizon, feature)


@kernel
def mix_candidates(sums: Sums, ladder_cap: float, weights: Floats, out: Array) -> None:
    """out[mix, horizon, series] = weights[mix, horizon, feature] @ the series' candidates."""
    observed, modelled, priors, levels, own_growth, pooled_growth = sums
    n_horizons, n_features = pooled_growth.shape
    values = np.zeros(N_CANDIDATES)
    for h in range(n_horizons):
        for location in range(out.shape[2] // n_features):
            for f in range(n_features):
                s, largest = np.uint64(location * n_features + f), 0.0
                for m in range(N_MODELS):
                    own, near, late = priors[m, OWN, h, f], priors[m, NEARBY, h, f], priors[m, LATE, h, f]
                    to_come, first = modelled[m, TO_COME * n_horizons + h, s], N_BASELINES + m * N_CORRECTIONS
                    by_own = to_come * (observed[OWN, h, s] + own) / (modelled[m, OWN * n_horizons + h, s] + own)
                    by_near = (
                        to_come * (observed[NEARBY, h, s] + near) / (modelled[m, NEARBY * n_horizons + h, s] + near)
                    )
                    by_late = (
                        by_near
                        * (observed[LATE, h, s] + late)
                        / (modelled[m, LATE * n_horizons + h, s] * levels[m, s] + late)
                    )
                    values[first], values[first + 1], values[first + 2] = by_own, by_near, by_late
                    largest = max(max(largest, by_own), max(by_near, by_late))
                values[1] = min(observed[OWN, h, s] * pooled_growth[h, f], ladder_cap * largest)
                values[2] = min(observed[OWN, h, s] * own_growth[h, s], ladder_cap * largest)
                for mix in range(out.shape[0]):
                    total = 0.0
                    for c in range(N_CANDIDATES):
                        total += weights[mix, h, f, c] * values[c]
                    out[mix, h, s] = total


@in_blocks
def error_products(
    block: int, n_blocks: int, values: Array, actual: Floats, scales: Floats, huber: float, out: Floats
) -> None:
    """Add the outer product of each series' scaled errors to ``out`` (trial, feature, candidate, candidate).

    ``values`` is (trial, series, candidate), and NaN is no error. A series whose errors are more than ``huber`` times
    the trial's root mean square counts by their size, and not by its square.
    """
    n_series, n_features = actual.shape[1], out.shape[1]
    errors, squares = np.empty((n_series, N_CANDIDATES)), np.empty(n_series)
    first, last = block_range(block, n_blocks, actual.shape[0])
    for trial in range(first, last):
        usual = 0.0
        for s in range(n_series):
            square = 0.0
            for c in range(N_CANDIDATES):
                errors[s, c] = (values[trial, s, c] - actual[trial, s]) * scales[s]
                square += errors[s, c] * errors[s, c]
            squares[s] = square if square > 0 else 0.0
            usual += squares[s] / n_series
        for f in range(n_features):
            for s in range(f, n_series, n_features):
                if squares[s] > 0:
                    weight = min(1.0, huber * np.sqrt(usual / squares[s]))
                    for c in range(N_CANDIDATES):
                        weighted = weight * errors[s, c]
                        for d in range(N_CANDIDATES):
                            out[trial, f, c, d] += weighted * errors[s, d]
