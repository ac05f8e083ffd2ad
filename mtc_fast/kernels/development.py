"""The formulas of development that run both in kernels, on the lanes of a tile, and in Python, on NumPy's arrays."""

import numpy as np

from mtc_fast.kernels.lanes import LaneArray, Lanes
from mtc_fast.kernels.policy import portable


@portable
def credible_ratio(before: Lanes, added: Lanes, prior_volume: Lanes, prior_ratio: Lanes) -> Lanes:
    """Give a volume-weighted development ratio, shrunk toward a prior ratio by credibility.

    The prior counts as a positive ``prior_volume`` that has developed by ``prior_ratio``.
    """
    return np.maximum(1 + (added + prior_volume * (prior_ratio - 1)) / (np.maximum(before, 0) + prior_volume), 0)


@portable
def over_nearby_dates(values: LaneArray, decay: float, out: LaneArray) -> None:
    """Set ``out`` to two-sided exponentially weighted sums by horizon, with a factor ``decay`` for each step away."""
    older = 0 * values[0]
    for horizon in range(len(values) - 1, -1, -1):
        older = decay * older + values[horizon]
        if horizon < len(out):
            out[horizon] = older
    newer = 0 * values[0]
    for horizon in range(1, len(out)):
        newer = decay * (newer + values[horizon - 1])
        out[horizon] += newer


@portable
def cape_cod_ratios(
    losses: LaneArray, used_up: LaneArray, decay: float, prior: Lanes, volumes: LaneArray, out: LaneArray
) -> None:
    """Set ``out`` to Cape Cod's loss ratios: the losses around each date, over the exposure that they have used up.

    All arrays are by horizon. ``prior`` is added to both sums, and ``volumes`` is set to the divisors. Where a divisor
    is not positive, the ratio is 0.
    """
    over_nearby_dates(losses, decay, out)
    over_nearby_dates(used_up, decay, volumes)
    for horizon in range(len(out)):
        volume = volumes[horizon] + prior
        volumes[horizon] = volume
        out[horizon] = (out[horizon] + prior) / np.where(volume > 0, volume, np.inf)
