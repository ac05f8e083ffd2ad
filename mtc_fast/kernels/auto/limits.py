"""The limits that a series' own record sets on what may be to come, whatever the model and the other series say."""

import numpy as np

from mtc_fast.kernels.auto.tiles import N_AMOUNTS, Workspace
from mtc_fast.kernels.lanes import SLIGHT, Lanes, in_all_lanes
from mtc_fast.kernels.policy import helper

#: No candidate, and no blend, expects more to come than this multiple of what its series could explain.
MOST_EXPLAINED = 3.0
# A run of empty dates is taken to be real if its probability, at its feature's share of empty dates, is below this.
_NO_CHANCE = 1e-4


@helper
def _has_stopped(workspace: Workspace, sparsity: Lanes, n_dates: int) -> Lanes:
    """Tell whether the latest dates are empty back to a complete one, and too many to be so by chance."""
    n_empty = in_all_lanes(0)
    chance = in_all_lanes(1)
    for horizon in range(min(len(workspace.whole), n_dates)):
        is_empty = (n_empty == horizon) & (workspace.whole[horizon] == 0)
        if not np.any(is_empty):
            break
        n_empty = np.where(is_empty, n_empty + 1, n_empty)
        chance = np.where(is_empty, np.maximum(chance * sparsity, SLIGHT), chance)
    return (n_empty > len(workspace.own)) & (chance < _NO_CHANCE)


@helper
def bound(workspace: Workspace, record: Lanes, noise_floor: Lanes, sparsity: Lanes, n_dates: int) -> Lanes:
    """Give the most that may be to come. It follows from reported totals and pooled ratios, and never from the model.

    It is a multiple of what the series explains. That is the larger of its ``record`` total and the pooled chain ladder
    estimate of any incomplete date, plus the noise floor. A series that has stopped explains nothing.
    """
    explained = record
    for horizon in range(len(workspace.own)):
        explained = np.maximum(
            abs(workspace.running[n_dates - 1 - horizon, horizon] * workspace.pooled[horizon]), explained
        )
    return np.where(
        _has_stopped(workspace, sparsity, n_dates) & (record > noise_floor),
        0,
        MOST_EXPLAINED * (explained + noise_floor),
    )


@helper
def within(estimate: Lanes, most: Lanes) -> Lanes:
    """Clip an estimate to the range from ``-most`` to ``most``."""
    return np.maximum(np.minimum(estimate, most), 0 - most)


@helper
def hold_within(workspace: Workspace, most: Lanes) -> None:
    """Clip every estimated amount in the workspace to the range from ``-most`` to ``most``."""
    for horizon in range(len(workspace.own)):
        for kind in range(N_AMOUNTS):
            workspace.estimates[kind, horizon] = within(workspace.estimates[kind, horizon], most)
